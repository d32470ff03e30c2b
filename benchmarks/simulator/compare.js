// Sends the same requests to several set-ups of random apps, and sets calls and latency against the baseline's.
import { deepStrictEqual } from 'node:assert';
import { makeApp } from './app.js';
import { io, timed } from './clock.js';
import { mapValues, serve, shared } from './contenders.js';

const WARM_UP = 16;
const MEASURED = 10;
const sum = (values) => values.reduce((a, b) => a + b, 0);

/** `futile` is the share of requests that got over 5% slower and saved no call. */
export async function compare(contenders, { profile, operations, seeds }) {
  const all = { baseline: shared(), ...contenders };
  const samples = mapValues(all, () => []);
  for (const seed of seeds) {
    const app = makeApp(seed, profile);
    let started = 0;
    const context = () => io(1 + 0.4 * started++).then(() => ({}));
    const servers = mapValues(all, (contender) => serve(app, contender, context));
    for (let round = -WARM_UP; round < MEASURED; round++) {
      const request = app.nextRequest(operations);
      let expected;
      for (const [name, post] of Object.entries(servers)) {
        app.state.calls = started = 0;
        const { value, ms } = await timed(() => post(request));
        expected ??= value;
        deepStrictEqual(value, expected, `${name} gave another result than the baseline.`);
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
