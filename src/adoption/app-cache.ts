import type { CacheMap, Fetch } from '../loaders/cache.js';
import { isUnsent } from '../loaders/fresh-keys.js';
import { type AppLoader, type CacheAccess, cacheMapOf } from './dataloader-internals.js';

/** What is known of a promise that an adopted load has put in the app's cache. */
export interface AdoptedFetch extends Fetch {
  /** Whether its batch has given it an error, or a promise that may yet fail. */
  mayHaveFailed: boolean;
}

/** Kept on the promise, because the loaders of many requests may share one cache. */
const FETCH = Symbol.for('envelop-batch-dispatch.fetch');
type Cached = Promise<unknown> & { [FETCH]?: AdoptedFetch };

export const fetchOf = (cached: unknown): AdoptedFetch | undefined => (cached as Cached | undefined)?.[FETCH];

export function markFetch(promise: Cached, fetch: AdoptedFetch): void {
  promise[FETCH] = fetch;
}

/** Decides what one load or `prime` finds in the cache, given what is really there. */
export type Lookup = (cached: unknown, cacheKey: unknown, key: unknown) => unknown;

/** Stands in for a DataLoader's cache during one load or `prime`, and remembers what that found and stored. */
export class CacheVisit implements CacheAccess {
  cacheKey: unknown = undefined;
  found: unknown = undefined;
  stored: Promise<unknown> | undefined = undefined;
  readonly #map: CacheMap | null;

  constructor(
    loader: AppLoader,
    private readonly key: unknown,
    private readonly lookup?: Lookup,
  ) {
    this.#map = cacheMapOf(loader);
  }

  get(cacheKey: never): unknown {
    const cached = this.#map?.get(cacheKey);
    this.cacheKey = cacheKey;
    this.found = this.lookup === undefined ? cached : this.lookup(cached, cacheKey, this.key);
    return this.found;
  }

  set(cacheKey: never, promise: never): unknown {
    this.stored = promise;
    return this.#map?.set(cacheKey, promise);
  }
}

/** Takes a key out of the app's cache, through `clear` so that a subclass hears of it. */
export function forget(loader: AppLoader, key: unknown, cacheKey: unknown): void {
  try {
    if (!isUnsent(fetchOf(cacheMapOf(loader)?.get(cacheKey as never)))) loader.clear(key);
  } catch {
    // The app did not ask for this call, so its failure must reach no request. No later load trusts the key anyway.
  }
}
