import { batchLoader } from 'envelop-batch-dispatch';
import fc from 'fast-check';
import { graphql } from 'graphql';
import { createSchema } from 'graphql-yoga';
import { io, useFakeClock } from '../support/io.js';
import { server, strategies } from '../support/server.js';

// Each field of `Node` leads to another node by its own kind of resolver. `get` is a loader in the
// server and a plain async function in the reference, so the two can be compared.
const next = (id, salt) => (id * 7 + salt) % 23;
const loaderKinds = {
  sync: ({ id }) => ({ id: next(id, 1) }),
  list: ({ id }) => [2, 3, 4].map((salt) => ({ id: next(id, salt) })),
  direct: ({ id }, _, { get }) => get('a', next(id, 5)),
  awaited: async ({ id }, _, { get }) => get('b', await next(id, 6)),
  chained: async ({ id }, _, { get }) => get('a', next((await get('b', id)).id, 7)),
  joined: async ({ id }, _, { get }) => (await Promise.all([get('a', await id), get('b', next(id, 8))]))[1],
  overlapping: async ({ id }, _, { get }) => {
    const slow = get('b', id).catch(() => {});
    const node = await get('a', next((await get('a', id)).id, 9));
    await slow;
    return node;
  },
  promises: ({ id }, _, { get }) => [10, 11].map((salt) => get('b', next(id, salt))),
  nested: ({ id }, _, { get }) => get('nested', next(id, 12)),
  nestedLate: ({ id }, _, { get }) => get('nestedLate', next(id, 13)),
  nestedTwice: ({ id }, _, { get }) => get('nestedTwice', next(id, 14)),
  throwing: ({ id }) => {
    throw new Error(`thrown at ${id}`);
  },
  rejecting: async ({ id }, _, { get }) =>
    Promise.reject(new Error(`rejected at ${(await get('a', id)).id}`)),
};
const outsideKinds = {
  outside: ({ id }, _, { pause }) => pause().then(() => ({ id: next(id, 15) })),
  checked: ({ id }, _, { get, pause }) => pause().then(() => get('a', next(id, 16))),
  between: async ({ id }, _, { get, pause }) => get('b', next((await get('a', id).finally(pause)).id, 17)),
};
const kinds = { ...loaderKinds, ...outsideKinds };
const fields = Object.keys(kinds).map((kind) => `${kind}: ${/list|promises/.test(kind) ? '[Node]' : 'Node'}`);
const makeSchema = () =>
  createSchema({
    typeDefs: `type Query { node(id: Int): Node } type Node { id: Int ${fields.join(' ')} }`,
    resolvers: { Query: { node: (_, { id }) => ({ id }) }, Node: kinds },
  });
const schema = makeSchema();
const referenceSchema = makeSchema();

const row = (id) => (id === 13 ? new Error('no row 13') : { id });

function selection(names, depth) {
  if (depth === 0) return fc.constant('{ id }');
  const field = fc.tuple(
    fc.constantFrom(...names),
    fc.oneof(selection(names, 0), selection(names, depth - 1), selection(names, depth - 1)),
  );
  return fc
    .array(field, { minLength: 1, maxLength: 3 })
    .map(
      (chosen) => `{ id ${chosen.map(([name, below], index) => `f${index}: ${name} ${below}`).join(' ')} }`,
    );
}

const scenario = (names) =>
  fc.record({
    queries: fc.array(
      fc.tuple(fc.nat(22), selection(names, 3)).map(([id, below]) => `{ node(id: ${id}) ${below} }`),
      { minLength: 1, maxLength: 4 },
    ),
    latencies: fc.array(fc.nat(6), { minLength: 5, maxLength: 20 }),
    maxBatchSize: fc.constantFrom(undefined, 2),
  });

/** Errors arrive in the order of completion, which is free to differ. */
const comparable = ({ data, errors = [] }) => ({
  data,
  errors: errors.map(({ path, message }) => `${path} ${message}`).sort(),
});

async function check(strategy, { queries, latencies, maxBatchSize }, mayWait) {
  let draws = 0;
  let pausing = 0;
  const pause = () => {
    pausing++;
    return io(latencies[draws++ % latencies.length]).then(() => pausing--);
  };
  const fetched = [];
  const define = (name, fetch) =>
    batchLoader(
      (ids, { context }) => {
        fetched.push(...ids.map((id) => `${name} ${id}`));
        return fetch(ids, context.loaders);
      },
      { maxBatchSize },
    );
  const direct = (ids) => pause().then(() => ids.map(row));
  const { post, events } = server({
    strategy,
    schema,
    maxWaitMs: 50,
    yoga: { parserAndValidationCache: false },
    loaders: {
      a: define('a', direct),
      b: define('b', direct),
      nested: define('nested', (ids, loaders) => loaders.a.loadMany(ids)),
      nestedLate: define('nestedLate', (ids, loaders) =>
        pause().then(() => ids.map((id) => loaders.b.load(id))),
      ),
      nestedTwice: define('nestedTwice', (ids, loaders) =>
        loaders.b.loadMany(ids).then(() => loaders.nestedLate.loadMany(ids)),
      ),
    },
    context: (context) => pause().then(() => ({ pause, get: (name, id) => context.loaders[name].load(id) })),
  });

  let results: unknown[];
  post(queries).then((all) => {
    results = all;
  });
  // The clock moves only when no I/O is left, so a wait that runs out is one that nothing else could end.
  for (let quiet = 0, turns = 0; results === undefined || quiet < 3; turns++) {
    await io();
    quiet = pausing === 0 ? quiet + 1 : 0;
    if (results === undefined && quiet > 5) jest.advanceTimersByTime(50);
    if (turns > 5000) throw new Error('The request did not settle.');
  }

  const get = async (_, id) => (row(id) instanceof Error ? Promise.reject(row(id)) : row(id));
  const contextValue = { get, pause: async () => {} };
  const expected = await Promise.all(
    queries.map((source) => graphql({ schema: referenceSchema, source, contextValue })),
  );
  expect(results.map(comparable)).toEqual(expected.map(comparable));
  expect(fetched).toEqual([...new Set(fetched)]);
  expect(jest.getTimerCount()).toBe(0);
  if (!mayWait) expect(events.filter(({ reason }) => reason.startsWith('maxWait'))).toEqual([]);
}

// Jest fails a test during which a rejection goes unhandled.
describe.each(strategies)('%s', (strategy) => {
  beforeEach(useFakeClock);
  afterEach(() => jest.useRealTimers());
  const settings = {
    seed: Number(process.env.PROPERTY_SEED ?? 1969),
    numRuns: Number(process.env.PROPERTY_RUNS ?? 150),
  };

  test.each([
    ['only loaders do I/O, nothing waits out maxWaitMs', loaderKinds, false],
    ['resolvers do I/O too, everything settles', kinds, true],
  ])(
    'results equal plain execution and no key is fetched twice; where %s',
    (_, allowed, mayWait) =>
      fc.assert(
        fc.asyncProperty(scenario(Object.keys(allowed)), (drawn) => check(strategy, drawn, mayWait)),
        settings,
      ),
    600_000,
  );
});
