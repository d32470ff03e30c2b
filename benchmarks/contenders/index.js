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

/** Each server keeps ten connections, and PostgreSQL allows 100 by default. */
const MOST_SERVERS = 9;

/**
 * Who runs a workload, in one heat or two, each with the baseline. A variant of another workload only sets the
 * plugin's cost against the baseline's.
 */
export function heatsFor({ session, inMemory, global, isVariant }, { check, 'no-peers': noPeers }) {
  const rivals = [...(inMemory || global || noPeers ? [] : [TIMER]), ...(isVariant || noPeers ? [] : PEERS)];
  const fewer = global ? ['SYNC_EXHAUSTION', 'CRITICAL_PATH'] : ['CRITICAL_PATH'];
  const main = [
    BASELINE,
    ...(isVariant ? [] : [CONTROL]),
    ...(session ? [ONE_CONTEXT] : []),
    ...(check || !(inMemory || global) ? STRATEGIES : fewer),
    README,
    ...(isVariant && inMemory ? [] : [JIT]),
  ];
  return main.length + rivals.length <= MOST_SERVERS
    ? [[...main, ...rivals]]
    : [main, [BASELINE, 'CRITICAL_PATH', JIT, ...rivals]];
}
