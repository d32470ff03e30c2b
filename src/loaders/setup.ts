import type { Observer } from '../dispatch/observer.js';
import type { Timing } from '../dispatch/timing.js';
import type { BatchReason } from '../dispatch/work.js';
import type { Partition } from '../tracking/partition.js';
import type { Profile } from '../tracking/profile.js';

/** What a fetch needs to know of its loader, whether that is a definition or one of the app's DataLoaders. */
export interface LoaderSetup {
  readonly name: string;
  /** What is learnt about it. Loaders that end in one merged function have one. */
  readonly profile: Profile;
  /** For a DataLoader: the profile that it has to itself. */
  readonly ownProfile?: Profile;
  readonly partition: Partition;
  /** Without it, batches go in the coordinator's waves. */
  readonly timing?: Timing;
  readonly maxBatchSize?: number;
  /** Whether its function only hands the keys to another loader, which makes any second tries. */
  readonly forwards?: boolean;
  reportAs?(): BatchReport | undefined;
}

/** Who is told of a fetch, if not its own coordinator's observers, and what they are told instead. */
export interface BatchReport {
  readonly observers: readonly Observer[] | undefined;
  readonly wave?: number;
  readonly reason?: BatchReason;
  readonly openedAt?: number;
}

export const UNREPORTED: BatchReport = { observers: undefined };
