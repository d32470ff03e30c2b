// Sends the same requests to several set-ups of random apps, and sets calls and latency against the baseline's.
import { deepStrictEqual } from 'node:assert';
import { createRequire } from 'node:module';
import { makeApp } from './app.js';
import { io, timed } from './clock.js';

// From the repository's root, so that it needs none of the benchmark's packages.
const require = createRequire(new URL('../../package.json', import.meta.url));
const DataLoader = require('dataloader');
const { createSchema, createYoga } = require('graphql-yoga');
const { batchLoader, useBatchDispatch } = require('envelop-batch-dispatch');

const WARM_UP = 16;
const MEASURED = 10;
const mapValues = (record, map) => Object.fromEntries(Object.entries(record).map(([k, v]) => [k, map(v)]));
const sum = (values) => values.reduce((a, b) => a + b, 0);

/** Each of these turns an app into a plugin. */
export const shared = (options) => (app) => ({
  onRequestParse({ serverContext }) {
    serverContext.loaders = mapValues(app.sources, (fn) => new DataLoader(fn, options));
  },
});
export const timer = shared({ batchScheduleFn: (dispatch) => setTimeout(dispatch, 2) });
export const strategy = (name) => (app) =>
  useBatchDispatch({ strategy: name, loaders: mapValues(app.sources, (fn) => batchLoader(fn)) });

/** `futile` is the share of requests that got over 5% slower and saved no call. */
export async function compare(contenders, { profile, operations, seeds }) {
  const all = { baseline: shared(), ...contenders };
  const samples = mapValues(all, () => []);
  for (const seed of seeds) {
    const app = makeApp(seed, profile);
    let started = 0;
    const context = () => io(1 + 0.4 * started++).then(() => ({}));
    const servers = mapValues(all, (plugin) =>
      createYoga({
        schema: createSchema(app),
        context,
        logging: false,
        batching: true,
        plugins: [plugin(app)],
      }),
    );
    for (let round = -WARM_UP; round < MEASURED; round++) {
      const body = JSON.stringify(app.nextRequest(operations));
      const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body };
      let expected;
      for (const [name, yoga] of Object.entries(servers)) {
        app.state.calls = started = 0;
        const { value, ms } = await timed(async () =>
          (await yoga.fetch('http://localhost/graphql', init)).json(),
        );
        expected ??= value;
        deepStrictEqual(value, expected, `${name} gave another result than the baseline.`);
        if (value.some((result) => result.errors)) throw new Error(`${name} gave errors.`);
        if (round >= 0) samples[name].push({ ms, calls: app.state.calls });
      }
    }
  }
  const { baseline, ...others } = samples;
  return mapValues(others, (runs) => {
    const slowdowns = runs.map(({ ms }, n) => ms / baseline[n].ms);
    return {
      calls: sum(runs.map((run) => run.calls)) / sum(baseline.map((run) => run.calls)),
      mean: sum(slowdowns) / runs.length,
      p95: slowdowns.toSorted((a, b) => a - b)[Math.floor(runs.length * 0.95)],
      futile:
        runs.filter((run, n) => run.calls >= baseline[n].calls && slowdowns[n] > 1.05).length / runs.length,
    };
  });
}
