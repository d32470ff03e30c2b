import { canHold, type Hold, holdBy, mayFeed, type Situation, type Strategy } from '../strategy.js';
import { type Batch, NO_LEVEL, type Work } from '../work.js';

function waitsFor(work: Work, batch: Batch): boolean {
  const isAbove = work.kind === 'batch' || (work.level < batch.level && work.hasChildren);
  if (isAbove) {
    const mayBeShared = batch.hasLateKeys || batch.hasNestedKeys;
    return canHold(work, batch) && !(mayBeShared && work.mayAwait(batch)) && work.isWorthWaitingFor(batch);
  }
  return work.level === batch.level && batch.hasLateKeys && batch.followsOutsideWork && mayFeed(work, batch);
}

function decide({ queue, running }: Situation): ReadonlyMap<Batch, Hold> {
  // Deferred keys wait for their level too, but a level that only they are on holds no other.
  const urgent = queue.filter((batch) => !batch.deferred);
  let level = Number.POSITIVE_INFINITY;
  for (const batch of urgent.length > 0 ? urgent : queue)
    if (batch.level !== NO_LEVEL) level = Math.min(level, batch.level);

  const holds = new Map<Batch, Hold>();
  let levelHold: Hold | undefined;
  for (const batch of queue) {
    const hold = batch.level > level ? undefined : holdBy(running, (work) => waitsFor(work, batch));
    if (hold !== undefined) holds.set(batch, hold);
    levelHold ??= hold;
  }
  for (const batch of queue) {
    if (batch.level > level && !batch.hasUnknownWaiter) holds.set(batch, levelHold ?? { by: 'batch' });
  }
  return holds;
}

/** Releases one level at a time, once every resolver of that level has been called. */
export const levelDispatched: Strategy = {
  reason: 'level',
  separatesLevels: true,
  timed: false,
  waitsFor,
  begin: () => decide,
};
