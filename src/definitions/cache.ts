import type { Fetch } from '../loaders/fetch.js';

/** One load, as a definition's cache keeps it. */
export interface Entry {
  readonly id: unknown;
  readonly promise: Promise<unknown>;
  /** Cleared when the fetch has answered. */
  fetch: Fetch | undefined;
  /** Its place among that fetch's keys. */
  readonly index: number;
  /** For a projection: the fields that were fetched. An entry serves only loads that need no others. */
  readonly fields: Set<string> | undefined;
  /** An earlier entry for the same key, fetched with other fields. */
  readonly previous: Entry | undefined;
  /** Whether a resolver has primed it. */
  readonly isPrimed?: boolean;
}

/** A key that has yet to be sent will be fetched after any boundary so far. To load it anew would send it twice. */
export const isUnsent = (entry: Entry | undefined): boolean => entry?.fetch?.batch.sent === false;

export interface Cache {
  get(id: unknown): Entry | undefined;
  set(id: unknown, entry: Entry): unknown;
  delete(id: unknown): unknown;
  clear(): void;
}

/** What DataLoader's `cacheMap` option takes: a `Map`, or an LRU cache, of promises. */
export interface CacheMap {
  get(key: never): unknown;
  set(key: never, promise: never): unknown;
  delete(key: never): unknown;
  clear(): unknown;
}
