// What an app may rely on, whatever its timing. Each rule gives a sentence for every breach in one run of a scenario.
import { MAX_WAIT_MS } from './drawn-app.js';
import { parseKey } from './drawn-loaders.js';
import { BROKEN, POISON } from './drawn-scenario.js';

const idsIn = (fields = []) => fields.flatMap(({ id, below }) => [id, ...idsIn(below)]);
const readsPoison = ({ early, fields, changes = [], filters, ids }) =>
  [early?.ids, idsIn(fields), changes.map(({ below }) => idsIn(below)), filters && ids]
    .flat(2)
    .includes(POISON);

/**
 * Whether DataLoader alone could put a good key of this operation in one call with a poisoned key. It depends on
 * timing whether it does, so either outcome is right.
 */
function mayBePoisoned(scenario, waves, waveIndex, operation, loader) {
  const { lifetime, row, relay } = scenario;
  if (row.dispatch.batch === false) return false;
  if (lifetime === 'operation') return readsPoison(operation);
  // A failed call's keys leave the cache, but `relay` gets that failure as a value, and keeps it.
  const since = loader === 'relay' && relay.cache ? 0 : waveIndex;
  return waves
    .slice(since, waveIndex + 1)
    .flatMap(({ operations }) => operations)
    .some((other) => readsPoison(other) && (lifetime === 'module' || other.user === operation.user));
}

/** Each load whose outcome is known: a row or an error's message. Below a write, `versions` are those just after it. */
function* loadsOf(app, operation) {
  const { type, name, early, fields, changes, results = [] } = operation;
  for (const [index, outcome] of (app.early[name] ?? []).entries())
    yield { at: early.place ?? type, loader: early.loader, id: early.ids[index], outcome };
  for (const { data, errors = [] } of results) {
    function* walk(selected, parent, path, versions) {
      for (const [index, { loader, id, below }] of selected.entries()) {
        const at = [...path, `f${index}`];
        const row = parent?.[`f${index}`];
        const error = errors.find((one) => String(one.path ?? at) === String(at));
        yield { at: at.join('.'), loader, id, outcome: row ?? error?.message ?? 'nothing', versions };
        if (row) yield* walk(below, row, at, versions);
      }
    }
    const walkChange = (selected, alias) => walk(selected, data?.[alias], [alias], data?.[alias]?.versions);
    if (type === 'query') yield* walk(fields, data, []);
    else if (type === 'subscription') yield* walkChange(fields, 'changes');
    else for (const [index, { below }] of changes.entries()) yield* walkChange(below, `c${index}`);
  }
}

function* allLoads({ app, waves }) {
  for (const [index, wave] of waves.entries()) {
    for (const operation of wave.operations) {
      for (const load of loadsOf(app, operation)) {
        const isAtRisk = mayBePoisoned(app.scenario, waves, index, operation, load.loader);
        const text = `${operation.type} ${operation.name} got ${JSON.stringify(load.outcome)} at ${load.at}`;
        yield { ...load, user: operation.user, before: wave.versions[operation.user], isAtRisk, text };
      }
    }
  }
}

function* wrongValues(run) {
  const { lifetime, clearsOnWrite, row, relay } = run.app.scenario;
  for (const { id, user, loader, outcome, before, isAtRisk, text } of allLoads(run)) {
    if (outcome === 'poisoned' && isAtRisk) continue;
    const error = { [BROKEN]: 'broken', [POISON]: 'poisoned' }[id];
    if (error ? outcome !== error : outcome.id !== id || outcome.user !== user)
      yield `${text}, for ${user}:${id}`;
    const isCached = row.cache || (loader === 'relay' && relay.cache);
    const mayBeOld = lifetime !== 'operation' && isCached && !clearsOnWrite;
    if (!mayBeOld && outcome.version < before[id]) yield `${text}, which is older than its request`;
  }
}

function* wrongCalls({ app: { db, scenario } }) {
  const written = new Set();
  for (const { name, keys } of db.calls) {
    const { cache, dispatch } = name.startsWith('relay') ? scenario.relay : scenario.row;
    const text = `${name} was called with ${keys}`;
    // A scheduler keeps a batch open for some turns, in which the app may clear a key and load it again.
    const mayRepeat = !cache || (dispatch.scheduler && scenario.clearsOnWrite);
    if (!mayRepeat && new Set(keys).size < keys.length) yield `${text}: a key twice`;
    if (keys.length > (dispatch.batch === false ? 1 : dispatch.maxBatchSize)) yield `${text}: too many keys`;
    const users = new Set(keys.map((key) => parseKey(key).user));
    if (scenario.lifetime !== 'module' && users.size > 1) yield `${text}: two users`;
    if (name !== 'write') continue;
    if (keys.some((key) => written.has(key))) yield `${text}: a write is repeated`;
    for (const key of keys) written.add(key);
  }
}

/** The rules that hold with and without the plugin. */
export const breaches = (run) => [
  ...wrongValues(run),
  ...wrongCalls(run),
  ...run.unhandled.map((error) => `nothing handled ${error}`),
];

/** The rules that only the plugin promises. */
export function* pluginBreaches(run) {
  for (const { id, outcome, versions, text } of allLoads(run))
    if (outcome.version < versions?.[id]) yield `${text}, after version ${versions[id]} was written`;
  if (run.app.reasons.some((reason) => reason.startsWith('maxWait'))) yield 'a batch waited out maxWaitMs';
  if (run.longestIdleMs > MAX_WAIT_MS / 2) yield `a request stood still for ${run.longestIdleMs} ms`;
}

/** The responses that timing cannot change, apart from their versions and the order of their errors. */
export function settledResponses({ app: { scenario }, waves }) {
  const timeless = (name, value) => {
    if (name === 'errors') return value.map((error) => JSON.stringify(error)).sort();
    return name.startsWith('version') ? undefined : value;
  };
  return waves.flatMap(({ operations }, index) =>
    operations
      .filter((one) => !one.mayDisconnect && !mayBePoisoned(scenario, waves, index, one, 'relay'))
      .map(({ name, results }) => ({ name, results: JSON.parse(JSON.stringify(results, timeless)) })),
  );
}
