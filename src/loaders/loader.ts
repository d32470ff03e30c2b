import DataLoader from 'dataloader';
import { type Coordinator, LATE } from '../dispatch/coordinator.js';
import { kindOf } from '../support/validate.js';
import { comparedAs, exactKey } from './keys.js';
import { type Entry, fetchKeys, LoaderBatch, type LoaderSetup } from './loader-batch.js';

/**
 * A DataLoader whose batches a coordinator releases.
 *
 * DataLoader collects the keys, splits them by `maxBatchSize` and settles the promises. The cache stands in
 * front of it, for two reasons: DataLoader holds a cache hit until its next batch returns, and the coordinator
 * must know which batch a hit still depends on.
 */
export class Loader extends DataLoader<unknown, unknown> {
  readonly #setup: LoaderSetup;
  readonly #owner: string;
  readonly #coordinator: Coordinator;
  readonly #options: DataLoader.Options<unknown, unknown>;
  /** A DataLoader fills one batch at a time, so each level above the first has another. */
  #lanes: DataLoader<unknown, unknown>[] | undefined;
  /** The newest batch of each level. */
  readonly #batches: (LoaderBatch | undefined)[] = [undefined, undefined];
  #level = 1;

  constructor(setup: LoaderSetup) {
    const options: DataLoader.Options<unknown, unknown> = {
      name: setup.name,
      cache: false,
      maxBatchSize: setup.maxBatchSize,
      batchScheduleFn: (dispatch) => this.#open(dispatch),
    };
    super(fetchKeys, options);
    this.#setup = setup;
    this.#owner = `Loader "${setup.name}"`;
    this.#coordinator = setup.host.coordinator;
    this.#options = options;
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
    this.#setup.cache?.delete(this.#identify(key));
    return this;
  }

  override clearAll(): this {
    this.#setup.cache?.clear();
    return this;
  }

  /** Loads a key, and adds `wants` to what its batch is asked for. */
  protected loadWanting(key: unknown, wants: readonly unknown[] | undefined): Promise<unknown> {
    const promise = this.#request(key, this.#idToLoad(key), wants);
    this.#setup.timing?.called();
    return this.#coordinator.handOut(promise);
  }

  protected loadManyWanting(
    keys: ArrayLike<unknown>,
    wants: readonly unknown[] | undefined,
  ): Promise<unknown[]> {
    const loads = this.loadEach(keys, wants).map((promise) => promise.catch((error: unknown) => error));
    return this.#coordinator.handOut(Promise.all(loads));
  }

  /** One call with one promise per key. */
  protected loadEach(keys: ArrayLike<unknown>, wants?: readonly unknown[]): Promise<unknown>[] {
    if (typeof keys !== 'object' || typeof keys?.length !== 'number') {
      throw new TypeError(`${this.#owner}: loadMany needs an array of keys, but got ${kindOf(keys)}.`);
    }
    // Every key is checked before any is queued, so a bad one leaves no half-made call behind.
    const ids = Array.from(keys, (key) => this.#idToLoad(key));
    const promises = ids.map((id, index) => this.#request(keys[index], id, wants));
    this.#setup.timing?.called();
    return promises;
  }

  protected primeWanting(key: unknown, value: unknown, wants: readonly unknown[] | undefined): this {
    const { cache } = this.#setup;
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
      throw new TypeError(`${this.#owner}: load needs a key, but got ${key}.`);
    }
    return this.#setup.cache === undefined ? undefined : this.#identify(key);
  }

  #identify(key: unknown): unknown {
    const id = comparedAs(key, this.#setup.cacheKeyFn);
    return this.#setup.byIdentity ? id : exactKey(id, this.#owner);
  }

  #request(key: unknown, id: unknown, wants: readonly unknown[] | undefined): Promise<unknown> {
    const coordinator = this.#coordinator;
    const { cache, name } = this.#setup;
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
    const promise = level === 1 ? super.load(key) : this.#lane(level).load(key);
    const batch = this.#batches[level] as LoaderBatch;
    if (hasWants) batch.wants ??= new Set();
    const entry: Entry = { id, promise, batch, wants: batch.wants, previous };
    batch.entries.push(entry);
    this.#setup.cache?.set(id, entry);
    return entry;
  }

  #lane(level: number): DataLoader<unknown, unknown> {
    this.#lanes ??= [];
    this.#lanes[level] ??= new DataLoader(fetchKeys, this.#options);
    return this.#lanes[level];
  }

  #levelOfLoad(): number {
    const coordinator = this.#coordinator;
    if (!coordinator.strategy.separatesLevels || this.#setup.timing !== undefined) return 1;
    if (coordinator.level !== LATE) return coordinator.level;
    // The level of a late key is a guess, and a guess that changed midway would split a batch.
    return this.#batches.find((batch) => batch?.hasLateKeys && !batch.sent)?.level ?? coordinator.lateLevel();
  }

  #open(dispatch: () => void): void {
    const { timing } = this.#setup;
    const batch = new LoaderBatch(this.#level, this.#owner, this.#setup, dispatch);
    this.#batches[this.#level] = batch;
    if (timing === undefined) this.#coordinator.hold(batch);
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
