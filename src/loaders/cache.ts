import type { AwaitedBatch } from '../tracking/call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { Owners } from './owners.js';

export interface UnansweredBatch extends AwaitedBatch {
  readonly owners: Owners;
  /** Where its function's own loads are made. */
  partition: Partition;
  /** The promise for another owner's load of the key at `index`. `reload` must load that key anew. */
  share(
    index: number,
    owner: Owner | undefined,
    promise: Promise<unknown>,
    reload: () => Promise<unknown>,
  ): Promise<unknown>;
  /** For a projection: asks for these fields too. */
  addFields?(fields: readonly string[], owner: Owner | undefined): void;
}

/** Where a cached promise gets its value from. */
export interface Fetch {
  /** Cleared when the batch has answered. */
  batch: UnansweredBatch | undefined;
  /** Its place among that batch's keys. */
  readonly index: number;
}

/** One load, as a definition's cache keeps it. */
export interface Entry extends Fetch {
  readonly id: unknown;
  readonly promise: Promise<unknown>;
  /** For a projection: the fields that were fetched. An entry serves only loads that need no others. */
  readonly fields: Set<string> | undefined;
  /** An earlier entry for the same key, fetched with other fields. */
  readonly previous: Entry | undefined;
}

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
