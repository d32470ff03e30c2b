import DataLoader from 'dataloader';
import { comparedAs, exactKey } from '../support/keys.js';
import { kindOf } from '../support/validate.js';
import type { Call } from '../tracking/call.js';
import type { Owner } from '../tracking/owner.js';
import type { Cache, Entry } from './cache.js';
import { LoaderBatch } from './loader-batch.js';
import { callIn, levelOfLoad, noteLoad } from './loads.js';
import type { LoaderSetup } from './setup.js';

type Fields = readonly string[] | undefined;

/** What the loads of one `isolateBy` value share, until the next boundary. */
class Lane {
  /** The newest batch of each level. */
  readonly batches: (LoaderBatch | undefined)[] = [undefined, undefined];

  constructor(readonly cache: Cache | undefined) {}

  /** A projection's newest entry for a key leads to the earlier ones, so all go. */
  readonly evict = (failed: Entry): void => {
    for (let entry = this.cache?.get(failed.id); entry !== undefined; entry = entry.previous) {
      if (entry === failed) this.cache?.delete(failed.id);
    }
  };
}

/**
 * An instance of a definition: a DataLoader whose batches a coordinator releases.
 *
 * It has DataLoader's methods and passes for one, but runs none of its code. DataLoader would hold a cache hit
 * until its next batch returns, and tracing agents replace its constructor.
 */
export class Loader {
  readonly name: string;
  readonly #setup: LoaderSetup;
  readonly #title: string;
  #lastingCache: Cache | undefined = undefined;
  #lane: Lane | undefined = undefined;
  #isolated: Map<unknown, Lane> | undefined = undefined;

  constructor(setup: LoaderSetup) {
    this.name = setup.name;
    this.#setup = setup;
    this.#title = `Loader "${setup.name}"`;
  }

  load(key: unknown): Promise<unknown> {
    return this.loadFields(key, undefined);
  }

  loadMany(keys: ArrayLike<unknown>): Promise<unknown[]> {
    return this.loadManyFields(keys, undefined);
  }

  prime(key: unknown, value: unknown): this {
    return this.primeFields(key, value, undefined);
  }

