import { type Strategy, some } from '../strategy.js';
import type { Batch, WorkKind } from '../work.js';

/** Releases one level at a time, once every resolver of that level has been called. */
export const levelDispatched: Strategy = {
  reason: 'level',
  separatesLevels: true,
  skipsDeadEnds: false,
  holds(queue, running) {
    // Deferred keys wait for their level too, but a level that only they are on holds no other.
    const lowest = (batches: readonly Batch[]): number =>
      batches.reduce((level, batch) => Math.min(level, batch.level), Number.POSITIVE_INFINITY);
    const urgent = queue.filter((batch) => batch.leadsOn);
    const level = lowest(urgent.length > 0 ? urgent : queue);

    const awaitsSiblings = (batch: Batch): boolean =>
      batch.hasLateKeys && batch.followsOutsideWork && running.outsideWork.size > 0;
    const siblingsRunning = queue.some((batch) => batch.level <= level && awaitsSiblings(batch));
    let levelHeldBy: WorkKind | undefined;
    if (some(running.batch, (batch) => batch.leadsOn)) levelHeldBy = 'batch';
    else if (some(running.outsideWork, (work) => work.leadsOn && work.level < level))
      levelHeldBy = 'outsideWork';

    return (batch) => {
      if (batch.level > level) return levelHeldBy ?? (siblingsRunning ? 'outsideWork' : 'batch');
      return awaitsSiblings(batch) ? 'outsideWork' : levelHeldBy;
    };
  },
};
