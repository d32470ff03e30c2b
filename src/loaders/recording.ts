import type { Coordinator } from '../dispatch/coordinator.js';
import type { BatchRecord, Observer } from '../dispatch/observer.js';
import type { Batch, BatchReason } from '../dispatch/work.js';
import { type FetchOwner, operationsBehind } from './owners.js';
import type { BatchReport, LoaderSetup } from './setup.js';

interface Recorded extends FetchOwner {
  readonly setup: LoaderSetup;
  readonly coordinator: Coordinator;
  readonly batch: Batch;
  readonly keys: readonly unknown[];
  readonly reason: BatchReason;
  readonly wave: number;
}

/** Tells observers of one fetch. */
export class Recording {
  /** Present from the call of the function until observers have been told of its end. */
  record: BatchRecord | undefined = undefined;
  readonly observers: readonly Observer[];

  private constructor(
    private readonly fetch: Recorded,
    private readonly report: BatchReport | undefined,
    public openedAt: number,
  ) {
    this.observers = (report ?? fetch.coordinator).observers ?? [];
  }

  /** A fetch that is itself unreported still passes its times on, to the loader that it forwards to. */
  static of(fetch: Recorded, report: BatchReport | undefined): Recording | undefined {
    const isObserved = (report?.observers ?? fetch.coordinator.observers) !== undefined;
    return isObserved ? new Recording(fetch, report, report?.openedAt ?? performance.now()) : undefined;
  }

  forSecondTry(): BatchReport {
    return { observers: this.observers, wave: this.report?.wave };
  }

  /** How the fetch would be recorded, were its function called now. */
  describe(): BatchRecord {
    const { fetch, report } = this;
    const startedAt = performance.now();
    return {
      loader: fetch.setup.name,
      keys: fetch.keys,
      wave: report?.wave ?? fetch.wave,
      reason: report?.reason ?? fetch.reason,
      heldFor: fetch.batch.heldFor,
      origins: () => ({
        callers: [...fetch.batch.waiters.keys()].map(({ name }) => name),
        owners: operationsBehind(fetch),
      }),
      waitedMs: startedAt - this.openedAt,
      startedAt,
      durationMs: 0,
      failedKeys: 0,
      unmatchedRows: 0,
      mayBeQueued: fetch.setup.profile.isMerged,
      isMergeable: fetch.setup.ownProfile !== undefined && fetch.setup.partition.request.type !== 'mutation',
    };
  }

  /** Gives `call` as it is to be made, in sight of the observers. */
  begin(call: () => unknown): () => unknown {
    if (this.observers.length === 0) return call;
    const record = this.describe();
    this.record = record;
    return this.observers.reduce((inner, observer) => observed(observer, record, inner), call);
  }

  /** The function has handed its keys to a call queue, whose calls are the real ones. */
  withdraw(mergedName: string): void {
    const { record } = this;
    this.record = undefined;
    if (record) for (const observer of this.observers) observer.onBatchQueued?.(record, mergedName);
  }

  end(): void {
    const { record } = this;
    if (record === undefined) return;
    this.record = undefined;
    record.durationMs = performance.now() - record.startedAt;
    for (const observer of this.observers) observer.onBatch?.(record);
  }
}

export const observed = <Result>(
  observer: Observer,
  record: BatchRecord,
  call: () => Result,
): (() => Result) => (observer.aroundBatch ? () => observer.aroundBatch?.(record, call) as Result : call);
