import DataLoader from 'dataloader';
import { type Coordinator, LATE } from '../dispatch/coordinator.js';
import type { Timing } from '../dispatch/timing.js';
import { exactKey } from './keys.js';
import { type Audience, type BatchHome, type Cache, type Entry, LoaderBatch } from './loader-batch.js';
import type { LoaderEnv, Source } from './source.js';
import { kindOf } from './validate.js';

export interface LoaderSetup {
  name: string;
  coordinator: Coordinator;
  source: Source;
  env(): LoaderEnv;
  cache?: Cache;
  cacheKeyFn?(key: unknown): unknown;
  /** Compare the results of `cacheKeyFn` by identity instead of by structure. */
  byIdentity?: boolean;
  maxBatchSize?: number;
  timeoutMs?: number;
  /** Without it, batches go in the coordinator's waves. */
  timing?: Timing;
  audience?(): Audience | undefined;
}

/**
 * A DataLoader whose batches a coordinator releases.
 *
 * DataLoader collects the keys, splits them by `maxBatchSize` and settles the promises. The cache stands in
 * front of it, for two reasons: DataLoader holds a cache hit until its next batch returns, and the coordinator
 * must know which batch a hit still depends on.
 */
export class Loader extends DataLoader<unknown, unknown> {
  readonly #setup: LoaderSetup;
  readonly #home: BatchHome;
  /** A DataLoader fills one batch at a time, so each level above the first has another. */
  readonly #newLane: () => DataLoader<unknown, unknown>;
  readonly #lanes: DataLoader<unknown, unknown>[] = [];
  /** The newest batch of each level. */
  readonly #batches: LoaderBatch[] = [];
  #level = 1;

  constructor(setup: LoaderSetup) {
    const fetch = (keys: readonly unknown[]) => (this.#home.sending as LoaderBatch).fetch(keys);
    const options: DataLoader.Options<unknown, unknown> = {
      name: setup.name,
      cache: false,
      maxBatchSize: setup.maxBatchSize,
      batchScheduleFn: (dispatch) => this.#open(dispatch),
    };
    super(fetch, options);
    this.#setup = setup;
    this.#newLane = () => new DataLoader(fetch, options);
    this.#home = {
      name: setup.name,
      owner: `Loader "${setup.name}"`,
      coordinator: setup.coordinator,
      source: setup.source,
      cache: setup.cache,
      cacheKeyFn: setup.cacheKeyFn,
      timeoutMs: setup.timeoutMs,
      env: setup.env,
      sending: undefined,
    };
  }

  override load(key: unknown): Promise<unknown> {
    return this.loadWanting(key, undefined);
  }

  override loadMany(keys: ArrayLike<unknown>): Promise<unknown[]> {
    return this.loadManyWanting(keys, undefined);
  }

  override prime(key: unknown, value: unknown): this {
    return this.primeWanting(key, value, undefined);
  }

  override clear(key: unknown): this {
    this.#home.cache?.delete(this.#identify(key));
    return this;
  }

  override clearAll(): this {
    this.#home.cache?.clear();
    return this;
  }

  /** Loads a key, and adds `wants` to what its batch is asked for. */
  protected loadWanting(key: unknown, wants: readonly unknown[] | undefined): Promise<unknown> {
    const promise = this.#request(key, this.#idToLoad(key), wants);
    this.#setup.timing?.called();
    return this.#home.coordinator.handOut(promise);
  }

  protected loadManyWanting(
    keys: ArrayLike<unknown>,
    wants: readonly unknown[] | undefined,
  ): Promise<unknown[]> {
    const loads = this.loadEach(keys, wants).map((promise) => promise.catch((error: unknown) => error));
    return this.#home.coordinator.handOut(Promise.all(loads));
  }

