// What `watchQueries(pg)` costs a server whose inspector is off. It needs DATABASE_URL, and takes PAIRS and REQUESTS.
import { createRequire } from 'node:module';
import { printTable, ratio } from './tables.js';

// From the repository's root, so that it needs none of the benchmark's packages.
const require = createRequire(new URL('../package.json', import.meta.url));
const { useBatchDispatch } = require('envelop-batch-dispatch');
const { watchQueries } = require('envelop-batch-dispatch/inspector');
const { createSchema, createYoga } = require('graphql-yoga');
const pg = require('pg');

const [pairs, requests] = [Number(process.env.PAIRS ?? 401), Number(process.env.REQUESTS ?? 20)];
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
const yoga = createYoga({
  schema: createSchema({
    typeDefs: 'type Query { items: [Item] } type Item { value: Int }',
    resolvers: {
      Query: { items: () => Array.from({ length: 20 }, (_, id) => ({ id })) },
      Item: { value: async ({ id }) => (await pool.query('SELECT $1::int AS n', [id])).rows[0].n },
    },
  }),
  plugins: [useBatchDispatch({ adopt: true, keepCaches: true })],
});

async function measure(isWatched) {
  const stop = isWatched ? watchQueries(pg) : undefined;
  const [cpu, start] = [process.cpuUsage(), performance.now()];
  for (let sent = 0; sent < requests; sent++) {
    const { errors } = await (await yoga.fetch('http://localhost/graphql?query={items{value}}')).json();
    if (errors) throw new Error('A request failed. Is DATABASE_URL set?');
  }
  const { user, system } = process.cpuUsage(cpu);
  const time = performance.now() - start;
  stop?.();
  return { cpu: user + system, time };
}

for (const isWatched of [false, true]) await measure(isWatched);
const [plain, watched] = [[], []];
for (let pair = 0; pair < pairs; pair++)
  for (const isWatched of pair % 2 ? [true, false] : [false, true])
    (isWatched ? watched : plain).push(await measure(isWatched));
await pool.end();

const ratioOf = (key) => ratio(...[watched, plain].map((runs) => runs.map((run) => run[key])));
printTable('Watched against unwatched, at 20 statements a request', [
  { CPU: ratioOf('cpu'), time: ratioOf('time') },
]);