  clear(key: unknown): this {
    if (!this.#setup.caches) return this;
    const id = this.#identify(key);
    for (const lane of [this.#mainLane(), ...(this.#isolated?.values() ?? [])]) lane.cache?.delete(id);
    return this;
  }

  clearAll(): this {
    for (const lane of [this.#mainLane(), ...(this.#isolated?.values() ?? [])]) lane.cache?.clear();
    return this;
  }

  /** Loads a key, and adds `fields` to what its batch is asked for. `finish` must make no load. */
  protected loadFields(key: unknown, fields: Fields, finish?: (value: unknown) => unknown): Promise<unknown> {
    const id = this.#idToLoad(key);
    const call = callIn(this.#setup.partition);
    let promise = this.#request(key, id, fields, call, call?.owner);
    this.#setup.timing?.called();
    if (finish !== undefined) promise = promise.then(finish);
    call?.noteResult(promise);
    return promise;
  }

  protected loadManyFields(keys: ArrayLike<unknown>, fields: Fields): Promise<unknown[]> {
    const call = callIn(this.#setup.partition);
    const loads = this.loadEach(keys, fields, call);
    const promise = Promise.all(loads.map((load) => load.catch((error: unknown) => error)));
    call?.noteResult(promise);
    return promise;
  }

  /** One call with one promise per key. */
  protected loadEach(
    keys: ArrayLike<unknown>,
    fields: Fields,
    call: Call | undefined,
    ownerOf = (_index: number): Owner | undefined => call?.owner,
  ): Promise<unknown>[] {
    if (typeof keys !== 'object' || typeof keys?.length !== 'number') {
      throw new TypeError(`${this.#title}: loadMany needs an array of keys, but got ${kindOf(keys)}.`);
    }
    // Every key is checked before any is queued, so a bad one leaves no half-made call behind.
    const ids = Array.from(keys, (key) => this.#idToLoad(key));
    const promises = ids.map((id, index) => this.#request(keys[index], id, fields, call, ownerOf(index)));
    this.#setup.timing?.called();
    return promises;
  }

  protected primeFields(key: unknown, value: unknown, fields: Fields): this {
    const { cache } = this.#currentLane();
    if (cache === undefined) return this;
    const id = this.#identify(key);
    const previous = cache.get(id);
    if (findEntry(previous, fields) !== undefined) return this;
    const promise = value instanceof Error ? Promise.reject(value) : Promise.resolve(value);
    promise.catch(() => {});
    cache.set(id, { id, promise, batch: undefined, index: 0, fields: fields && new Set(fields), previous });
    return this;
  }

  #idToLoad(key: unknown): unknown {
    if (key === null || key === undefined) {
      throw new TypeError(`${this.#title}: load needs a key, but got ${key}.`);
    }
    return this.#setup.caches ? this.#identify(key) : undefined;
  }

  #identify(key: unknown): unknown {
    const id = comparedAs(key, this.#setup.cacheKeyFn);
    return typeof id === 'number' || this.#setup.byIdentity ? id : exactKey(id, this.#title);
  }

  #request(
    key: unknown,
    id: unknown,
    fields: Fields,
    call: Call | undefined,
    owner: Owner | undefined,
  ): Promise<unknown> {
    const lane = this.#currentLane();
    const cached = lane.cache?.get(id);
    const hit = findEntry(cached, fields);
    const entry = hit ?? this.#batchFor(lane, call).add(key, id, owner, fields !== undefined, cached);
    if (hit === undefined) lane.cache?.set(id, entry);
    const { batch, index, promise } = entry;
    if (fields !== undefined) batch?.addFields?.(fields, owner);
    noteLoad(this.#setup, call, batch, hit !== undefined, batch !== undefined);
    if (hit === undefined || batch === undefined || batch.owners.of(index) === owner) return promise;
    return batch.share(index, owner, promise, this.#reloader(key, fields, owner));
  }

  #reloader(key: unknown, fields: Fields, owner: Owner | undefined): () => Promise<unknown> {
    return () => this.loadEach([key], fields, undefined, () => owner)[0] as Promise<unknown>;
  }

  #currentLane(): Lane {
    const { partition, caches } = this.#setup;
    const main = this.#mainLane();
    const transaction = partition.request.settings.isolateBy?.() ?? undefined;
    if (transaction === undefined) return main;
    this.#isolated ??= new Map();
    const lane = this.#isolated.get(transaction) ?? new Lane(caches ? new Map() : undefined);
    this.#isolated.set(transaction, lane);
    return lane;
  }

  #mainLane(): Lane {
    if (this.#lane !== undefined) return this.#lane;
    const { partition, caches, lastingCache } = this.#setup;
    if (caches) this.#lastingCache ??= lastingCache?.();
    this.#lane = new Lane(caches ? (this.#lastingCache ?? new Map()) : undefined);
    partition.atBoundary(() => {
      this.#lane = this.#isolated = undefined;
    });
    return this.#lane;
  }

  #batchFor({ batches, evict }: Lane, call: Call | undefined): LoaderBatch {
    const setup = this.#setup;
    const level = levelOfLoad(setup, call);
    let batch = batches[level];
    if (batch === undefined || batch.sent || batch.keys.length === setup.maxBatchSize) {
      batch = new LoaderBatch(setup, level, evict).open();
      batches[level] = batch;
    }
    return batch;
  }
}

Object.setPrototypeOf(Loader.prototype, DataLoader.prototype);

/** The entry that can serve `fields`: one that was fetched with them all, or whose batch can still take them. */
function findEntry(newest: Entry | undefined, fields: Fields): Entry | undefined {
  if (fields === undefined) return newest;
  let queued: Entry | undefined;
  for (let entry = newest; entry !== undefined; entry = entry.previous) {
    const covered = entry.fields;
    if (covered === undefined || fields.every((field) => covered.has(field))) return entry;
    if (entry.batch?.sent === false) queued = entry;
  }
  return queued;
}
