import { type AppLoader, type CacheAccess, cacheMapOf } from './dataloader-internals.js';

/** Decides what one load or `prime` finds in the cache, given what is really there. */
export interface Lookup {
  lookUp(visit: CacheVisit, cached: unknown): unknown;
}

/** Stands in for a DataLoader's cache during one load or `prime`, and remembers what that found and stored. */
export class CacheVisit implements CacheAccess {
  cacheKey: unknown = undefined;
  found: unknown = undefined;
  stored: object | undefined = undefined;
  readonly #map: CacheAccess | null;

  constructor(
    loader: AppLoader,
    readonly key: unknown,
    private readonly lookup: Lookup | undefined,
  ) {
    this.#map = cacheMapOf(loader);
  }

  get(cacheKey: unknown): unknown {
    this.cacheKey = cacheKey;
    this.found = this.#map?.get(cacheKey);
    return this.lookup === undefined ? this.found : this.lookup.lookUp(this, this.found);
  }

  set(cacheKey: unknown, promise: unknown): unknown {
    this.stored = promise as object;
    this.found = undefined;
    return this.#map?.set(cacheKey, promise);
  }
}
