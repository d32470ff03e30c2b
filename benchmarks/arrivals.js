// Requests arrive at random at rising rates, and each contender's capacity is read from its latencies.
import { writeFileSync } from 'node:fs';
import { BASELINE, QUEUE, README, SHARE } from './contenders/index.js';
import { loadChart } from './load-chart.js';
import { capacityOf, figure, median, printTable, quantile } from './tables.js';

export const ARRIVAL_CONTENDERS = [
  BASELINE,
  'Mercurius',
  QUEUE,
  README,
  SHARE,
  'SYNC_EXHAUSTION',
  'CRITICAL_PATH',
];
/** A contender whose p95 is this many times the limit is not sent more. */
const HOPELESS = 2;

/** One run through all rates. Capacity is the highest at which the p95 is within three times the baseline's idle median. */
async function sweep(servers, bodies, { rates, stepMs }, seed) {
  const idleMs = {};
  for (const { name, drive } of servers) idleMs[name] = median((await drive(bodies, { ms: 600 })).latencies);
  const limitMs = 3 * idleMs[BASELINE];
  const steps = Object.fromEntries(servers.map(({ name }) => [name, []]));
  for (const rate of rates) {
    for (const { name, arrive } of servers) {
      if (steps[name].at(-1)?.p95 > HOPELESS * limitMs) continue;
      const latencies = await arrive(bodies, { perSecond: rate, ms: stepMs, seed });
      steps[name].push({ rate, median: median(latencies), p95: quantile(latencies, 0.95) });
    }
  }
  return { idleMs, limitMs, steps, capacity: (name) => capacityOf(steps[name], limitMs) };
}

export async function measureArrivals(servers, bodies, setting, { runs: count, chart }) {
  const { title, clients } = setting.workload;
  for (const { drive } of servers) await drive(bodies, { clients, ms: 4000 });
  const runs = [];
  for (let seed = 0; seed < count; seed++) runs.push(await sweep(servers, bodies, setting, seed));

  const row = (label, cell) => ({
    'requests/s': label,
    ...Object.fromEntries(servers.map(({ name }) => [name, cell(name)])),
  });
  const cellAt = (index) => (name) => {
    const reached = runs.flatMap(({ steps }) => steps[name][index] ?? []);
    if (reached.length <= runs.length / 2) return '';
    return ['median', 'p95'].map((key) => figure(median(reached.map((step) => step[key])))).join(' / ');
  };
  const capacity = (name) => {
    const [low, middle, high] = [0, 0.5, 1].map((q) =>
      quantile(
        runs.map((run) => run.capacity(name)),
        q,
      ),
    );
    return `${middle} (${low}–${high})`;
  };
  printTable(
    `Random arrivals, median / p95 in ms, as medians of ${count} runs: ${title.replace(/ and \d+ clients/, '')}`,
    [
      row('one at a time', (name) => figure(median(runs.map(({ idleMs }) => idleMs[name])))),
      ...setting.rates.map((rate, index) => row(rate, cellAt(index))),
      row('capacity', capacity),
    ],
  );
  if (!chart) return;
  const middle = runs.toSorted((a, b) => a.capacity(README) - b.capacity(README))[
    Math.floor(runs.length / 2)
  ];
  const lines = {
    'Yoga with DataLoader': BASELINE,
    Mercurius: 'Mercurius',
    'Yoga with the queue and plugin': README,
  };
  const series = Object.entries(lines).map(([label, name]) => ({ label, steps: middle.steps[name] }));
  writeFileSync(chart, loadChart(series, middle.limitMs));
}
