// Drives the load. Every contender's server runs in another process, and they take turns.
import assert from 'node:assert/strict';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { ARRIVAL_CONTENDERS, measureArrivals } from './arrivals.js';
import { launch } from './client.js';
import { BASELINE, contenders, heatsFor, README, SHARE, STRATEGIES } from './contenders/index.js';
import { seed } from './database.js';
import { figure, median, print, printTable, ratio } from './tables.js';
import { arrivals, scalings, workloads } from './workloads.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    check: { type: 'boolean' },
    chart: { type: 'string' },
    'no-peers': { type: 'boolean' },
    only: { type: 'string', multiple: true },
    runs: { type: 'string', default: '5' },
    starts: { type: 'string', default: '3' },
    'warm-up': { type: 'string', default: '1' },
  },
});
const known = [...Object.keys(workloads), ...Object.keys(arrivals), ...Object.keys(scalings)];
for (const name of positionals) assert(known.includes(name), `"${name}" is not one of ${known.join(', ')}.`);
for (const name of flags.only ?? [])
  assert(name in contenders, `"${name}" is not one of ${Object.keys(contenders).join('; ')}.`);
assert(Number(flags.runs) >= 1, '--runs must be 1 or more.');
const starts = flags.check ? 1 : Number(flags.starts);
assert(starts >= 1, '--starts must be 1 or more.');
const warmUpFactor = Number(flags['warm-up']);
assert(warmUpFactor > 0, '--warm-up must be a factor above 0.');
// A machine that stalls would otherwise split batches, and fail the check of their number.
const maxWaitMs = flags.check ? 10_000 : undefined;
const ROUNDS = 10;
const OURS = [BASELINE, README, 'CRITICAL_PATH'];

/** Runs `use` on fresh servers, several times over, since two starts of one program can be optimised differently. */
async function withServers(names, setting, bodies, use, times = starts) {
  for (let start = 0; start < times; start++) {
    const servers = await Promise.all(names.map((name) => launch(name, { ...setting, maxWaitMs })));
    for (const body of bodies.slice(0, 5)) {
      const results = [];
      for (const server of servers) results.push(JSON.parse(await server.post(body)));
      results.forEach((result, index) => {
        assert.deepEqual(result, results[0], `"${names[index]}" gave another result than the baseline.`);
      });
    }
    await use(servers);
    await Promise.all(servers.map((server) => server.stop()));
  }
}

async function checkCounts(servers, { title, clients, global, loads: expected }, bodies) {
  const loads = {};
  for (const { name, drive } of servers) {
    await drive(bodies, { clients: 16, limit: 64 });
    // The median, because the order in which batches answer varies.
    const counts = [];
    for (const body of bodies.slice(0, 5)) {
      const slice = await (global ? drive(bodies, { clients, limit: 128 }) : drive([body], { limit: 1 }));
      counts.push(slice.loads / slice.sent);
    }
    loads[name] = median(counts);
  }
  const ours = STRATEGIES.map((name) => loads[name]);
  if (global) assert(Math.max(...ours) <= 0.2 * loads[BASELINE], `${title}: ${JSON.stringify(loads)}`);
  else assert(ours[0] <= expected[0] && ours[1] === expected[1], `${title}: ${JSON.stringify(loads)}`);
  // Its batches depend on durations, so it is held to what the baseline needs.
  for (const name of ['CRITICAL_PATH', README, SHARE])
    assert(loads[name] <= loads[BASELINE], `${title}: ${JSON.stringify(loads)}`);
  console.log(`${title}: equal results, loader statements ${JSON.stringify(loads)}`);
}

/** One sample from many short slices. Costs are totals over requests, so that rare collections count too. */
function combine(slices) {
  const total = (cost) => slices.reduce((sum, slice) => sum + slice[cost], 0);
  const each = (cost) => total(cost) / total('sent');
  const latencies = slices.flatMap((slice) => slice.latencies);
  return {
    latencies,
    statements: each('statements'),
    loads: each('loads'),
    cpuMs: each('cpuMs'),
    throughput: 1000 / each('elapsedMs'),
  };
}

