export const BASELINE = 'shared per request';
/** The baseline in a second process. Its distance from 1.00× is the noise of a run. */
const CONTROL = 'the same again';
const ONE_CONTEXT = 'shared, context built once';
const TIMER = 'shared, 2 ms timer';
export const STRATEGIES = ['SYNC_EXHAUSTION', 'LEVEL_DISPATCHED', 'CRITICAL_PATH'];
export const README = 'CRITICAL_PATH, adopt and share';
const JIT = 'CRITICAL_PATH, graphql-jit';
const PEERS = ['Mercurius', 'Grafast'];

// Imported on demand, so that a contender's process holds no other's framework.
const yoga = () => import('./yoga.js');

export const contenders = {
  [BASELINE]: async (setting) => (await yoga()).shared(setting),
  [CONTROL]: (setting) => contenders[BASELINE](setting),
  [ONE_CONTEXT]: async (setting) => (await yoga()).sharedWithContext(setting),
  [TIMER]: async (setting) =>
    (await yoga()).shared(setting, { batchScheduleFn: (dispatch) => setTimeout(dispatch, 2) }),
  Mercurius: async (setting) => (await import('./mercurius.js')).mercuriusServer(setting),
  Grafast: async (setting) => (await import('./grafast.js')).grafastServer(setting),
  [README]: async (setting) => (await yoga()).readme(setting),
  [JIT]: async (setting) => (await yoga()).plugin({ ...setting, jit: true }, 'CRITICAL_PATH'),
  ...Object.fromEntries(
    STRATEGIES.map((name) => [name, async (setting) => (await yoga()).plugin(setting, name)]),
  ),
};

/** Who runs a workload. A variant of another only sets the plugin's cost against the baseline's. */
export function contendersFor({ session, inMemory, global, isVariant }, { check, 'no-peers': noPeers }) {
  const peers = isVariant || noPeers ? [] : PEERS;
  const others = [
    ...(session ? [ONE_CONTEXT] : []),
    ...(inMemory || global || noPeers ? [] : [TIMER]),
    ...peers,
  ];
  const fewer = global ? ['SYNC_EXHAUSTION', 'CRITICAL_PATH'] : ['CRITICAL_PATH'];
  const ours = check || !(inMemory || global) ? STRATEGIES : fewer;
  return [
    BASELINE,
    ...(isVariant ? [] : [CONTROL]),
    ...others,
    ...ours,
    README,
    ...(isVariant && inMemory ? [] : [JIT]),
  ];
}
