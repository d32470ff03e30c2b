// One machine of the cluster that the service tests run.
import KeyvRedis from '@keyv/redis';
import { globalLoader, mappedLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';
import Keyv from 'keyv';
import { connect } from '../../examples/spaceflight/database/connect.js';
import { listen } from '../../examples/spaceflight/server.js';

const { DATABASE_URL, REDIS_URL, NAMESPACE, STRATEGY } = process.env;
const log = [];
const sql = (await connect(DATABASE_URL)).logTo(log);
let faults = 0;

const fetchRows = (ids) =>
  sql('SELECT n AS id, clock_timestamp() AS at FROM unnest($1::int[]) n WHERE n > 0', [ids]);
const keyOf = (row) => row.id;
const loaders = {
  cached: globalLoader(mappedLoader(fetchRows, { name: 'cached', keyOf }), {
    max: 1000,
    ttlMs: 60_000,
    // A first connection on a busy machine can outlast the default.
    storeTimeoutMs: 1000,
    store: new Keyv(new KeyvRedis(REDIS_URL), { namespace: NAMESPACE }),
    onStoreError: () => faults++,
  }),
  merged: globalLoader(
    mappedLoader(fetchRows, {
      keyOf,
      cache: false,
      dispatch: { policy: 'sozu', capacity: 16, timeoutMs: 200 },
    }),
  ),
};

const schema = createSchema({
  typeDefs: `
    type Query { cached(id: Int): Row merged(id: Int): Row statements: [[Int]] faults: Int }
    type Mutation { clear(id: Int): Boolean }
    type Row { id: Int at: String }`,
  resolvers: {
    Query: {
      cached: (_, { id }, context) => context.loaders.cached.load(id),
      merged: (_, { id }, context) => context.loaders.merged.load(id),
      statements: () => log.splice(0).map(({ values }) => values[0]),
      faults: () => faults,
    },
    Mutation: { clear: (_, { id }) => loaders.cached.clear(id) },
    Row: { at: ({ at }) => at.toISOString() },
  },
});
const { origin } = await listen(
  createYoga({ schema, batching: true, plugins: [useBatchDispatch({ strategy: STRATEGY, loaders })] }),
  0,
);
console.log(`${origin}/graphql`);
