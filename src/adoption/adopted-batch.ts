import type { BatchReason } from '../dispatch/work.js';
import { operationsBehind } from '../loaders/owners.js';
import type { BatchSetup } from '../loaders/setup.js';
import { type SecondTry, SharedBatch } from '../loaders/shared-batch.js';
import { isThenable, kindOf } from '../support/validate.js';
import type { Owner } from '../tracking/owner.js';
import { type AdoptedFetch, type CacheVisit, forget, markFetch } from './app-cache.js';
import {
  type AppLoader,
  cacheKeyOf,
  dispatchThrough,
  type Load,
  loadInto,
  releaseHits,
} from './dataloader-internals.js';
import { type Neighbour, OpenBatch } from './open-batch.js';

export interface AdoptedSetup extends BatchSetup {
  readonly loader: AppLoader;
  /** The `load` of DataLoader itself. */
  readonly load: Load;
}

const isError = (value: unknown): boolean => value instanceof Error;
const mayFail = (value: unknown): boolean => isError(value) || isThenable(value);

/** One batch of an app's DataLoader. DataLoader gathers its keys, checks its result and settles its loads. */
export class AdoptedBatch extends SharedBatch<AdoptedSetup> implements Neighbour {
  /** The turn of its latest key. */
  lastTurn = -1;
  /** The others were added by code outside any operation. */
  keysOfOperations = 0;
  /** Kept apart from DataLoader's list, which the batch function may sort. */
  readonly #keys: unknown[] = [];
  readonly #fetches: AdoptedFetch[] = [];
  readonly #cacheKeys: unknown[] = [];
  #indexed: Set<unknown> | undefined = undefined;
  /** Who is to be told of its answer, until that has come. */
  #listeners: (() => void)[] | undefined = [];

  constructor(
    setup: AdoptedSetup,
    level: number,
    readonly gathered: OpenBatch<AdoptedBatch>,
  ) {
    super(setup, level);
    this.hasUncountedWaiters = gathered.native.cacheHits !== undefined;
  }

  /** Notes the key that DataLoader has just added. */
  add(owner: Owner | undefined, visit?: CacheVisit): void {
    const index = this.gathered.native.keys.length - 1;
    this.#addOutsideKeys(index);
    this.#keys.push(this.gathered.native.keys[index]);
    this.owners.addKey(owner);
    this.keysOfOperations++;
    this.lastTurn = this.coordinator.turns.current;
    if (visit?.stored === undefined) return;
    const fetch = { batch: this, index, mayHaveFailed: false };
    markFetch(visit.stored, fetch);
    this.#fetches.push(fetch);
    this.#cacheKeys.push(visit.cacheKey);
    this.#indexed?.add(visit.cacheKey);
  }

  has(cacheKey: unknown): boolean {
    this.#indexed ??= new Set(this.#cacheKeys);
    return this.#indexed.has(cacheKey);
  }

  whenAnswered(): Promise<void> | undefined {
    return this.#listeners && new Promise((resolve) => this.#listeners?.push(resolve));
  }

  /** The app's own scheduler has called, so it leaves in that scheduler's async-local state. */
  sendNow(): void {
    this.dropAsyncState();
    this.coordinator.release([this], (): BatchReason => 'immediate');
  }

  /** Without the plugin, a cache hit would wait for no more than this turn's keys. */
  override onHeld(): void {
    // The resolvers that this wakes must not seem to have done I/O of their own.
    if (this.gathered.native.cacheHits?.length) this.coordinator.turns.touchInternally();
    releaseHits(this.gathered.native);
    this.hasUncountedWaiters = false;
  }

