import { FreshKeys } from '../freshness/fresh-keys.js';
import { processWide } from '../support/runtime.js';
import { kindOf } from '../support/validate.js';
import type { Partition } from '../tracking/partition.js';
import { type Cache, type CacheMap, type Entry, isUnsent } from './cache.js';

/** What else is known of the promises in users' maps. One map may serve the loaders of many requests. */
const entries = processWide('entries', () => new WeakMap<object, Entry>());

/** Keeps a loader's promises in the user's map. */
export function cacheOver(map: CacheMap, name: string, partition: Partition): Cache {
  if (!(['get', 'set', 'delete', 'clear'] as const).every((method) => typeof map?.[method] === 'function')) {
    throw new TypeError(
      `Loader "${name}": "cacheMap" must return an object with get, set, delete and clear, but returned ${kindOf(map)}.`,
    );
  }
  const read = (id: unknown): Entry | undefined => {
    const value = map.get(id as never);
    if (value === undefined || value === null) return undefined;
    const settled = { id, fetch: undefined, index: 0, fields: undefined, previous: undefined };
    return entries.get(value) ?? { ...settled, promise: Promise.resolve(value) };
  };
  const fresh = new FreshKeys(partition, (id) => isUnsent(read(id)) || map.delete(id as never));
  return {
    get(id) {
      const entry = read(id);
      const isQueuedHere = isUnsent(entry) && entry?.fetch?.partition === partition && !entry.previous;
      return fresh.renew(id, id) && !isQueuedHere ? undefined : entry;
    },
    set(id, entry) {
      entries.set(entry.promise, entry);
      fresh.noteStored(id, entry.isPrimed === true);
      map.set(id as never, entry.promise as never);
    },
    delete: (id) => map.delete(id as never),
    clear: () => void map.clear(),
  };
}
