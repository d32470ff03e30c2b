import type { Outlook } from '../outlook.js';
import { type Hold, holdBy, mayFeed, NO_HOLDS, type Situation, type Strategy } from '../strategy.js';
import type { Batch, Work } from '../work.js';

function waitsFor(work: Work, batch: Batch): boolean {
  return (work.kind === 'batch' || batch.followsOutsideWork) && mayFeed(work, batch);
}

function decide({ queue, running, held }: Situation): ReadonlyMap<Batch, Hold> {
  if (running.size === 0 && held.size === 0) return NO_HOLDS;
  const holds = new Map<Batch, Hold>();
  for (const batch of queue) {
    const hold = holdBy(running, (work) => waitsFor(work, batch));
    if (hold !== undefined) holds.set(batch, hold);
  }
  // The path that a batch has waited for may need a load on the way. To leave with that load would waste the wait.
  const leaving = queue.filter((batch) => !holds.has(batch) && !held.has(batch));
  for (const [batch, { by }] of held) {
    if (by === 'operation' || holds.has(batch) || batch.hasUnknownWaiter) continue;
    if (leaving.some((other) => isKnownToFeed(other.afterAnswer(), batch) && batch.isReachedBy(other)))
      holds.set(batch, { by: 'batch' });
  }
  return holds;
}

const isKnownToFeed = ({ known, feeds }: Outlook, { loader }: Batch): boolean => known && feeds.has(loader);

/** Releases keys of every level together, once no path that may lead to their loader can go further. */
export const syncExhaustion: Strategy = {
  reason: 'exhausted',
  separatesLevels: false,
  timed: false,
  waitsFor,
  begin: () => decide,
};
