import { afterMicrotasks } from '../support/runtime.js';
import type { Coordinator } from './coordinator.js';
import type { Batch, BatchReason } from './work.js';

/** The clock of a loader that does not wait for its coordinator's waves. */
export interface Timing {
  /** A call has opened a new batch. */
  opened(batch: Batch): void;
  /** A call of `load` or `loadMany` has queued all its keys, or has found them cached. */
  called(): void;
  /** One of its batches has answered or failed. */
  settled?(batch: Batch): void;
}

/** Sends the keys of each call as soon as that call has queued them. */
export class ImmediateTiming implements Timing {
  protected open: Batch[] = [];

  constructor(protected readonly coordinator: Coordinator) {}

  opened(batch: Batch): void {
    this.open.push(batch);
  }

  called(): void {
    this.flush('immediate');
  }

  protected flush(reason: BatchReason): void {
    const batches = this.open;
    if (batches.length === 0) return;
    this.open = [];
    this.coordinator.release(batches, () => reason);
  }
}

/** Sends the keys of each turn at its end. */
export class TurnTiming extends ImmediateTiming {
  #isDue = false;

  override called(): void {
    if (this.open.length === 0 || this.#isDue) return;
    this.#isDue = true;
    this.#atEndOfTurn();
  }

  readonly #atEndOfTurn = afterMicrotasks(() => {
    this.#isDue = false;
    this.flush('immediate');
  });
}
