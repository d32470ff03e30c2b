// Latency against load on random apps, in virtual time. Load is the share of the pool that the baseline needs.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { capacityOf, figure, printTable } from '../tables.js';
import { adopted, queueAlone, readme, shared, strategy, timer } from './contenders.js';
import { atRest, CONNECTIONS, underLoad } from './load.js';
import { loadProfiles } from './profiles.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { check: { type: 'boolean' }, seed: { type: 'string', default: '977' } },
});
for (const name of positionals)
  assert(name in loadProfiles, `"${name}" is not one of ${Object.keys(loadProfiles).join(', ')}.`);
assert(/^[1-9]\d*$/.test(flags.seed), '--seed must be a whole number of 1 or more.');

const seeds = [1, 2, 3].map((n) => Number(flags.seed) * n);
const others = { baseline: shared(), '2 ms timer': timer, SYNC_EXHAUSTION: strategy('SYNC_EXHAUSTION') };
const ours = { CRITICAL_PATH: strategy('CRITICAL_PATH'), 'adopt and share': adopted };
const queued = { 'queue alone': queueAlone, 'queue and plugin': readme };
const loads = flags.check ? [0.6, 1.5] : [0.3, 0.6, 0.9, 1.2, 1.5];
const steps = [
  ...loads.map((load) => ({ label: load, load, connections: CONNECTIONS })),
  { label: '3, no limit on connections', load: 3, connections: Number.POSITIVE_INFINITY },
];
const LIMITS = { median: 1.1, p95: 1.2 };
/** At this many times the load that fills the pool, the queue's latency is held to a multiple of the idle one. */
const OVERLOAD = { load: 4, connections: CONNECTIONS, limit: 2.6 };
const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);

async function measure(contender, profile, rests, { load, connections }) {
  const runs = [];
  for (const [index, seed] of seeds.entries()) {
    const perMs = (load * CONNECTIONS) / rests[index].workMs;
    runs.push(await underLoad(contender, { profile, seed, connections, perMs }));
  }
  return Object.fromEntries(
    Object.keys(LIMITS).map((key) => [key, geometricMean(runs.map((run) => run[key]))]),
  );
}

function breaches(results) {
  return Object.keys(ours).flatMap((name) =>
    Object.entries(LIMITS).flatMap(([key, limit]) => {
      const share = results[name][key] / Math.min(...Object.keys(others).map((other) => results[other][key]));
      return share <= limit ? [] : `${name}'s ${key} is ${share.toFixed(2)}× the best other's`;
    }),
  );
}

const failures = [];
for (const [name, profile] of Object.entries(loadProfiles)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  const rests = [];
  for (const seed of seeds) rests.push(await atRest(others.baseline, { profile, seed }));
  const measured = [];
  for (const step of steps) {
    const results = {};
    for (const [contender, setUp] of Object.entries({ ...others, ...ours, ...(flags.check ? {} : queued) }))
      results[contender] = await measure(setUp, profile, rests, step);
    measured.push(results);
    failures.push(...breaches(results).map((text) => `${name}, load ${step.label}: ${text}`));
  }
  const row = (load, cell) => ({
    load,
    ...Object.fromEntries(Object.keys(measured[0]).map((key) => [key, cell(key)])),
  });
  const limitMs = 3 * geometricMean(rests.map(({ medianMs }) => medianMs));
  printTable(`${name}: median / p95 in ms`, [
    ...steps.map(({ label }, index) =>
      row(label, (key) => Object.values(measured[index][key]).map(figure).join(' / ')),
    ),
    row('capacity', (key) =>
      capacityOf(
        loads.map((rate, index) => ({ rate, ...measured[index][key] })),
        limitMs,
      ),
    ),
  ]);

  const overloaded = [];
  for (const [contender, setUp] of Object.entries(queued)) {
    const result = await measure(setUp, profile, rests, OVERLOAD);
    const shares = Object.keys(LIMITS).map(
      (key) => result[key] / geometricMean(rests.map((rest) => rest[`${key}Ms`])),
    );
    overloaded.push({ contender, 'median / p95': shares.map((share) => `${share.toFixed(2)}×`).join(' / ') });
    if (Math.max(...shares) > OVERLOAD.limit)
      failures.push(`${name}, load ${OVERLOAD.load}: ${contender} takes ${shares}`);
  }
  printTable(`${name}: at load ${OVERLOAD.load}, against the baseline when idle`, overloaded);
}
assert.deepEqual(failures, []);