/** A slice inherits background work from the one before, so no server may always follow the same other. */
const shuffled = (items) =>
  items
    .map((item) => [Math.random(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);

/** Lets the servers take turns at `phases`, and gives each server's combined sample of each phase. */
async function interleave(servers, phases) {
  const slices = new Map(servers.map(({ name }) => [name, phases.map(() => [])]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { name, drive } of shuffled(servers)) {
      for (const [index, [bodies, load]] of phases.entries())
        slices.get(name)[index].push(await drive(bodies, load));
    }
  }
  return [...slices].map(([name, ofPhases]) => [name, ofPhases.map(combine)]);
}

const bodiesOf = ({ body }) => Array.from({ length: 512 }, (_, n) => JSON.stringify(body(n)));

async function measure(workload, names) {
  const { title, clients = 16, warmUpMs = 6000, sliceMs = 250, global } = workload;
  const bodies = bodiesOf(workload);
  const samples = Object.fromEntries(names.map((name) => [name, []]));

  await withServers(names, workload, bodies, async (servers) => {
    // The heat of the rivals is checked for equal results alone.
    if (flags.check) return names.includes(README) && checkCounts(servers, workload, bodies);
    await interleave(servers, [[bodies, { clients, ms: (warmUpMs * warmUpFactor) / ROUNDS }]]);
    const phases = [
      [bodies, { ms: 80 }],
      [bodies, { clients, ms: sliceMs }],
    ];
    for (const [name, [idle, loaded]] of await interleave(servers, phases)) {
      const { statements, loads } = global ? loaded : idle;
      samples[name].push({
        ...loaded,
        statements,
        loads,
        idleMs: median(idle.latencies),
      });
    }
  });
  if (flags.check) return;

  const series = (name, key) => samples[name].map((sample) => sample[key]);
  const cell = (name, key) =>
    name === BASELINE ? figure(median(series(name, key))) : ratio(series(name, key), series(BASELINE, key));
  const row = (name) => ({
    contender: name,
    'loader / all statements': ['loads', 'statements']
      .map((key) => +median(series(name, key)).toFixed(2))
      .join(' / '),
    'idle median ms': cell(name, 'idleMs'),
    'requests/s': cell(name, 'throughput'),
    'CPU ms': cell(name, 'cpuMs'),
  });
  printTable(title, names.map(row));
}

async function scale(what, { size, body }) {
  const bodies = [size, size * 10].map((n) => JSON.stringify(body(n)));
  const samples = Object.fromEntries(OURS.map((name) => [name, { ms: [[], []], bytes: [[], []] }]));
  await withServers(OURS, { inMemory: true }, bodies, async (servers) => {
    if (flags.check) return;
    await interleave(servers, [[bodies, { ms: 150 }]]);
    for (const [name, sizes] of await interleave(
      servers,
      bodies.map((text) => [[text], { ms: 200 }]),
    )) {
      for (const step of [0, 1]) samples[name].ms[step].push(1000 / sizes[step].throughput);
    }
    for (const { name, ask, post } of servers) {
      for (const step of [0, 1]) {
        await ask('startProbe');
        await post(bodies[step]);
        samples[name].bytes[step].push(await ask('endProbe'));
      }
    }
  });
  return OURS.map((name) => {
    const { ms, bytes } = samples[name];
    return flags.check
      ? undefined
      : {
          grown: `${what}, ${size} to ${size * 10}`,
          contender: name,
          'ms, small / large': ms.map((values) => figure(median(values))).join(' / '),
          time: ratio(ms[1], ms[0]),
          'live heap': ratio(bytes[1], bytes[0]),
        };
  });
}

const postgres = (await seed()).split(' ')[0];
print(
  `\n${cpus().length} × ${cpus()[0].model}, Node ${process.version}, PostgreSQL ${postgres}, Yoga ${process.env.YOGA ?? 5}`,
);
const chosen = (record) =>
  Object.entries(record).filter(([name]) => positionals.length === 0 || positionals.includes(name));
for (const [, workload] of chosen(workloads)) {
  if (workload.oldNode && !process.env.OLD_NODE)
    console.log(`\nSkipped, for want of Node 20: ${workload.title}`);
  else for (const names of heatsFor(workload, flags)) await measure(workload, names);
}
for (const [name, setting] of flags.check ? [] : chosen(arrivals)) {
  const bodies = bodiesOf(setting.workload);
  const names = ARRIVAL_CONTENDERS.filter((one) => one === BASELINE || (flags.only?.includes(one) ?? true));
  const options = { runs: Number(flags.runs), chart: name === 'singleArrivals' && flags.chart };
  await withServers(
    names,
    setting.workload,
    bodies,
    (servers) => measureArrivals(servers, bodies, setting, options),
    1,
  );
}
const rows = [];
for (const [what, scaling] of chosen(scalings)) rows.push(...(await scale(what, scaling)));
if (rows.length > 0 && !flags.check) printTable('Ten times the size, in memory', rows);
