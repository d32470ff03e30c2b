import type { Outlook } from '../outlook.js';
import { type Hold, holdBy, type Situation } from '../strategy.js';
import type { Batch } from '../work.js';
import { syncExhaustion } from './sync-exhaustion.js';

interface Queued {
  readonly batch: Batch;
  readonly callMs: number;
  readonly outlook: Outlook;
  /** How much longer it may stay. */
  readonly spareMs: number;
  /** How soon it can leave. */
  leavesInMs: number;
  /** How many batches feed it that have no place in the order yet. */
  feeders: number;
}

/** How soon `first` should bring a key for `second`, if it should while that can still wait. */
function feedsIn(first: Queued, second: Queued): number | undefined {
  const feed = first.outlook.feeds.get(second.batch.loader);
  if (feed === undefined || first === second || !first.outlook.known) return undefined;
  if (second.batch.isFull || !second.batch.isReachedBy(first.batch)) return undefined;
  const ms = first.leavesInMs + first.callMs + feed.soonestMs;
  return ms <= second.spareMs && !second.batch.hasUnknownWaiter ? ms : undefined;
}

const needsMs = ({ callMs, outlook }: Queued): number => callMs + outlook.ms;

/** Each batch after those that feed it. Of batches that feed each other, first the one with the longest way to go. */
function inFeedingOrder(batches: readonly Queued[]): Queued[] {
  const left = batches.toSorted((a, b) => needsMs(b) - needsMs(a));
  for (const one of left) for (const other of left) if (feedsIn(other, one) !== undefined) one.feeders++;
  const ordered: Queued[] = [];
  while (left.length > 0) {
    const unfed = left.findIndex(({ feeders }) => feeders === 0);
    const next = left.splice(Math.max(0, unfed), 1)[0] as Queued;
    ordered.push(next);
    for (const one of left) if (feedsIn(next, one) !== undefined) one.feeders--;
  }
  return ordered;
}

/**
 * For a server whose calls queue, where each call that is saved shortens every request's wait.
 * Batches leave one after another, in the order in which they feed each other, rather than side by side.
 */
export function fewestCalls(
  { queue, running, now, maxWaitMs }: Situation,
  longestHoldMs: (callMs: number) => number,
): ReadonlyMap<Batch, Hold> {
  const holds = new Map<Batch, Hold>();
  for (const batch of queue) {
    const hold = holdBy(running, (work) => syncExhaustion.waitsFor(work, batch));
    if (hold !== undefined) holds.set(batch, hold);
  }
  if (holds.size === queue.length || queue.length === 1) return holds;

  const open: Queued[] = [];
  // A batch stays only for one that is decided, so no two can wait for each other.
  const decided: Queued[] = [];
  for (const batch of queue) {
    const by = holds.get(batch)?.by;
    // The resolver that holds it may be awaiting the very batch that would wait for it.
    if (by === 'outsideWork') continue;
    const callMs = batch.loader.call().ms;
    // Not bounded by `maxWaitMs`: `callMs` includes the queue, and to stop waiting as that grows would grow it further.
    const until = (batch.heldSince ?? now) + longestHoldMs(callMs);
    const outlook = batch.afterAnswer();
    const leavesInMs = by === undefined ? 0 : callMs;
    (by ? decided : open).push({ batch, callMs, outlook, spareMs: until - now, leavesInMs, feeders: 0 });
  }
  for (const one of inFeedingOrder(open)) {
    for (const other of decided) {
      const ms = feedsIn(other, one);
      if (ms === undefined) continue;
      one.leavesInMs = holds.has(one.batch) ? Math.min(one.leavesInMs, ms) : ms;
      // No straggler is to blame if this runs out, so it is a deadline.
      holds.set(one.batch, { by: 'batch', until: (one.batch.heldSince ?? now) + maxWaitMs });
    }
    decided.push(one);
  }
  return holds;
}
