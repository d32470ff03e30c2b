import type { Coordinator } from './coordinator.js';
import type { Batch, BatchReason } from './work.js';

/** The clock of a loader that does not wait for its coordinator's waves. */
export interface Timing {
  /** A call has opened a new batch. */
  opened(batch: Batch): void;
  /** A call of `load` or `loadMany` has queued all its keys, or has found them cached. */
  called(): void;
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

/** Lets a loader dispatch by its number of calls instead of with its request's waves. */
export interface CapacityPolicy {
  /** `'sozu'` starts counting again after each batch. `'standard'` batches only the first group of calls. */
  policy: 'standard' | 'sozu';
  /** The number of calls that releases a batch. `loadMany` is one call, whatever its length. */
  capacity: number;
  /**
   * The longest that a group waits, from its first call.
   * @default 6
   */
  timeoutMs?: number;
}

export class CapacityTiming extends ImmediateTiming {
  #calls = 0;
  #endsAt = 0;
  #spent = false;
  #cancelTimer: (() => void) | undefined;

  constructor(
    coordinator: Coordinator,
    private readonly options: CapacityPolicy,
  ) {
    super(coordinator);
  }

  override called(): void {
    if (this.#spent) {
      super.called();
      return;
    }
    const now = performance.now();
    // A group of cache hits holds nothing and has no timer, so the next call finds out that it has lapsed.
    if (this.#calls === 0 || (this.#cancelTimer === undefined && now >= this.#endsAt)) {
      this.#calls = 0;
      this.#endsAt = now + (this.options.timeoutMs ?? 6);
    }
    if (++this.#calls >= this.options.capacity) {
      this.#endGroup('capacity');
    } else if (this.open.length > 0) {
      this.#cancelTimer ??= this.coordinator.timers.start(this.#endsAt - now, () =>
        this.#endGroup('timeout'),
      );
    }
  }

  #endGroup(reason: BatchReason): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#calls = 0;
    this.#spent = this.options.policy === 'standard' && this.open.length > 0;
    this.flush(reason);
  }
}
