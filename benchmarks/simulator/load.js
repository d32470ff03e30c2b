// Requests arrive at random, and the calls of their loaders share one pool of connections.
import { quantile } from '../tables.js';
import { makeApp } from './app.js';
import { io, timed } from './clock.js';
import { serve } from './contenders.js';

export const CONNECTIONS = 10;
const OPERATIONS = 5;
const WARM_UP = 40;
const REQUESTS = 150;
/** The first of the requests meet a queue that is still building up. */
const UNMEASURED = 30;

function pool(size) {
  const waiting = [];
  let free = size;
  async function call(ms) {
    if (free === 0) await new Promise((resolve) => waiting.push(resolve));
    else free--;
    call.busyMs += ms;
    await io(ms);
    if (waiting.length > 0) waiting.shift()();
    else free++;
  }
  return Object.assign(call, { busyMs: 0 });
}

async function warmServer(contender, { profile, seed, connections }) {
  const call = pool(connections);
  const app = makeApp(seed, profile, call);
  const post = serve({ ...app, connections: Math.min(connections, Number.MAX_SAFE_INTEGER) }, contender);
  async function request() {
    const start = performance.now();
    await post(app.nextRequest(OPERATIONS));
    return performance.now() - start;
  }
  const idleMs = [];
  for (let n = 0; n < WARM_UP; n++) idleMs.push((await timed(request)).value);
  return { app, request, idleMs, workMs: call.busyMs / WARM_UP };
}

/** On a quiet server: the connection time that a request takes, and its latencies. */
export async function atRest(contender, { profile, seed }) {
  const { workMs, idleMs } = await warmServer(contender, { profile, seed, connections: CONNECTIONS });
  return { workMs, medianMs: quantile(idleMs, 0.5), p95Ms: quantile(idleMs, 0.95) };
}

/** Sends `perMs` requests a millisecond, on average. */
export async function underLoad(contender, { perMs, ...setting }) {
  const { app, request } = await warmServer(contender, setting);
  app.state.calls = 0;
  let state = setting.seed;
  function random() {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return (state >>> 8) / 2 ** 24;
  }
  const { value } = await timed(async () => {
    const all = [];
    for (let n = 0; n < REQUESTS; n++) {
      all.push(request());
      await io(-Math.log(1 - random()) / perMs);
    }
    return Promise.all(all);
  });
  const times = value.slice(UNMEASURED);
  return { calls: app.state.calls / REQUESTS, median: quantile(times, 0.5), p95: quantile(times, 0.95) };
}
