// What the call queue itself costs, as one thing grows tenfold. Its function answers at once, from memory.
import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { figure, median, printTable } from './tables.js';

// From the repository's root, so that it needs none of the benchmark's packages.
const { createCallQueue } = createRequire(new URL('../package.json', import.meta.url))(
  'envelop-batch-dispatch/queue',
);

const RUNS = 9;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const growths = {
  callers: [5000, (callers) => ({ callers })],
  'callers, each with other arguments': [2000, (callers) => ({ callers, areApart: true })],
  'keys of each of 20 callers': [1000, (keys) => ({ keys })],
  'items in each row, for 20 callers': [1000, (items) => ({ items })],
};

function liveHeap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** All callers ask in one turn. Gives the time until all have their values, and the memory that is then in use. */
async function measure({ callers = 20, keys = 2, items = 2, areApart }) {
  const rowOf = (id) => ({ id, at: new Date(id), items: times(items, (n) => ({ n })) });
  const rows = createCallQueue().merge((ids) => ids.map(rowOf), { maxBatchSize: Number.POSITIVE_INFINITY });
  // Until its turn has ended, the last run's answers are still alive.
  await nextTurn();
  const before = liveHeap();
  const start = performance.now();
  const answers = await Promise.all(
    times(callers, (caller) =>
      rows(
        times(keys, (key) => caller + key),
        areApart && caller,
      ),
    ),
  );
  return { ms: performance.now() - start, bytes: liveHeap() - before, answers: answers.length };
}

const table = [];
for (const [what, [size, settingOf]] of Object.entries(growths)) {
  const runs = [];
  for (let run = 0; run < RUNS; run++)
    runs.push([await measure(settingOf(size)), await measure(settingOf(size * 10))]);
  const growth = (key) => `${median(runs.map(([small, large]) => large[key] / small[key])).toFixed(1)}×`;
  table.push({
    grown: `${what}, ${size} to ${size * 10}`,
    'ms, small / large': [0, 1].map((step) => figure(median(runs.map((run) => run[step].ms)))).join(' / '),
    time: growth('ms'),
    'live heap': growth('bytes'),
  });
}
printTable('The call queue at ten times the size', table);
