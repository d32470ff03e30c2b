// Requests arrive at random at rising rates, and each contender's capacity is read from its latencies.
import { writeFileSync } from 'node:fs';
import { BASELINE, README } from './contenders/index.js';
import { loadChart } from './load-chart.js';
import { capacityOf, figure, median, printTable, quantile } from './tables.js';

export const ARRIVAL_CONTENDERS = [BASELINE, 'Mercurius', 'SYNC_EXHAUSTION', 'CRITICAL_PATH', README];
const RATES = [20, 40, 50, 60, 70, 80, 90, 100, 110, 120, 130, 140, 160];
const STEP_MS = 4000;
/** A contender whose p95 is this many times the limit is not sent more. */
const HOPELESS = 4;

export async function measureArrivals(servers, bodies, { title, clients }, chartFile) {
  const idleMs = {};
  for (const { name, drive } of servers) {
    await drive(bodies, { clients, ms: 3000 });
    idleMs[name] = median((await drive(bodies, { ms: 1500 })).latencies);
  }
  const limitMs = 3 * idleMs[BASELINE];
  const steps = new Map(servers.map(({ name }) => [name, []]));
  for (const rate of RATES) {
    for (const { name, arrive } of servers) {
      const own = steps.get(name);
      if (own.at(-1)?.p95 > HOPELESS * limitMs) continue;
      const latencies = await arrive(bodies, { perSecond: rate, ms: STEP_MS });
      own.push({ rate, median: median(latencies), p95: quantile(latencies, 0.95) });
    }
  }
  const row = (label, cell) => ({
    'requests/s': label,
    ...Object.fromEntries([...steps].map(([name, own]) => [name, cell(own, name)])),
  });
  const cellAt = (index) => (own) =>
    own[index] ? `${figure(own[index].median)} / ${figure(own[index].p95)}` : '';
  printTable(`Random arrivals, median / p95 in ms: ${title}`, [
    row('one at a time', (_, name) => figure(idleMs[name])),
    ...RATES.map((rate, index) => row(rate, cellAt(index))),
    row('capacity', (own) => capacityOf(own, limitMs)),
  ]);
  const lines = { 'Yoga with DataLoader': BASELINE, Mercurius: 'Mercurius', 'Yoga with the plugin': README };
  const series = Object.entries(lines).map(([label, name]) => ({ label, steps: steps.get(name) }));
  if (chartFile) writeFileSync(chartFile, loadChart(series, limitMs));
}
