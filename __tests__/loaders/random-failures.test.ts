import { AsyncLocalStorage } from 'node:async_hooks';
import DataLoader from 'dataloader';
import { batchLoader } from 'envelop-batch-dispatch';
import fc from 'fast-check';
import { createSchema, createYoga } from 'graphql-yoga';
import { io } from '../support/io.js';
import { client, server, strategies } from '../support/server.js';

// Which of an operation's keys go in one batch depends on timing, with or without the plugin, and a poisoned key
// fails them all. So the lists here are non-null: an operation with such a key has one result however it is split.
const POISON = 13;
const typeDefs = `
  type Query { nodes(ids: [Int]): [Node!]! drafts(ids: [Int]): [Node!]! }
  type Mutation { write(ids: [Int]): [Node!]! }
  type Node { id: Int! text: String! next: Node! checked: Node! nested: Node! }`;
const transaction = new AsyncLocalStorage();

const loadAll = (ids, { loaders }) => Promise.all(ids.map((id) => loaders.row.load(id)));
const step = (id, salt) => (id < 0 ? id : (id * 7 + salt) % 23);
const resolvers = {
  Query: {
    nodes: (_, { ids }, context) => loadAll(ids, context),
    // An app's own DataLoader has one cache, so a transaction's rows have keys of their own.
    drafts: (_, { ids }, context) =>
      transaction.run({ text: 'draft' }, () =>
        context.pause().then(() =>
          loadAll(
            ids.map((id) => id + 100 * context.draftOffset),
            context,
          ),
        ),
      ),
  },
  // Each mutation writes rows of its own, so that the order of operations does not matter.
  Mutation: {
    write(_, { ids }, context) {
      const own = ids.map((id) => (id === POISON ? id : -1 - id - 100 * context.params.extensions.index));
      for (const id of own) if (id < 0) context.versions[id] = (context.versions[id] ?? 0) + 1;
      return loadAll(own, context);
    },
  },
  Node: {
    next: ({ id }, _, { loaders }) => loaders.row.load(step(id, 1)),
    checked: ({ id }, _, { loaders, pause }) => pause().then(() => loaders.row.load(step(id, 2))),
    nested: ({ id }, _, { loaders }) => loaders.nested.load(step(id, 3)),
  },
};
const [schema, referenceSchema] = [0, 1].map(() => createSchema({ typeDefs, resolvers }));

const selection = (depth) =>
  depth === 0
    ? fc.constant('{ id text }')
    : fc
        .array(fc.tuple(fc.constantFrom('next', 'checked', 'nested'), selection(depth - 1)), { maxLength: 2 })
        .map(
          (fields) =>
            `{ id text ${fields.map(([name, below], index) => `f${index}: ${name} ${below}`).join(' ')} }`,
        );
const root = (...names) =>
  fc
    .tuple(fc.constantFrom(...names), fc.array(fc.nat(14), { minLength: 1, maxLength: 2 }), selection(2))
    .map(([name, ids, below]) => `${name}(ids: [${ids}]) ${below}`);
const operation = (type, ...names) =>
  fc
    .array(root(...names), { minLength: 1, maxLength: 2 })
    .map((fields) => `${type} { ${fields.map((field, index) => `r${index}: ${field}`).join(' ')} }`);
const scenario = fc.record({
  queries: fc.array(
    fc.oneof(
      operation('query', 'nodes'),
      operation('query', 'nodes', 'drafts'),
      operation('mutation', 'write'),
    ),
    { minLength: 2, maxLength: 4 },
  ),
  latencies: fc.array(fc.nat(5), { minLength: 5, maxLength: 12 }),
});

function backend(latencies) {
  let draws = 0;
  const versions = {};
  const pause = () => io(latencies[draws++ % latencies.length]);
  async function rows(ids) {
    const found = ids.map((id) => ({
      id,
      text: `${transaction.getStore()?.text ?? 'committed'} ${versions[id] ?? 0}`,
    }));
    await pause();
    if (ids.includes(POISON)) throw new Error('poisoned');
    return found;
  }
  return { rows, pause, versions };
}

const comparable = ({ data, errors = [] }) => ({
  data,
  errors: [...new Set(errors.map(({ message }) => message))],
});

const setUps = {
  definitions: ({ rows }) => ({
    loaders: {
      row: batchLoader(rows),
      nested: batchLoader((ids, { context }) => context.loaders.row.loadMany(ids)),
    },
  }),
  'adopted DataLoaders': ({ rows }) => ({
    adopt: true,
    sharedContext() {
      const row = new DataLoader(rows);
      return { loaders: { row, nested: new DataLoader((ids) => row.loadMany(ids)) } };
    },
  }),
};

describe.each(strategies)('%s', (strategy) => {
  test.each(Object.keys(setUps))(
    'with %s, poisoned keys, transactions and mutations, each operation gives what it gives alone',
    (name) =>
      fc.assert(
        fc.asyncProperty(scenario, async ({ queries, latencies }) => {
          const operations = queries.map((query, index) => ({ query, extensions: { index } }));
          const draftOffset = name === 'definitions' ? 0 : 1;
          const shared = backend(latencies);
          const { post } = server({
            strategy,
            schema,
            maxWaitMs: 50,
            isolateBy: () => transaction.getStore(),
            context: () => shared.pause().then(() => ({ ...shared, draftOffset })),
            ...setUps[name](shared),
          });
          const alone = backend(latencies);
          const unbatched = { load: async (id) => (await alone.rows([id]))[0] };
          const context = () => ({ ...alone, draftOffset, loaders: { row: unbatched, nested: unbatched } });
          const reference = client(
            createYoga({ schema: referenceSchema, context, logging: false, maskedErrors: false }),
          );
          const expected = await Promise.all(operations.map((one) => reference.post(one)));
          expect((await post(operations)).map(comparable)).toEqual(expected.map(comparable));
        }),
        {
          seed: Number(process.env.PROPERTY_SEED ?? 1969),
          numRuns: Number(process.env.PROPERTY_RUNS ?? 100),
        },
      ),
    600_000,
  );
});
