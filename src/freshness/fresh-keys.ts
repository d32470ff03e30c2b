import { isFetch } from '../loaders/owners.js';
import { currentCall } from '../tracking/current-call.js';
import type { Partition } from '../tracking/partition.js';

/** What a resolver primes is its own word on the row. What a batch function primes, it may have read before the write. */
export const isResolverPriming = (): boolean => !isFetch(currentCall()?.owner);

/**
 * Keeps a mutation or an event from reading old values out of a cache that is the app's own. Such a cache may
 * serve the whole process, so it is never emptied. Instead, the first load of a key after a boundary passes over
 * what the cache holds, and the next boundary removes the keys that were loaded since.
 */
export class FreshKeys {
  /** By cache key. */
  #keys: Map<unknown, unknown> | undefined = undefined;
  /** The cache keys whose values a resolver has primed. They stay for the payload of a mutation. */
  readonly #primed = new Set<unknown>();

  constructor(
    private readonly partition: Partition,
    private readonly remove: (key: unknown, cacheKey: unknown) => void,
  ) {}

  has(cacheKey: unknown): boolean {
    return this.#keys?.has(cacheKey) === true;
  }

  /** Notes a load or `prime` of a key. Says whether what is cached for it is from before the boundary. */
  renew(key: unknown, cacheKey: unknown): boolean {
    if (!this.partition.hasPassedBoundary || this.has(cacheKey)) return false;
    this.#note(key, cacheKey);
    // A subscription passes a boundary when a turn ends with nothing pending, so this turn must be looked at.
    this.partition.request.coordinator.turns.touch();
    return true;
  }

  /** The cache has a new value for a key that `renew` has been told of. */
  noteStored(cacheKey: unknown, isPrimed: boolean): void {
    if (isPrimed && isResolverPriming()) this.#primed.add(cacheKey);
    else this.#primed.delete(cacheKey);
  }

  /** The app has taken a key, or with none all keys, out of the cache. */
  noteCleared(...cacheKeys: unknown[]): void {
    for (const cacheKey of cacheKeys.length > 0 ? cacheKeys : [...(this.#keys?.keys() ?? [])]) {
      this.#keys?.delete(cacheKey);
      this.#primed.delete(cacheKey);
    }
  }

  #note(key: unknown, cacheKey: unknown): void {
    if (this.#keys === undefined) {
      this.#keys = new Map();
      this.partition.atBoundary((keepsPrimed) => this.#removeAll(keepsPrimed));
    }
    this.#keys.set(cacheKey, key);
  }

  #removeAll(keepsPrimed: boolean): void {
    const keys = this.#keys ?? [];
    this.#keys = undefined;
    if (!keepsPrimed) this.#primed.clear();
    for (const [cacheKey, key] of keys) {
      if (this.#primed.has(cacheKey)) this.#note(key, cacheKey);
      else this.remove(key, cacheKey);
    }
  }
}
