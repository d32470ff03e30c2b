import { kindOf } from '../support/validate.js';
import type { Cache, Entry } from './setup.js';

/** What DataLoader's `cacheMap` option takes: a `Map`, or an LRU cache, of promises. */
export interface CacheMap {
  get(key: never): unknown;
  set(key: never, promise: never): unknown;
  delete(key: never): unknown;
  clear(): unknown;
}

/** Keeps a loader's promises in the user's map. What else an entry holds stays here, with its request. */
export function cacheOver(map: CacheMap, name: string): Cache {
  if (!(['get', 'set', 'delete', 'clear'] as const).every((method) => typeof map?.[method] === 'function')) {
    throw new TypeError(
      `Loader "${name}": "cacheMap" must return an object with get, set, delete and clear, but returned ${kindOf(map)}.`,
    );
  }
  const entries = new WeakMap<object, Entry>();
  return {
    get(id) {
      const value = map.get(id as never);
      if (value === undefined || value === null) return undefined;
      return (
        entries.get(value) ?? {
          id,
          promise: Promise.resolve(value),
          batch: undefined,
          index: 0,
          fields: undefined,
          previous: undefined,
        }
      );
    },
    set(id, entry) {
      entries.set(entry.promise, entry);
      map.set(id as never, entry.promise as never);
    },
    delete: (id) => map.delete(id as never),
    clear: () => void map.clear(),
  };
}
