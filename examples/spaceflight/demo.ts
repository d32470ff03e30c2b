// Sends one batched request to each set-up, and compares the SQL that it causes.
import assert from 'node:assert/strict';
import { ApolloClient, gql, InMemoryCache } from '@apollo/client';
import { BatchHttpLink } from '@apollo/client/link/batch-http';
import { connect, type Statement } from './database/connect.js';
import { operations } from './operations.js';
import { createApp, listen, type SetUp } from './server.js';

const database = await connect(process.env.DATABASE_URL);

async function run(setUp: SetUp) {
  const log: Statement[] = [];
  const { server, origin } = await listen(createApp(setUp, database.logTo(log)), 0);
  let requests = 0;
  server.on('request', () => requests++);
  const link = new BatchHttpLink({ uri: `${origin}/graphql`, batchMax: operations.length });
  const client = new ApolloClient({ link, cache: new InMemoryCache() });
  const results = await Promise.all(
    operations.map((query) => client.query({ query: gql(query), fetchPolicy: 'no-cache' })),
  );
  server.closeAllConnections();
  server.close();
  assert.equal(requests, 1, 'The client did not send one batched request.');
  const loads = log.filter(({ text }) => !text.includes('spaceflight.session'));
  return { setUp, data: results.map(({ data }) => data), loads, total: log.length };
}

const perOperation = await run('loaders per operation');
const runs = [perOperation];
for (const setUp of [
  'loaders shared per request',
  'LEVEL_DISPATCHED',
  'SYNC_EXHAUSTION',
  'CRITICAL_PATH',
] as const) {
  runs.push(await run(setUp));
}
await database.close();

for (const { setUp, data } of runs) assert.deepEqual(data, perOperation.data, `${setUp} gave other results.`);
console.log(
  `${operations.length} operations in one HTTP request, on ${database.engine}. All five results are equal.`,
);
console.table(
  Object.fromEntries(
    runs.map(({ setUp, loads, total }) => [
      setUp,
      { 'loader statements': loads.length, 'session look-ups': total - loads.length, total },
    ]),
  ),
);

const best = runs.reduce((a, b) => (b.total <= a.total ? b : a));
console.log(`The loader statements of ${best.setUp}:`);
for (const { text, values } of best.loads) console.log(`  ${text}\n    $1 = ${JSON.stringify(values[0])}`);
