import { AsyncResource } from 'node:async_hooks';
import type { Coordinator } from '../dispatch/coordinator.js';
import type { BatchRecord, Observer } from '../dispatch/observer.js';
import type { Timing } from '../dispatch/timing.js';
import { Batch, type BatchReason } from '../dispatch/work.js';
import { isThenable } from '../support/validate.js';
import type { LoaderEnv, Source, SourceCall } from './source.js';

/** One load, as a cache keeps it. */
export interface Entry {
  readonly id: unknown;
  readonly promise: Promise<unknown>;
  /** Cleared when the batch settles. */
  batch: LoaderBatch | undefined;
  /** What was fetched besides the key. An entry serves only loads that want no more than this. */
  readonly wants: ReadonlySet<unknown> | undefined;
  /** An earlier entry for the same key, fetched with other wants. */
  readonly previous: Entry | undefined;
}

export interface Cache {
  get(id: unknown): Entry | undefined;
  set(id: unknown, entry: Entry): unknown;
  delete(id: unknown): unknown;
  clear(): void;
}

/** How one loader instance works. The loader and its batches share it. */
export interface LoaderSetup {
  readonly name: string;
  readonly host: { readonly coordinator: Coordinator; env(): LoaderEnv };
  readonly source: Source;
  readonly cache?: Cache;
  readonly cacheKeyFn?: (key: unknown) => unknown;
  /** Compare the results of `cacheKeyFn` by identity instead of by structure. */
  readonly byIdentity?: boolean;
  readonly maxBatchSize?: number;
  readonly timeoutMs?: number;
  /** Without it, batches go in the coordinator's waves. */
  readonly timing?: Timing;
  audience?(): Audience | undefined;
}

/** Who is told of a batch, if not its own coordinator's observers, and what they are told instead. */
export interface Audience {
  readonly observers: readonly Observer[] | undefined;
  readonly wave?: number;
  readonly reason?: BatchReason;
  readonly openedAt?: number;
}

/** The batch whose DataLoader callback is on the stack. */
let sending: LoaderBatch | undefined;

/** The batch function of every DataLoader here. DataLoader passes it nothing but the keys. */
export function fetchKeys(keys: readonly unknown[]): Promise<readonly unknown[]> {
  const batch = sending as LoaderBatch;
  sending = undefined;
  return batch.fetch(keys);
}

const ignore = (): void => {};

/** One call of a batch function: runs it, bounds it, and tells the coordinator and observers how it went. */
export class LoaderBatch extends Batch implements SourceCall {
  entries: Entry[] = [];
  wants: Set<unknown> | undefined = undefined;
  record: BatchRecord | undefined = undefined;
  /** The async-local state of the first load, whatever happens to release the batch. */
  #resource: AsyncResource | undefined = new AsyncResource('BatchDispatch');
  readonly openedAt: number;
  reason: BatchReason = 'exhausted';
  wave = 0;
  readonly #coordinator: Coordinator;
  readonly #audience: Audience | undefined;
  readonly #observers: readonly Observer[] | undefined;
  #cancelTimeout: (() => void) | undefined;

