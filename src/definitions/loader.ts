import DataLoader from 'dataloader';
import { isResolverPriming } from '../freshness/fresh-keys.js';
import { borrow } from '../loaders/borrow.js';
import type { Fetch, Fetcher } from '../loaders/fetch.js';
import { callIn, levelOfLoad, noteWait, reportLoad } from '../loaders/loads.js';
import { operationFor } from '../loaders/owners.js';
import { comparedAs, exactKey } from '../support/keys.js';
import { ensure } from '../support/maps.js';
import { kindOf } from '../support/validate.js';
import type { Call } from '../tracking/call.js';
import type { Owner } from '../tracking/owner.js';
import { type Cache, type Entry, isUnsent } from './cache.js';
import { fetcherOf } from './fetcher.js';
import { Gathering } from './gathering.js';
import type { DefinitionSetup } from './setup.js';

type Fields = readonly string[] | undefined;

/** What the loads of one `isolateBy` value share, until the next boundary. */
class Scope {
  /** The newest of each level. */
  readonly gatherings: (Gathering | undefined)[] = [undefined, undefined];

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
  readonly #setup: DefinitionSetup & Fetcher;
  readonly #title: string;
  #lastingCache: Cache | undefined = undefined;
  #scope: Scope | undefined = undefined;
  #isolated: Map<unknown, Scope> | undefined = undefined;

  constructor(setup: DefinitionSetup) {
    this.name = setup.name;
    this.#setup = fetcherOf(setup);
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
    for (const scope of [this.#mainScope(), ...(this.#isolated?.values() ?? [])]) scope.cache?.delete(id);
    return this;
  }

  clearAll(): this {
    for (const scope of [this.#mainScope(), ...(this.#isolated?.values() ?? [])]) scope.cache?.clear();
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
    const { cache } = this.#currentScope();
    if (cache === undefined) return this;
    const id = this.#identify(key);
    const previous = cache.get(id);
    if (findEntry(previous, fields) !== undefined) return this;
    const promise = value instanceof Error ? Promise.reject(value) : Promise.resolve(value);
    promise.catch(() => {});
    const entry = { id, promise, fetch: undefined, index: 0, fields: fields && new Set(fields), previous };
    cache.set(id, { ...entry, isPrimed: isResolverPriming() });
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
    const scope = this.#currentScope();
    const cached = scope.cache?.get(id);
    const hit = findEntry(cached, fields);
    const entry = hit ?? this.#gatheringFor(scope, call).add(key, id, owner, fields !== undefined, cached);
    if (hit === undefined) scope.cache?.set(id, entry);
    const { fetch, index, promise } = entry;
    if (fields !== undefined && fetch !== undefined) addFields(fetch, entry, fields, owner);
    reportLoad(this.#setup, call, fetch, hit !== undefined);
    noteWait(this.#setup, call, fetch, fetch !== undefined, owner);
    if (hit === undefined || fetch === undefined) return promise;
    const loadedFor = fetch.callers[0]?.owners.at(index);
    if (loadedFor === owner || operationFor(loadedFor) === operationFor(owner)) return promise;
    return borrow(fetch, index, { owner, reload: this.#reloader(key, fields, owner) });
  }

  #reloader(key: unknown, fields: Fields, owner: Owner | undefined): () => Promise<unknown> {
    return () => this.loadEach([key], fields, undefined, () => owner)[0] as Promise<unknown>;
  }

  #currentScope(): Scope {
    const { partition, caches } = this.#setup;
    const main = this.#mainScope();
    const transaction = partition.request.settings.isolateBy?.() ?? undefined;
    if (transaction === undefined) return main;
    this.#isolated ??= new Map();
    const scope = this.#isolated.get(transaction) ?? new Scope(caches ? new Map() : undefined);
    this.#isolated.set(transaction, scope);
    return scope;
  }

  #mainScope(): Scope {
    if (this.#scope !== undefined) return this.#scope;
    const { partition, caches, lastingCache } = this.#setup;
    if (caches) this.#lastingCache ??= lastingCache?.();
    this.#scope = new Scope(caches ? (this.#lastingCache ?? new Map()) : undefined);
    partition.atBoundary((keepsPrimed) => {
      const old = this.#scope?.cache;
      this.#scope = this.#isolated = undefined;
      // A cache that outlives the request keeps its own primed values.
      if (keepsPrimed && old instanceof Map) this.#keepPrimed(old);
    });
    return this.#scope;
  }

  #keepPrimed(old: ReadonlyMap<unknown, Entry>): void {
    for (const [id, entry] of old)
      if (entry.isPrimed) this.#mainScope().cache?.set(id, { ...entry, previous: undefined });
  }

  #gatheringFor({ gatherings, evict }: Scope, call: Call | undefined): Gathering {
    const level = levelOfLoad(this.#setup, call);
    let gathering = gatherings[level];
    if (gathering === undefined || gathering.fetch.batch.sent || gathering.fetch.isFull) {
      gathering = new Gathering(this.#setup, level, evict);
      gatherings[level] = gathering;
    }
    return gathering;
  }
}

function addFields(fetch: Fetch, entry: Entry, fields: readonly string[], owner: Owner | undefined): void {
  fetch.fields ??= new Map();
  const own = ensure(fetch.fields, owner, () => new Set());
  for (const field of fields) {
    own.add(field);
    entry.fields?.add(field);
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
    if (isUnsent(entry)) queued = entry;
  }
  return queued;
}
