export const BASELINE = 'shared per request';
/** The baseline in a second process. Its distance from 1.00× is the noise of a run. */
const CONTROL = 'the same again';
const ONE_CONTEXT = 'shared, context built once';
const TIMER = 'shared, 2 ms timer';
export const STRATEGIES = ['SYNC_EXHAUSTION', 'LEVEL_DISPATCHED', 'CRITICAL_PATH'];
export const QUEUE = 'queue alone';
export const README = 'queue and plugin';
const README_JIT = 'queue and plugin, graphql-jit';
export const SHARE = 'CRITICAL_PATH, adopt and share';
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
  [QUEUE]: async (setting) => (await yoga()).queueAlone(setting),
  [README]: async (setting) => (await yoga()).readme(setting),
  [README_JIT]: (setting) => contenders[README]({ ...setting, jit: true }),
  [SHARE]: async (setting) => (await yoga()).sharing(setting),
  [JIT]: async (setting) => (await yoga()).plugin({ ...setting, jit: true }, 'CRITICAL_PATH'),
  ...Object.fromEntries(
    STRATEGIES.map((name) => [name, async (setting) => (await yoga()).plugin(setting, name)]),
  ),
};

/** Each server keeps ten connections, and PostgreSQL allows 100 by default. */
const MOST_SERVERS = 9;

/**
 * Who runs a workload, in one heat or more, each with the baseline. A variant of another workload only sets the
 * plugin's cost against the baseline's. `only` names contenders, to leave out the others.
 */
export function heatsFor({ session, inMemory, global, isVariant }, { check, 'no-peers': noPeers, only }) {
  const fewer = global ? ['SYNC_EXHAUSTION', 'CRITICAL_PATH'] : ['CRITICAL_PATH'];
  const withPeers = !(isVariant && inMemory) && !noPeers;
  const names = [
    ...[QUEUE, README, SHARE],
    ...(check || !(inMemory || global) ? STRATEGIES : fewer),
    ...(withPeers ? [README_JIT, PEERS[0]] : []),
    ...(isVariant || check ? [] : [CONTROL]),
    ...(session ? [ONE_CONTEXT] : []),
    ...(isVariant && inMemory ? [] : [JIT]),
    ...(inMemory || global || noPeers ? [] : [TIMER]),
    ...(isVariant || noPeers ? [] : [PEERS[1]]),
  ].filter((name) => only?.includes(name) ?? true);
  const heats = [];
  while (names.length > 0) heats.push([BASELINE, ...names.splice(0, MOST_SERVERS - 1)]);
  return heats;
}
