import type { Partition } from '../tracking/partition.js';
import type { Fetch } from './cache.js';

/**
 * Keeps a mutation or an event from reading old values out of a cache that is the app's own. Such a cache may
 * serve the whole process, so it is never emptied. Instead, the first load of a key after a boundary passes over
 * what the cache holds, and the next boundary removes the keys that were loaded since.
 */
export class FreshKeys {
  /** By cache key. */
  #keys: Map<unknown, unknown> | undefined = undefined;

  constructor(
    private readonly partition: Partition,
    private readonly remove: (key: unknown, cacheKey: unknown) => void,
  ) {}

  /** Notes a load or `prime` of a key. Says whether what is cached for it is from before the boundary. */
  renew(key: unknown, cacheKey: unknown): boolean {
    if (!this.partition.hasPassedBoundary || this.#keys?.has(cacheKey)) return false;
    if (this.#keys === undefined) {
      this.#keys = new Map();
      this.partition.atBoundary(() => this.#removeAll());
    }
    this.#keys.set(cacheKey, key);
    // A subscription passes a boundary when a turn ends with nothing pending, so this turn must be looked at.
    this.partition.request.coordinator.turns.touch();
    return true;
  }

  #removeAll(): void {
    const keys = this.#keys ?? [];
    this.#keys = undefined;
    for (const [cacheKey, key] of keys) this.remove(key, cacheKey);
  }
}

/** A key that has yet to be sent will be fetched after any boundary so far. To load it anew would send it twice. */
export const isUnsent = (fetch: Fetch | undefined): boolean => fetch?.batch?.sent === false;
