import type { Outlook } from '../outlook.js';
import { type Hold, holdBy, mayFeed, NO_HOLDS, type Situation, type Strategy } from '../strategy.js';
import type { Batch, Work } from '../work.js';
import { fewestCalls } from './fewest-calls.js';
import { syncExhaustion } from './sync-exhaustion.js';

/** How much later than predicted a request may finish for the sake of fewer calls, as a share of its time. */
const TOLERANCE = 0.02;
/** Slack is an estimate, so a batch uses no more of it than this many of its own calls would take. */
const MOST_CALLS = 6;
/** Every decision weighs all pending positions. A query with more than this is left to `SYNC_EXHAUSTION`. */
const MAX_PENDING = 100;
/** Two paths whose times differ by less than this share have the same way to go. */
const SAME = 0.001;

/** Pending work, or a queued batch as it would go on if it left now. */
interface Path {
  /** When its present I/O should answer. */
  readonly answersAt: number;
  readonly outlook: Outlook;
  readonly work?: Work;
}

interface Queued extends Path {
  readonly batch: Batch;
  readonly callMs: number;
  /** The time that its neediest waiter still needs, this call included. */
  readonly needsMs: number;
  /** When its waiters would finish had none of their keys been held. */
  readonly unheldEnd: number;
  readonly isPredictable: boolean;
}

const exhaust = syncExhaustion.begin();
const longestHoldMs = (callMs: number): number => MOST_CALLS * callMs;
const isPredictable = (outlook: Outlook): boolean => outlook.known && outlook.measured;

const neediestFirst = (a: Queued, b: Queued): number => b.needsMs - a.needsMs;

function assess(batch: Batch, now: number): Queued {
  const call = batch.loader.call();
  const outlook = batch.afterAnswer();
  let unheldEnd = 0;
  batch.waiters.forEach((since, waiter) => {
    if (!waiter.deferred) unheldEnd = Math.max(unheldEnd, since + call.ms + waiter.afterAnswer().ms);
  });
  return {
    batch,
    outlook,
    unheldEnd,
    callMs: call.ms,
    answersAt: now + call.ms,
    needsMs: call.ms + outlook.ms,
    isPredictable: isPredictable(call) && isPredictable(outlook),
  };
}

/** Holds a batch for the first path that should feed it in time, or for one whose key makes the wait free. */
function holdFor(
  paths: readonly Path[],
  queued: Queued,
  latestStart: number,
  situation: Situation,
): Hold | undefined {
  const { batch, callMs, needsMs } = queued;
  const since = batch.heldSince ?? situation.now;
  const limit = since + situation.maxWaitMs;
  const until = Math.min(latestStart, since + longestHoldMs(callMs), limit);
  let hold: Hold | undefined;
  for (const { answersAt, outlook, work } of paths) {
    const feed = outlook.feeds.get(batch.loader);
    if (feed === undefined) continue;
    // A key that comes later and has as far to go ends the request later in any case. A sibling's is waited for
    // however long its kind has taken of late, which may be one client's doing.
    const { direct } = feed;
    const isSibling = work !== undefined && batch.waiters.has(work);
    const isFree =
      direct !== undefined &&
      direct.needsMs >= needsMs * (1 - SAME) &&
      (isSibling || answersAt + direct.atMs <= limit);
    const isInTime = situation.now < until && answersAt + feed.soonestMs <= until;
    if (!(isFree || isInTime) || (work !== undefined && !mayFeed(work, batch))) continue;
    const by = work?.kind ?? 'batch';
    if (isFree) return { by };
    hold = { by, until: until < limit ? until : undefined };
  }
  return hold;
}

/** The decisions of one request. */
class Schedule {
  #startedAt: number | undefined;
  /** How much later the request will finish because of holds so far. It comes out of the tolerance. */
  #lostMs = 0;

  decide(situation: Situation): ReadonlyMap<Batch, Hold> {
    const { queue, running, now } = situation;
    this.#startedAt ??= now;
    if (running.size === 0 && queue.length === 1 && queue[0]?.heldSince === undefined) return NO_HOLDS;
    if (running.size + queue.length > MAX_PENDING) return exhaust(situation);
    if (situation.callsQueue) return fewestCalls(situation, longestHoldMs);

    const predicted: Path[] = [];
    const unpredicted: Work[] = [];
    let finish = now;
    let spread = 0;
    for (const work of running) {
      if (work.deferred) continue;
      const outlook = work.outlook();
      const answersAt = now + work.remainingMs(now);
      if (isPredictable(outlook)) predicted.push({ answersAt, outlook, work });
      else unpredicted.push(work);
      finish = Math.max(finish, answersAt + outlook.ms);
      spread = Math.max(spread, outlook.spread);
    }
    const queued = queue.map((batch) => assess(batch, now)).sort(neediestFirst);
    for (const { unheldEnd, outlook } of queued) {
      finish = Math.max(finish, unheldEnd);
      spread = Math.max(spread, outlook.spread);
    }
    const tolerance = Math.max(0, TOLERANCE * (finish - this.#startedAt) - this.#lostMs);

    const holds = new Map<Batch, Hold>();
    let overrun = 0;
    for (const one of queued) {
      const { batch, needsMs } = one;
      let hold = holdBy(one.isPredictable ? unpredicted : running, (work) =>
        syncExhaustion.waitsFor(work, batch),
      );
      if (hold === undefined && one.isPredictable) {
        const since = batch.heldSince ?? now;
        // The less steady the durations, the less of the slack is counted on.
        const slack = (finish + tolerance - needsMs - since) / (1 + 2 * spread);
        // A batch that stays feeds no other, so no two can wait for each other.
        const leaving = queued.filter(
          (other) => other !== one && !holds.has(other.batch) && batch.isReachedBy(other.batch),
        );
        hold = holdFor(predicted.concat(leaving), one, since + slack, situation);
      }
      if (hold !== undefined) holds.set(batch, hold);
      else overrun = Math.max(overrun, now + needsMs - finish);
    }
    this.#lostMs += overrun;
    return holds;
  }
}

/** Holds a batch only within the slack of its path, and only for work that is expected to feed it. */
export const criticalPath: Strategy = {
  reason: 'complete',
  separatesLevels: false,
  timed: true,
  waitsFor: mayFeed,
  begin() {
    const schedule = new Schedule();
    return (situation) => schedule.decide(situation);
  },
};
