// Sends the same traffic to each set-up, and compares the SQL that it causes.
import assert from 'node:assert/strict';
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { BatchHttpLink } from '@apollo/client/link/batch-http';
import { connect, type Statement } from './database/connect.js';
import { statements } from './loaders.js';
import { operations } from './operations.js';
import { createApp, listen, type SetUp } from './server.js';

interface Traffic {
  title: string;
  queries: string[];
  isBatched: boolean;
}

const crowd = Array.from({ length: 8 }, () => operations).flat();
const traffics: Traffic[] = [
  { title: `One batched request of ${operations.length} operations`, queries: operations, isBatched: true },
  { title: `${crowd.length} concurrent requests of one operation each`, queries: crowd, isBatched: false },
];
const setUps: [label: string, setUp: SetUp][] = [
  ['plain DataLoaders', 'loaders per operation'],
  ['plain, shared per request', 'loaders shared per request'],
  ['queue alone', 'queue alone'],
  ['queue and plugin', 'CRITICAL_PATH'],
];
const texts = Object.entries(statements).map(([name, text]) => ({ name, text: text.replace(/\s+/g, ' ') }));

const database = await connect(process.env.DATABASE_URL);
const { engine, poolSize } = database;

async function run(setUp: SetUp, { queries, isBatched }: Traffic) {
  const log: Statement[] = [];
  const { server, origin } = await listen(createApp(setUp, database.logTo(log), { poolSize }), 0);
  let requests = 0;
  server.on('request', () => requests++);
  const uri = `${origin}/graphql`;
  const link = isBatched ? new BatchHttpLink({ uri, batchMax: queries.length }) : new HttpLink({ uri });
  const client = new ApolloClient({ link, cache: new InMemoryCache(), queryDeduplication: false });
  const send = () =>
    Promise.all(queries.map((query) => client.query({ query: gql(query), fetchPolicy: 'no-cache' })));
  // Not counted. It opens the connections, which the server would otherwise accept and serve one at a time.
  await send();
  log.length = requests = 0;
  const results = await send();
  server.closeAllConnections();
  server.close();
  assert.equal(requests, isBatched ? 1 : queries.length, 'The client sent another number of requests.');
  return { data: results.map(({ data }) => data), log };
}

console.log(`On ${engine}, with a pool of ${poolSize}. The app's statements:`);
for (const { name, text } of texts) console.log(`  ${name.padEnd(10)} ${text}`);

for (const traffic of traffics) {
  const table: Record<string, Record<string, number>> = {};
  let expected: unknown;
  for (const [label, setUp] of setUps) {
    const { data, log } = await run(setUp, traffic);
    expected ??= data;
    assert.deepEqual(data, expected, `The set-up "${label}" gave other results.`);
    const counts = texts.map(({ name, text }) => [name, log.filter((sent) => sent.text === text).length]);
    table[label] = { ...Object.fromEntries(counts), total: log.length };
  }
  console.log(`\n${traffic.title}. All results are equal. Statements sent:`);
  console.table(table);
}
await database.close();
