import type { Observer } from '../dispatch/observer.js';
import type { Timing } from '../dispatch/timing.js';
import type { BatchReason } from '../dispatch/work.js';
import type { Activity } from '../tracking/activity.js';
import type { AwaitedBatch, Owner } from '../tracking/owner.js';
import type { Profile } from '../tracking/profile.js';
import type { LoaderDefaults } from './options.js';
import type { LoaderEnv, Source } from './source.js';

/** Where loader instances live. */
export interface Host {
  readonly activity: Activity;
  readonly defaults: LoaderDefaults | undefined;
  env(): LoaderEnv;
  /** Has a cache emptied for mutations and events. */
  addCache(cache: { clearAll(): unknown }): void;
  /** Loads for which this gives different values share no batch. */
  readonly isolateBy: (() => unknown) | undefined;
  /** The owner of a load that is being made. */
  owner(): Owner | undefined;
}

export interface UnansweredBatch extends AwaitedBatch {
  /** The promise for one more load of the key at `index`. `reload` must load that key anew. */
  share(
    index: number,
    asker: object | undefined,
    promise: Promise<unknown>,
    reload: () => Promise<unknown>,
  ): Promise<unknown>;
  isOnlyFor(asker: object | undefined, index: number): boolean;
  /** For a projection: asks for these fields too. */
  addFields?(fields: readonly string[], asker: object | undefined): void;
}

/** One load, as a cache keeps it. */
export interface Entry {
  readonly id: unknown;
  readonly promise: Promise<unknown>;
  /** Cleared when the batch has answered. */
  batch: UnansweredBatch | undefined;
  /** Its place among that batch's keys. */
  readonly index: number;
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

/** What any loader's batches need to know of it. */
export interface BatchSetup {
  readonly name: string;
  readonly profile: Profile;
  readonly host: Host;
  /** Without it, batches go in the coordinator's waves. */
  readonly timing?: Timing;
  reportAs?(): BatchReport | undefined;
}

/** How one instance of a definition works. */
export interface LoaderSetup extends BatchSetup {
  readonly source: Source;
  /** Without it, nothing is cached. */
  createCache?(): Cache;
  readonly cacheKeyFn?: (key: unknown) => unknown;
  /** Compare the results of `cacheKeyFn` by identity instead of by structure. */
  readonly byIdentity?: boolean;
  readonly maxBatchSize?: number;
  readonly timeoutMs?: number;
}

/** Who is told of a batch, if not its own coordinator's observers, and what they are told instead. */
export interface BatchReport {
  readonly observers: readonly Observer[] | undefined;
  readonly wave?: number;
  readonly reason?: BatchReason;
  readonly openedAt?: number;
}