  constructor(
    level: number,
    readonly owner: string,
    private readonly setup: LoaderSetup,
    /** DataLoader's callback, which passes the keys to `fetch`. */
    private readonly dispatch: () => void,
  ) {
    super(level);
    const audience = setup.audience?.();
    this.#audience = audience;
    this.#coordinator = setup.host.coordinator;
    this.#observers = (audience ?? this.#coordinator).observers;
    this.openedAt =
      audience?.openedAt ?? ((this.#observers ?? this.#coordinator.observers) ? performance.now() : 0);
  }

  get env(): LoaderEnv {
    return this.setup.host.env();
  }

  get cacheKeyFn(): SourceCall['cacheKeyFn'] {
    return this.setup.cacheKeyFn;
  }

  send(reason: BatchReason, wave: number): void {
    this.reason = reason;
    this.wave = wave;
    sending = this;
    const resource = this.#resource as AsyncResource;
    this.#resource = undefined;
    resource.runInAsyncScope(this.dispatch);
  }

  /** Never rejects: DataLoader would answer that by calling the public `clear`, which may reach a store. */
  fetch(keys: readonly unknown[]): Promise<readonly unknown[]> {
    const coordinator = this.#coordinator;
    const { source } = this.setup;
    if (coordinator.signal?.aborted) return Promise.resolve(this.#fail(coordinator.signal.reason));

    // The function gets a copy, because sorting the keys in place must not move the values.
    let call = (): unknown => source.fetch(keys.slice(), this);
    if (this.#observers !== undefined) call = this.#observe(this.#observers, keys, call);
    const deadline = this.#deadline();
    let answer: Promise<unknown>;
    try {
      answer = Promise.resolve(coordinator.run(this, call));
    } catch (error) {
      answer = Promise.reject(error);
    }
    return (deadline ? Promise.race([answer, deadline]) : answer).then(
      (result) => {
        try {
          return this.#deliver(source.arrange(result, keys, this), deadline);
        } catch (error) {
          return this.#fail(error);
        }
      },
      (error: unknown) => this.#fail(error),
    );
  }

  #observe(observers: readonly Observer[], keys: readonly unknown[], call: () => unknown): () => unknown {
    const startedAt = performance.now();
    const record: BatchRecord = {
      loader: this.setup.name,
      keys,
      wave: this.#audience?.wave ?? this.wave,
      reason: this.#audience?.reason ?? this.reason,
      waitedMs: startedAt - this.openedAt,
      startedAt,
      durationMs: 0,
      failedKeys: 0,
      unmatchedRows: 0,
    };
    this.record = record;
    return observers.reduce<() => unknown>(
      (inner, observer) => (observer.aroundBatch ? () => observer.aroundBatch?.(record, inner) : inner),
      call,
    );
  }

  #deadline(): Promise<never> | undefined {
    const coordinator = this.#coordinator;
    const { timeoutMs } = this.setup;
    if (timeoutMs === undefined) return undefined;
    return new Promise((_, reject) => {
      this.#cancelTimeout = coordinator.timers.start(timeoutMs, () => {
        if (coordinator.signal?.aborted) return reject(coordinator.signal.reason);
        const hint = 'Check that its function settles and does not wait on its own keys, or raise timeoutMs.';
        reject(new Error(`${this.owner} did not answer within ${timeoutMs} ms. ${hint}`));
      });
    });
  }

  /** Values that are promises keep the batch in flight, yet each is passed on as soon as it arrives. */
  #deliver(values: readonly unknown[], deadline: Promise<never> | undefined): readonly unknown[] {
    const { record } = this;
    if (record) record.failedKeys = values.filter((value) => value instanceof Error).length;
    if (!values.some(isThenable)) {
      this.#settle();
      return values;
    }
    let pending = 0;
    const arrived = (): void => (--pending === 0 ? this.#settle() : this.#coordinator.progress());
    const failed = (): void => {
      if (record) record.failedKeys++;
      arrived();
    };
    this.#coordinator.progress();
    return values.map((value) => {
      if (!isThenable(value)) return value;
      pending++;
      const promise = deadline ? Promise.race([value, deadline]) : Promise.resolve(value);
      promise.then(arrived, failed);
      return promise;
    });
  }

  #fail(error: unknown): unknown[] {
    const { cache } = this.setup;
    const { entries } = this;
    for (const entry of entries) {
      if (cache?.get(entry.id) === entry) cache.delete(entry.id);
      // A disconnect must not turn a load that nobody awaits into an unhandled rejection.
      if (this.#coordinator.signal?.aborted) entry.promise.catch(ignore);
    }
    if (this.record) Object.assign(this.record, { error, failedKeys: entries.length });
    this.#settle();
    return entries.map(() => (error instanceof Error ? error : Promise.reject(error)));
  }

  #settle(): void {
    this.#cancelTimeout?.();
    for (const entry of this.entries) entry.batch = undefined;
    this.entries = [];
    this.#coordinator.settle(this);
    const { record } = this;
    if (record === undefined) return;
    record.durationMs = performance.now() - record.startedAt;
    for (const observer of this.#observers ?? []) observer.onBatch?.(record);
  }
}
