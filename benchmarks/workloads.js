import { USERS } from './database.js';

/** The nth of a fixed sequence of ids that jumps around the tables. */
const id = (n) => 1 + ((n * 7919) % (USERS - 200));
const one = (selection, n) => ({ query: `query ($id: Int!) { ${selection} }`, variables: { id: id(n) } });

const selections = [
  'user(id: $id) { name posts { title comments { body } } }',
  'post(id: $id) { title author { name team { name } } }',
  'post(id: $id) { title comments { body author { name team { name } } } }',
  'user(id: $id) { name team { name } posts { title author { name } } }',
  'post(id: $id) { author { name posts { title comments { body } } } }',
  'comment(id: $id) { body author { name team { name } } }',
  'comment(id: $id) { body post { title author { name } } }',
  'comment(id: $id) { author { name posts { title } } }',
  'comment(id: $id) { post { title comments { body author { name } } } }',
  'user(id: $id) { posts { comments { body author { name } } } }',
];
const mixed = (n) => selections.map((selection, index) => one(selection, n * 10 + index));
/** The same operations, one to a request. */
const unbatched = (n) => one(selections[n % selections.length], n);
const single = (n) => one('user(id: $id) { name team { name } }', n);
const wide = (count) => (n) =>
  one(`users(from: $id, count: ${count}) { name posts { title author { name } } }`, n);

/**
 * `body` gives the nth request. `loads` is for `--check`, in loader statements per request: the most for
 * `SYNC_EXHAUSTION`, whose batches depend on the order of answers, and the exact number for `LEVEL_DISPATCHED`.
 */
export const workloads = {
  singlePooled: {
    title: 'One operation per request, with 5 ms on each of 10 connections and 96 clients',
    holdMs: 5,
    body: unbatched,
    clients: 96,
    sliceMs: 500,
    loads: [3, 3],
  },
  singleLocal: {
    title: 'One operation per request, on the local database with 96 clients',
    body: unbatched,
    clients: 96,
    loads: [3, 3],
  },
  session: {
    title: '10 mixed operations, context runs one SQL query',
    session: true,
    body: mixed,
    loads: [15, 15],
  },
  mixed: { title: '10 mixed operations, sync context', body: mixed, loads: [15, 15] },
  checked: {
    title: '20 items, one SQL check before each load',
    body: (n) =>
      one('users(from: $id, count: 20) { name checkedPosts { title author { name team { name } } } }', n),
    loads: [3, 3],
  },
  wide: { title: '100 users × 5 posts × author, in memory', inMemory: true, body: wide(100), loads: [2, 2] },
  tiny: { title: '1 user × 5 posts × author, in memory', inMemory: true, body: wide(1), loads: [2, 2] },
  skew: {
    title: 'Skew: a 40 ms leaf beside 4 ms, then 40 ms',
    body: (n) => one('slowUser(id: $id) { name } fastUser(id: $id) { slowTeam { name } }', n),
    clients: 4,
    warmUpMs: 1000,
    loads: [3, 3],
  },
  chains: {
    title: 'Two chains: 40 ms then under 1 ms, beside 4 ms then 40 ms',
    body: (n) => one('slowUser(id: $id) { team { name } } fastUser(id: $id) { slowTeam { name } }', n),
    clients: 4,
    warmUpMs: 1000,
    loads: [4, 4],
  },
  slowMixed: {
    title: '10 mixed operations, with sources that take 20 and 40 ms',
    slow: true,
    body: mixed,
    clients: 4,
    warmUpMs: 2000,
    loads: [15, 15],
  },
  distant: {
    title: '10 mixed operations, with 5 ms to the database and 6 clients',
    distanceMs: 5,
    isVariant: true,
    body: mixed,
    clients: 6,
    loads: [15, 15],
  },
  pooled: {
    title: '10 mixed operations, with 5 ms on each of 10 connections and 24 clients',
    holdMs: 5,
    body: mixed,
    clients: 24,
    sliceMs: 1000,
    loads: [15, 15],
  },
  pooledSlow: {
    title: '10 mixed operations, with 15 ms on each of 10 connections and 24 clients',
    holdMs: 15,
    isVariant: true,
    body: mixed,
    clients: 24,
    sliceMs: 1500,
    loads: [15, 15],
  },
  global: {
    title: "64 clients, single operations; the plugin uses global 'sozu' loaders without a cache",
    global: 'sozu',
    isVariant: true,
    clients: 64,
    body: single,
  },
  whenIdle: {
    title: "64 clients, single operations; the plugin uses global 'whenIdle' loaders without a cache",
    global: 'whenIdle',
    clients: 64,
    body: single,
  },
};

const inMemoryVariants = {
  Async: ['async resolvers that await the load', { style: 'async' }],
  Adopted: ['adopted DataLoaders', { adopted: true }],
  Late: ['resolvers that await before they load', { style: 'late' }],
};
for (const [name, [what, setting]] of Object.entries(inMemoryVariants)) {
  workloads[`wide${name}`] = {
    ...workloads.wide,
    ...setting,
    title: `100 users in memory, ${what}`,
    isVariant: true,
  };
}
for (const name of ['', ...Object.keys(inMemoryVariants)]) {
  const workload = workloads[`wide${name}`];
  workloads[`wide${name}Node20`] = {
    ...workload,
    title: `${workload.title}, on Node 20`,
    isVariant: true,
    oldNode: true,
  };
}

workloads.tinyAsync = {
  ...workloads.tiny,
  style: 'async',
  isVariant: true,
  title: '1 user in memory, async resolvers that await the load',
};
workloads.tinyNode20 = {
  ...workloads.tiny,
  oldNode: true,
  isVariant: true,
  title: `${workloads.tiny.title}, on Node 20`,
};

/** Requests arrive at random, at each of `rates` a second in turn. */
export const arrivals = {
  singleArrivals: {
    workload: workloads.singlePooled,
    rates: [100, 300, 400, 500, 600, 800, 1000, 1250, 1500, 1750, 2000, 2500, 3000],
    stepMs: 1500,
  },
  arrivals: {
    workload: workloads.pooled,
    rates: [20, 40, 50, 60, 70, 80, 90, 100, 110, 120, 130, 140, 160, 200, 250, 300],
    stepMs: 4000,
  },
};

/** Each grows one thing tenfold, from `size`, on in-memory loaders. */
export const scalings = {
  keys: { size: 2000, body: (size) => one(`users(from: $id, count: ${size}) { next { name } }`, 0) },
  operations: {
    size: 100,
    body: (size) => Array.from({ length: size }, (_, n) => one('user(id: $id) { next { name } }', n)),
  },
  depth: {
    size: 20,
    body: (size) =>
      one(`users(from: $id, count: 50) ${'{ next '.repeat(size)} { name } ${'}'.repeat(size)}`, 0),
  },
};
