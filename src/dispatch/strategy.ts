import type { Batch, BatchReason, Work, WorkKind } from './work.js';

/** The state of a request at the end of a turn. */
export interface Situation {
  readonly queue: readonly Batch[];
  readonly running: ReadonlySet<Work>;
  /** The queued batches that the last decision held. */
  readonly held: ReadonlyMap<Batch, Hold>;
  readonly maxWaitMs: number;
  /** Zero unless the strategy is timed. */
  readonly now: number;
  /** Whether the server's calls wait for a connection or for the CPU. Measured only if the strategy is timed. */
  readonly callsQueue: boolean;
}

/** Why a batch stays, and if not for as long as `maxWaitMs` allows, until when. */
export interface Hold {
  readonly by: WorkKind;
  readonly until?: number;
}

/** Gives the queued batches that are to stay. The others leave. */
export type Decide = (situation: Situation) => ReadonlyMap<Batch, Hold>;

/** Chooses the batches of the next wave. The coordinator waits for operations and bounds every wait. */
export interface Strategy {
  readonly reason: BatchReason;
  /** Whether keys of different levels go in different batches. */
  readonly separatesLevels: boolean;
  /** Whether it decides by durations. Otherwise none is measured. */
  readonly timed: boolean;
  /** Whether `work` can be a reason to hold `batch`. When a wait runs out, this tells who kept it waiting. */
  waitsFor(work: Work, batch: Batch): boolean;
  /** Starts on one request. */
  begin(): Decide;
}

export const NO_HOLDS: ReadonlyMap<Batch, Hold> = new Map();

/** For loaders that belong to no request: everything goes once the microtasks have drained. */
export const neverHold: Strategy = {
  reason: 'exhausted',
  separatesLevels: false,
  timed: false,
  waitsFor: () => false,
  begin: () => () => NO_HOLDS,
};

/** What every strategy asks first. A key of unknown origin may be the very thing that `work` waits for. */
export function canHold(work: Work, batch: Batch): boolean {
  return !work.dismissed && !batch.hasUnknownWaiter && !work.deferred;
}

/** Whether waiting for `work` could add a key to `batch`. */
export function mayFeed(work: Work, batch: Batch): boolean {
  return (
    canHold(work, batch) &&
    !work.mayAwait(batch) &&
    work.outlook().mayFeed(batch.loader) &&
    work.reaches(batch) &&
    work.isWorthWaitingFor(batch)
  );
}

/** Of thousands of aliases only the oldest are asked, or the decisions would cost the square of their number. */
const MAX_ASKED = 128;

/** The hold that running work puts on a batch. Where both kinds hold it, outside work is named. */
export function holdBy(running: Iterable<Work>, holds: (work: Work) => boolean): Hold | undefined {
  let hold: Hold | undefined;
  let asked = 0;
  for (const work of running) {
    if (++asked > MAX_ASKED) break;
    if (work.kind === hold?.by || !holds(work)) continue;
    hold = { by: work.kind };
    if (work.kind === 'outsideWork') break;
  }
  return hold;
}
