// Sets calls and latency against those of plain DataLoaders, on random apps in virtual time.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { printTable } from '../tables.js';
import { chart } from './chart.js';
import { compare } from './compare.js';
import { adopted, queueAlone, readme, strategy, timer } from './contenders.js';
import { profiles } from './profiles.js';

const DEFAULT_SEED = '977';
const STRATEGIES = ['LEVEL_DISPATCHED', 'SYNC_EXHAUSTION', 'CRITICAL_PATH'];
const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    check: { type: 'boolean' },
    chart: { type: 'string' },
    seed: { type: 'string', default: DEFAULT_SEED },
  },
});
for (const name of positionals)
  assert(name in profiles, `"${name}" is not one of ${Object.keys(profiles).join(', ')}.`);
assert(/^[1-9]\d*$/.test(flags.seed), '--seed must be a whole number of 1 or more.');
assert(!flags.check || flags.seed === DEFAULT_SEED, 'The limits of --check are those of the default seed.');

const seeds = Array.from({ length: 12 }, (_, n) => Number(flags.seed) * (n + 1));
const ours = (names) => Object.fromEntries(names.map((name) => [name, strategy(name)]));
const dataLoaders = { 'adopt and share': adopted, 'queue and plugin': readme };
const contenders = flags.check
  ? { ...ours(STRATEGIES.slice(1)), ...dataLoaders }
  : { '2 ms timer': timer, ...ours(STRATEGIES), 'queue alone': queueAlone, ...dataLoaders };

function breaches(results, { mostCalls, spread }, operations) {
  const {
    CRITICAL_PATH: path,
    SYNC_EXHAUSTION: sync,
    'adopt and share': share,
    'queue and plugin': queued,
  } = results;
  return [
    ["the queue's calls against share's", queued.calls / share.calls, 1.15],
    ["the queue's mean against share's", queued.mean / share.mean, 1.02],
    ['CRITICAL_PATH calls', path.calls, mostCalls[operations]],
    ['CRITICAL_PATH mean', path.mean, 1.05],
    ['CRITICAL_PATH p95', path.p95, spread ? 1.25 : 1.15],
    ['CRITICAL_PATH futile', path.futile, 0.03],
    ['SYNC_EXHAUSTION calls', sync.calls, mostCalls[operations] + 0.02],
    ['SYNC_EXHAUSTION futile', sync.futile, 0.03],
  ].flatMap(([what, value, limit]) =>
    value <= limit ? [] : `${what} is ${value.toFixed(3)}, over ${limit}`,
  );
}

const rows = [];
const failures = [];
for (const [name, profile] of Object.entries(profiles)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  for (const operations of [1, 5]) {
    const results = await compare(contenders, { profile, operations, seeds });
    for (const [contender, figures] of Object.entries(results))
      rows.push({ profile: name, operations, contender, ...figures });
    if (flags.check)
      failures.push(
        ...breaches(results, profile, operations).map((text) => `${name}, ${operations}: ${text}`),
      );
  }
}

const cell = ({ calls, mean, p95, futile }) =>
  `${[calls, mean, p95].map((value) => value.toFixed(2)).join(' / ')} / ${(100 * futile).toFixed(0)}%`;
const table = new Map();
for (const row of rows) {
  const title = `${row.profile}, ${row.operations}`;
  table.set(title, { 'profile, operations': title, ...table.get(title), [row.contender]: cell(row) });
}
printTable('Calls / mean latency / p95 latency / slower for nothing', [...table.values()]);
if (!flags.check && positionals.length === 0) {
  const sizes = [Number.POSITIVE_INFINITY, 20, 10, 5];
  const limited = Object.fromEntries(
    sizes.map((maxBatchSize) => [
      `maxBatchSize ${maxBatchSize}`,
      strategy('CRITICAL_PATH', { maxBatchSize }),
    ]),
  );
  const results = await compare(limited, {
    profile: { ...profiles.database, perKey: 0.05 },
    operations: 5,
    seeds,
  });
  printTable(
    "Where each key adds 5% to its call's time",
    Object.entries(results).map(([name, figures]) => ({
      CRITICAL_PATH: name,
      'calls / mean / p95 / slower for nothing': cell(figures),
    })),
  );
}
if (flags.chart) writeFileSync(flags.chart, chart(rows));
assert.deepEqual(failures, []);
