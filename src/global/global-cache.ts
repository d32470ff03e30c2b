import { LRUCache } from 'lru-cache';
import type { Cache, Entry } from '../loaders/setup.js';

export interface CacheLimits {
  readonly max: number;
  readonly ttlMs: number;
}

/**
 * The cache of a global loader. A fetch in flight is kept apart from the bounded values, so that eviction
 * cannot cause a second fetch. It joins them only if it succeeds and its key was not cleared meanwhile.
 */
export class GlobalCache implements Cache {
  readonly #inFlight = new Map<unknown, { entry: Entry; since: number }>();
  readonly #values: LRUCache<NonNullable<unknown>, Entry> | undefined;

  /** Without limits it keeps no values, and only shares fetches in flight. */
  constructor(private readonly limits: CacheLimits | undefined) {
    // A resolution of 0 reads the clock every time, where the default would start a timer to remember it.
    const clock = { ttlResolution: 0, perf: { now: () => performance.now() } };
    this.#values = limits && new LRUCache({ max: limits.max, ttl: limits.ttlMs, ...clock });
  }

  get(id: unknown): Entry | undefined {
    return this.#inFlight.get(id)?.entry ?? this.getSettled(id);
  }

  getSettled(id: unknown): Entry | undefined {
    return this.#values?.get(id as object);
  }

  set(id: unknown, entry: Entry): void {
    const flight = { entry, since: performance.now() };
    this.#inFlight.set(id, flight);
    const land = (): boolean => this.#inFlight.get(id) === flight && this.#inFlight.delete(id);
    entry.promise.then(() => {
      // Age counts from before the fetch, so no value is served later than `ttlMs` after it was read.
      const ttl = Math.floor(flight.since + (this.limits?.ttlMs ?? 0) - performance.now());
      if (land() && ttl > 0) this.#values?.set(id as object, { ...entry, batch: undefined }, { ttl });
    }, land);
  }

  /** The value in flight for `id` comes from a store, where it has already aged by `ms`. */
  age(id: unknown, ms: number): void {
    const flight = this.#inFlight.get(id);
    if (flight !== undefined) flight.since = Math.min(flight.since, performance.now() - ms);
  }

  delete(id: unknown): void {
    this.#inFlight.delete(id);
    this.#values?.delete(id as object);
  }

  clear(): void {
    this.#inFlight.clear();
    this.#values?.clear();
  }
}
