import { LRUCache } from 'lru-cache';
import { type Cache, type Entry, isUnsent } from '../definitions/cache.js';

export interface CacheLimits {
  readonly max: number;
  readonly ttlMs: number;
}

/** Bounds an `LRUCache` by its number of entries. Its own `max` would set aside the memory for all at once. */
export const boundedTo = (max: number): { maxSize: number; sizeCalculation(): number } => ({
  maxSize: max,
  sizeCalculation: (): number => 1,
});

const SWEEP_EVERY = 256;

/** One fetch of one key. */
interface Flight {
  readonly entry: Entry;
  /** The instance that began it. */
  readonly fetcher: object;
  readonly openedAt: number;
  /** The time as of which its value is true. */
  since: number;
}

/** When a load may join a fetch that is under way. */
export interface JoinRules {
  /** After this long the fetch has timed out, even if the timer that should say so was lost. */
  readonly withinMs: number;
  readonly onlyUnsent: boolean;
}

/**
 * The cache of a global loader. A fetch in flight is kept apart from the bounded values, so that eviction
 * cannot cause a second fetch. It joins them only if it succeeds and its key was not cleared meanwhile.
 */
export class GlobalCache {
  /** Oldest first. */
  readonly #flights = new Map<unknown, Flight>();
  readonly #values: LRUCache<NonNullable<unknown>, Entry> | undefined;

  /** Without limits it keeps no values, and only shares fetches in flight. */
  constructor(
    private readonly limits: CacheLimits | undefined,
    private readonly rules: JoinRules,
  ) {
    // A resolution of 0 reads the clock every time, where the default would start a timer to remember it.
    const clock = { ttlResolution: 0, perf: { now: () => performance.now() } };
    this.#values = limits && new LRUCache({ ...boundedTo(limits.max), ttl: limits.ttlMs, ...clock });
  }

  /** The cache of one instance. It has every value, but only that instance's own fetches. */
  view(): Cache {
    const view: Cache = {
      get: (id) => this.#joinable(id, view) ?? this.getSettled(id),
      set: (id, entry) => this.#takeOff(id, entry, view),
      delete: (id) => this.delete(id),
      clear: () => this.clear(),
    };
    return view;
  }

  getSettled(id: unknown): Entry | undefined {
    return this.#values?.get(id as object);
  }

  /** The value in flight for `id` comes from a store, where it has already aged by `ms`. */
  age(id: unknown, ms: number): void {
    const flight = this.#flights.get(id);
    if (flight !== undefined) flight.since = Math.min(flight.since, performance.now() - ms);
  }

  delete(id: unknown): void {
    this.#flights.delete(id);
    this.#values?.delete(id as object);
  }

  clear(): void {
    this.#flights.clear();
    this.#values?.clear();
  }

  #joinable(id: unknown, fetcher: object): Entry | undefined {
    const flight = this.#flights.get(id);
    if (flight?.fetcher !== fetcher || performance.now() - flight.openedAt > this.rules.withinMs)
      return undefined;
    return this.rules.onlyUnsent && !isUnsent(flight.entry) ? undefined : flight.entry;
  }

  #takeOff(id: unknown, entry: Entry, fetcher: object): void {
    const now = performance.now();
    if (this.#flights.size % SWEEP_EVERY === SWEEP_EVERY - 1) this.#sweep(now);
    const flight = { entry, fetcher, openedAt: now, since: now };
    this.#flights.delete(id);
    this.#flights.set(id, flight);
    const land = (): boolean => this.#flights.get(id) === flight && this.#flights.delete(id);
    entry.promise.then(() => {
      if (!land() || this.limits === undefined) return;
      // Age counts from before the fetch, so no value is served later than `ttlMs` after it was read.
      const ttl = Math.floor(flight.since + this.limits.ttlMs - performance.now());
      if (ttl > 0) this.#values?.set(id as object, { ...entry, fetch: undefined }, { ttl });
    }, land);
  }

  /** Forgets the fetches that will never end, such as those of a Workers request that ended first. */
  #sweep(now: number): void {
    for (const [id, { openedAt }] of this.#flights) {
      if (now - openedAt <= this.rules.withinMs) return;
      this.#flights.delete(id);
    }
  }
}
