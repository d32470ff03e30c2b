import DataLoader from 'dataloader';
import { kindOf } from '../support/validate.js';
import type { Owner } from '../tracking/owner.js';
import { comparedAs, exactKey } from './keys.js';
import { LoaderBatch } from './loader-batch.js';
import type { Entry, LoaderSetup } from './setup.js';
import { levelOfLoad, noteLoad } from './tracked-batch.js';

type Fields = readonly string[] | undefined;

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
  /** The newest batch of each level. */
  readonly #batches: (LoaderBatch | undefined)[] = [undefined, undefined];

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
    this.#setup.cache?.delete(this.#identify(key));
    return this;
  }

  clearAll(): this {
    this.#setup.cache?.clear();
    return this;
  }

  /** Loads a key, and adds `fields` to what its batch is asked for. `finish` must make no load. */
  protected loadFields(key: unknown, fields: Fields, finish?: (value: unknown) => unknown): Promise<unknown> {
    const id = this.#idToLoad(key);
    const owner = this.#setup.host.owner();
    let promise = this.#request(key, id, fields, owner);
    this.#setup.timing?.called();
    if (finish !== undefined) promise = promise.then(finish);
    if (owner !== undefined) owner.lastLoad = promise;
    return promise;
  }

  protected loadManyFields(keys: ArrayLike<unknown>, fields: Fields): Promise<unknown[]> {
    const owner = this.#setup.host.owner();
    const loads = this.loadEach(keys, fields, owner);
    const promise = Promise.all(loads.map((load) => load.catch((error: unknown) => error)));
    if (owner !== undefined) owner.lastLoad = promise;
    return promise;
  }

  /** One call with one promise per key. */
  protected loadEach(keys: ArrayLike<unknown>, fields: Fields, owner: Owner | undefined): Promise<unknown>[] {
    if (typeof keys !== 'object' || typeof keys?.length !== 'number') {
      throw new TypeError(`${this.#title}: loadMany needs an array of keys, but got ${kindOf(keys)}.`);
    }
    // Every key is checked before any is queued, so a bad one leaves no half-made call behind.
    const ids = Array.from(keys, (key) => this.#idToLoad(key));
    const promises = ids.map((id, index) => this.#request(keys[index], id, fields, owner));
    this.#setup.timing?.called();
    return promises;
  }

  protected primeFields(key: unknown, value: unknown, fields: Fields): this {
    const { cache } = this.#setup;
    if (cache === undefined) return this;
    const id = this.#identify(key);
    const previous = cache.get(id);
    if (findEntry(previous, fields) !== undefined) return this;
    const promise = value instanceof Error ? Promise.reject(value) : Promise.resolve(value);
    promise.catch(() => {});
    cache.set(id, { id, promise, batch: undefined, fields: fields && new Set(fields), previous });
    return this;
  }

  #idToLoad(key: unknown): unknown {
    if (key === null || key === undefined) {
      throw new TypeError(`${this.#title}: load needs a key, but got ${key}.`);
    }
    return this.#setup.cache === undefined ? undefined : this.#identify(key);
  }

  #identify(key: unknown): unknown {
    const id = comparedAs(key, this.#setup.cacheKeyFn);
    return typeof id === 'number' || this.#setup.byIdentity ? id : exactKey(id, this.#title);
  }

  #request(key: unknown, id: unknown, fields: Fields, owner: Owner | undefined): Promise<unknown> {
    const setup = this.#setup;
    const cached = setup.cache?.get(id);
    const hit = findEntry(cached, fields);
    const entry = hit ?? this.#batchFor(owner).add(key, id, fields !== undefined, cached);
    if (hit === undefined) setup.cache?.set(id, entry);
    if (fields !== undefined && entry.batch?.sent === false)
      for (const field of fields) entry.fields?.add(field);
    noteLoad(setup, owner, entry.batch, hit !== undefined);
    return entry.promise;
  }

  #batchFor(owner: Owner | undefined): LoaderBatch {
    const setup = this.#setup;
    const level = levelOfLoad(setup, owner);
    let batch = this.#batches[level];
    if (batch === undefined || batch.sent || batch.keys.length === setup.maxBatchSize) {
      batch = new LoaderBatch(setup, level).open();
      this.#batches[level] = batch;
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
