import type { Observer } from '../dispatch/observer.js';
import type { Timing } from '../dispatch/timing.js';
import type { BatchReason } from '../dispatch/work.js';
import type { Partition } from '../tracking/partition.js';
import type { Profile } from '../tracking/profile.js';
import type { Cache } from './cache.js';
import type { LoaderEnv, Source } from './source.js';

/** What any loader's batches need to know of it. */
export interface BatchSetup {
  readonly name: string;
  readonly profile: Profile;
  readonly partition: Partition;
  /** Without it, batches go in the coordinator's waves. */
  readonly timing?: Timing;
  readonly maxBatchSize?: number;
  reportAs?(): BatchReport | undefined;
}

/** How one instance of a definition works. */
export interface LoaderSetup extends BatchSetup {
  readonly source: Source;
  /** Whether anything is cached. */
  readonly caches: boolean;
  /** Makes a cache that may outlive the request, to be used in place of a `Map` outside transactions. */
  lastingCache?(): Cache;
  /** What its function gets in place of an operation's context and signal. */
  env?(): LoaderEnv;
  readonly cacheKeyFn?: (key: unknown) => unknown;
  /** Compare the results of `cacheKeyFn` by identity instead of by structure. */
  readonly byIdentity?: boolean;
  readonly timeoutMs?: number;
}

/** Who is told of a batch, if not its own coordinator's observers, and what they are told instead. */
export interface BatchReport {
  readonly observers: readonly Observer[] | undefined;
  readonly wave?: number;
  readonly reason?: BatchReason;
  readonly openedAt?: number;
}

export const UNREPORTED: BatchReport = { observers: undefined };