  protected dispatch(): void {
    const { native, dispatch } = this.gathered;
    this.#addOutsideKeys(native.keys.length);
    dispatchThrough(this.setup.loader, native, dispatch, (call) => this.#fetch(call));
  }

  protected secondTry(indexes: readonly number[], owner: Owner | undefined): SecondTry {
    const { loader, load } = this.setup;
    let open: OpenBatch<AdoptedBatch> | undefined;
    const loads = indexes.map((index) => {
      const loaded = loadInto(loader, load, [this.#keys[index]], open?.native ?? null, null);
      open ??= new OpenBatch(loaded.batch, loaded.dispatch as () => void);
      open.tracked ??= new AdoptedBatch(this.setup, this.level, open);
      open.tracked.add(owner);
      return loaded.promise;
    });
    return { batch: open?.tracked as AdoptedBatch, loads };
  }

  /** A mutation's keys are never merged with others by the plugin, and a second call might repeat a write. */
  protected override mayRepeat(owner: Owner | undefined): boolean {
    return owner !== undefined && !operationsBehind(owner).some(({ isMutation }) => isMutation);
  }

  protected evict(index: number): void {
    const { loader } = this.setup;
    const key = this.#keys[index];
    forget(loader, key, cacheKeyOf(loader, key));
  }

  protected override settle(): void {
    for (const fetch of this.#fetches) fetch.batch = undefined;
    for (const listener of this.#listeners ?? []) listener();
    this.#listeners = undefined;
    super.settle();
  }

  /** Code outside any operation can add keys to the loader's own batch, unseen. */
  #addOutsideKeys(upTo: number): void {
    while (this.#keys.length < upTo) {
      this.#keys.push(this.gathered.native.keys[this.#keys.length]);
      this.owners.addKey(undefined);
    }
  }

  /** Hands DataLoader what the function gave, good or bad, unless the keys get a second try. */
  #fetch(call: () => unknown): unknown {
    let result: unknown;
    try {
      result = this.run(this.#keys, call);
    } catch (error) {
      return this.#fail(error, () => {
        throw error;
      });
    }
    if (!isThenable(result)) return this.#fail(this.#complaint('a promise', result), () => result);
    return Promise.resolve(result).then(
      (answer) => {
        const count = this.#keys.length;
        if (typeof answer !== 'object' || (answer as unknown[] | null)?.length !== count)
          return this.#fail(this.#complaint(`an array of ${count}`, answer), () => answer);
        return this.#watch(
          this.afterInnerBatches(Array.isArray(answer) ? answer : Array.from(answer as unknown[])),
        );
      },
      (error: unknown) => this.#fail(error, () => this.#failEachKey(error)),
    );
  }

  #fail(error: unknown, passOn: () => unknown): unknown {
    const loads = this.recover(error);
    if (loads !== undefined) return Promise.resolve(this.#watch(loads));
    this.gathered.markHandled();
    this.settle();
    return passOn();
  }

  /** Given the error itself, DataLoader would also clear a key that has been queued anew, and then send it twice. */
  #failEachKey(error: unknown): Promise<unknown>[] {
    const failure = this.gathered.withLateError(Promise.reject(error));
    return this.#keys.map((_, index) => {
      this.evict(index);
      return failure;
    });
  }

  /** Values that are promises keep the batch in flight. A lazy one is read once, here. */
  #watch(values: readonly unknown[]): readonly unknown[] {
    if (!values.some(mayFail)) {
      this.settle();
      return values;
    }
    const { record, gathered } = this;
    if (record) record.failedKeys += values.filter(isError).length;
    for (const fetch of this.#fetches) fetch.mayHaveFailed = mayFail(values[fetch.index]);
    gathered.markHandled();
    const watched = values.map((value) => (isThenable(value) ? this.await(value) : value));
    if (values.some(isThenable)) this.progress();
    else this.settle();
    // Second tries answer one by one, where the keys of each would have arrived together.
    const late = (value: unknown): unknown =>
      gathered.withLateError(
        isError(value) ? Promise.reject(value) : (value as Promise<unknown>),
        this.hasSecondTries,
      );
    return watched.map((value) =>
      isThenable(value) || (isError(value) && gathered.sources) ? late(value) : value,
    );
  }

  /** For observers. DataLoader's own error lists the keys and values. */
  #complaint(expected: string, result: unknown): TypeError {
    return new TypeError(
      `Loader "${this.setup.name}" must return ${expected}, but returned ${kindOf(result)}.`,
    );
  }
}
