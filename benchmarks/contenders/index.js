export const BASELINE = 'shared per request';
/** The baseline in a second process. Its distance from 1.00× is the noise of a run. */
export const CONTROL = 'the same again';
export const TIMER = 'shared, 2 ms timer';
export const STRATEGIES = ['SYNC_EXHAUSTION', 'LEVEL_DISPATCHED', 'CRITICAL_PATH'];

// Imported on demand, so that a contender's process holds no other's framework.
const yoga = () => import('./yoga.js');

export const contenders = {
  [BASELINE]: async (setting) => (await yoga()).shared(setting),
  [CONTROL]: (setting) => contenders[BASELINE](setting),
  'per operation': async (setting) => (await yoga()).perOperation(setting),
  [TIMER]: async (setting) =>
    (await yoga()).shared(setting, { batchScheduleFn: (dispatch) => setTimeout(dispatch, 2) }),
  Mercurius: async (setting) => (await import('./mercurius.js')).mercuriusServer(setting),
  Grafast: async (setting) => (await import('./grafast.js')).grafastServer(setting),
  ...Object.fromEntries(
    STRATEGIES.map((name) => [name, async (setting) => (await yoga()).plugin(setting, name)]),
  ),
};
