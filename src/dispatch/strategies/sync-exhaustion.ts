import { type Strategy, some } from '../strategy.js';

/** Releases keys of every level together, once no path can go further without them. */
export const syncExhaustion: Strategy = {
  reason: 'exhausted',
  separatesLevels: false,
  skipsDeadEnds: true,
  holds(_queue, running) {
    const moreKeysInFlight = some(running.batch, (batch) => batch.leadsOn);
    return (batch) => {
      if (batch.followsOutsideWork && running.outsideWork.size > 0) return 'outsideWork';
      return moreKeysInFlight ? 'batch' : undefined;
    };
  },
};
