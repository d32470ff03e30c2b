// Sends a scenario's traffic to its app, and notes what every operation was given.
import { runInThisContext } from 'node:vm';
import { drawnApp, loadAside, MAX_WAIT_MS } from './drawn-app.js';
import { io, range } from './io.js';
import { eventStream, payloads } from './server.js';

/** Jest gives tests a copy of `process`, which hears of no rejection. */
const realProcess = runInThisContext('process');

const selection = (fields) =>
  fields
    .map(
      ({ name, loader, id, below }, index) =>
        `f${index}: ${name}(loader: "${loader}", id: ${id}) { user id version ${selection(below)} }`,
    )
    .join(' ');

const documents = {
  query: ({ fields }) => `{ ${selection(fields)} }`,
  mutation({ changes }) {
    const roots = changes.map(
      ({ id, isRelayed, below }, index) =>
        `c${index}: change(id: ${id}, isRelayed: ${isRelayed}) { versions ${selection(below)} }`,
    );
    return `mutation { ${roots.join(' ')} }`;
  },
  subscription: ({ ids, filters, fields }) =>
    `subscription { changes(ids: [${ids}], filters: ${filters}) { versions ${selection(fields)} } }`,
};

/** Gives the results of each operation: one, or one per event. */
async function exchange(app, operations, signal) {
  const bodies = operations.map((operation) => {
    const { type, name, user, early } = operation;
    return { query: documents[type](operation), extensions: { name, user, early } };
  });
  if (operations[0].type !== 'subscription') {
    const results = await app.post(bodies.length === 1 ? bodies[0] : bodies, { signal });
    return [results].flat().map((result) => [result]);
  }
  const events = [];
  for await (const event of payloads(await app.send(bodies[0], { ...eventStream, signal }))) {
    if (signal.aborted) break;
    events.push(event);
  }
  return [events];
}

/** Gives the request's operations, each with its `results` unless the client left first. */
async function sendRequest(app, request, name) {
  const operations = request.operations.map((operation, index) => ({
    ...operation,
    name: `${name}.${index}`,
    user: app.scenario.userPerOperation ? operation.user : request.user,
    mayDisconnect: request.disconnectsAfter !== null,
  }));
  await io(request.startsAfter);
  const controller = new AbortController();
  const { signal } = controller;
  const outcomes = [exchange(app, operations, signal)];
  if (request.disconnectsAfter !== null)
    outcomes.push(io(request.disconnectsAfter).then(() => controller.abort()));
  const results = await Promise.race(outcomes).catch((error) => {
    if (!signal.aborted) throw error;
  });
  return operations.map((one, index) => ({ ...one, results: signal.aborted ? undefined : results[index] }));
}

async function loadOutside(app, { user, startsAfter, ...early }, name) {
  await io(startsAfter);
  app.early[name] = await loadAside(app.loadersFor(user), user, early);
  return { type: 'outside', name, user, early, results: [] };
}

async function sendWave(app, { requests, outside }, number) {
  const versions = { ann: app.db.versionsOf('ann'), bob: app.db.versionsOf('bob') };
  const sent = requests.map((request, index) => sendRequest(app, request, `${number}.${index}`));
  if (outside) sent.push(loadOutside(app, outside, `${number}.outside`));
  const operations = (await Promise.all(sent)).flat();
  // The operations of a client that has left may still be running.
  for (let quietTurns = 0; quietTurns < 5; await io()) quietTurns = app.db.pending === 0 ? quietTurns + 1 : 0;
  return { versions, operations };
}

/** The plugin follows a field closely only in its first 16 operations. */
function warmUp(app) {
  const fields = (below) => ['now', 'later', 'second'].map((name) => ({ name, loader: 'row', id: 0, below }));
  const [now, ...others] = fields([]);
  const operation = { type: 'query', user: 'early bird', fields: [{ ...now, below: fields([]) }, ...others] };
  return exchange(
    app,
    range(18).map(() => operation),
  );
}

async function sendAll(app) {
  if (app.scenario.isWarm) await warmUp(app);
  const waves = [];
  for (const wave of app.scenario.waves) waves.push(await sendWave(app, wave, waves.length));
  return waves;
}

/** Moves the fake clock by 1 ms per turn until `work` has settled. Gives the longest time without any I/O. */
async function runClock(db, work) {
  let isOver = false;
  Promise.allSettled([work]).then(() => {
    isOver = true;
  });
  let idleMs = 0;
  let longestIdleMs = 0;
  while (!isOver) {
    await io();
    jest.advanceTimersByTime(1);
    idleMs = db.pending === 0 ? idleMs + 1 : 0;
    longestIdleMs = Math.max(longestIdleMs, idleMs);
    if (idleMs > 3 * MAX_WAIT_MS) throw new Error('A request hangs.');
  }
  return longestIdleMs;
}

/** Runs a scenario, under a fake clock. Without a strategy, it runs on the plain app. */
export async function play(scenario, strategy) {
  const app = drawnApp(scenario, strategy);
  const unhandled = [];
  const jestListeners = realProcess.listeners('unhandledRejection');
  realProcess.removeAllListeners('unhandledRejection');
  realProcess.on('unhandledRejection', (error) => unhandled.push(String(error)));
  try {
    const sent = sendAll(app);
    const longestIdleMs = await runClock(app.db, sent);
    return { app, waves: await sent, unhandled, longestIdleMs };
  } finally {
    jest.clearAllTimers();
    realProcess.removeAllListeners('unhandledRejection');
    for (const listener of jestListeners) realProcess.on('unhandledRejection', listener);
  }
}