  /** One call with one promise per key. */
  protected loadEach(keys: ArrayLike<unknown>, wants?: readonly unknown[]): Promise<unknown>[] {
    if (typeof keys !== 'object' || typeof keys?.length !== 'number') {
      throw new TypeError(`${this.#home.owner}: loadMany needs an array of keys, but got ${kindOf(keys)}.`);
    }
    // Every key is checked before any is queued, so a bad one leaves no half-made call behind.
    const ids = Array.from(keys, (key) => this.#idToLoad(key));
    const promises = ids.map((id, index) => this.#request(keys[index], id, wants));
    this.#setup.timing?.called();
    return promises;
  }

  protected primeWanting(key: unknown, value: unknown, wants: readonly unknown[] | undefined): this {
    const { cache } = this.#home;
    if (cache === undefined) return this;
    const id = this.#identify(key);
    const previous = cache.get(id);
    if (findEntry(previous, wants) !== undefined) return this;
    const promise = value instanceof Error ? Promise.reject(value) : Promise.resolve(value);
    promise.catch(() => {});
    cache.set(id, { id, promise, batch: undefined, wants: wants && new Set(wants), previous });
    return this;
  }

  #idToLoad(key: unknown): unknown {
    if (key === null || key === undefined) {
      throw new TypeError(`${this.#home.owner}: load needs a key, but got ${key}.`);
    }
    return this.#home.cache === undefined ? undefined : this.#identify(key);
  }

  #identify(key: unknown): unknown {
    const { cacheKeyFn, owner } = this.#home;
    const id = cacheKeyFn === undefined ? key : cacheKeyFn(key);
    return this.#setup.byIdentity ? id : exactKey(id, owner);
  }

  #request(key: unknown, id: unknown, wants: readonly unknown[] | undefined): Promise<unknown> {
    const { cache, coordinator, name } = this.#home;
    const cached = cache?.get(id);
    const hit = findEntry(cached, wants);
    if (coordinator.observers !== undefined) {
      for (const observer of coordinator.observers) observer.onLoad?.(name, hit !== undefined);
    }
    const { batch, promise } = hit ?? this.#enqueue(key, id, wants !== undefined, cached);
    if (batch !== undefined) {
      if (wants !== undefined && !batch.sent) for (const want of wants) batch.wants?.add(want);
      coordinator.loadFrom(batch);
    }
    return promise;
  }

  #enqueue(key: unknown, id: unknown, hasWants: boolean, previous: Entry | undefined): Entry {
    const level = this.#levelOfLoad();
    this.#level = level;
    if (level > 1) this.#lanes[level] ??= this.#newLane();
    const promise = this.#lanes[level]?.load(key) ?? super.load(key);
    const batch = this.#batches[level] as LoaderBatch;
    if (hasWants) batch.wants ??= new Set();
    const entry: Entry = { id, promise, batch, wants: batch.wants, previous };
    batch.entries.push(entry);
    this.#home.cache?.set(id, entry);
    return entry;
  }

  #levelOfLoad(): number {
    const { coordinator } = this.#home;
    if (!coordinator.strategy.separatesLevels || this.#setup.timing !== undefined) return 1;
    if (coordinator.level !== LATE) return coordinator.level;
    // The level of a late key is a guess, and a guess that changed midway would split a batch.
    return this.#batches.find((batch) => batch?.hasLateKeys && !batch.sent)?.level ?? coordinator.lateLevel();
  }

  #open(dispatch: () => void): void {
    const { coordinator, timing, audience } = this.#setup;
    const batch = new LoaderBatch(this.#level, this.#home, dispatch, audience?.());
    this.#batches[this.#level] = batch;
    if (timing === undefined) coordinator.hold(batch);
    else timing.opened(batch);
  }
}

/** The entry that can serve `wants`: one that was fetched with them all, or whose batch can still take them. */
function findEntry(newest: Entry | undefined, wants: readonly unknown[] | undefined): Entry | undefined {
  if (wants === undefined) return newest;
  let queued: Entry | undefined;
  for (let entry = newest; entry !== undefined; entry = entry.previous) {
    const covered = entry.wants;
    if (covered === undefined || wants.every((want) => covered.has(want))) return entry;
    if (entry.batch?.sent === false) queued = entry;
  }
  return queued;
}
