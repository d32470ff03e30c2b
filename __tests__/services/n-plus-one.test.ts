import { once } from 'node:events';
import { createServer } from 'node:http';
import DataLoader from 'dataloader';
import { drizzle } from 'drizzle-orm/node-postgres';
import { useBatchDispatch } from 'envelop-batch-dispatch';
import { watchQueries } from 'envelop-batch-dispatch/inspector';
import { recordBatches } from 'envelop-batch-dispatch/testing';
import { createSchema, createYoga } from 'graphql-yoga';
import createKnex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import postgres from 'postgres';
import { scratchDatabase } from '../support/postgres.js';
import { innocents, nPlusOnes } from './n-plus-one-shapes.js';

const { pool, options, query } = scratchDatabase(`
  CREATE TABLE users AS SELECT id::int, name, nullif(id - 1, 0)::int AS manager_id, 0 AS visits
    FROM unnest('{ada,grace,alan,edsger,barbara,donald,linus,ken}'::text[]) WITH ORDINALITY AS t (name, id);
  CREATE TABLE posts AS SELECT id, id AS author_id, id AS rank, name AS title, 'notes-by-' || name AS slug,
    DATE '2024-01-01' AS created FROM users;
  CREATE TABLE comments AS SELECT id, id % 8 + 1 AS post_id, false AS hidden FROM generate_series(1, 2000) id;
  CREATE TABLE categories AS SELECT id, manager_id AS parent_id FROM users;
  CREATE TABLE settings AS SELECT 'currency' AS key, 'EUR' AS value;
  CREATE TABLE events (id int);
  CREATE TABLE oauth1_tokens (token text, secret text);
  CREATE TABLE oauth2_tokens (access text, refresh text);
  CREATE TABLE saml2_tokens (assertion text);
  CREATE FUNCTION comment_count(int) RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM comments WHERE post_id = $1'`);

const connectionString = process.env.DATABASE_URL;
const newSql = () => postgres(connectionString, { connection: { options } });
const sql = newSql();
const knex = createKnex({ client: 'pg', connection: { connectionString, options } });
// Each of these three is left unused until the one shape that needs it cold.
const coldSql = newSql();
const coldPool = new pg.Pool({ connectionString, options, max: 2 });
const initPool = new pg.Pool({ connectionString, options });
initPool.on('connect', (client) => client.query("SELECT set_config('application_name', $1, false)", ['api']));

let failures = 0;
const server = createServer((request, response) => {
  const after = Number(new URL(request.url, 'http://127.0.0.1').searchParams.get('after'));
  if (request.headers['x-fail-twice'] && failures++ < 2) response.statusCode = 503;
  request.resume().on('end', () => response.end(JSON.stringify({ next: after < 300 ? after + 100 : null })));
});

async function http(path, body, headers) {
  const init = body && { method: 'POST', body: JSON.stringify(body) };
  const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, {
    ...init,
    headers: { 'content-type': 'application/json', ...headers },
  });
  const result = await response.json();
  if (!response.ok) throw new Error(`${path} answered ${response.status}.`);
  return result;
}

async function transaction(work) {
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    const result = await work(async (text, values) => (await client.query(text, values)).rows);
    await client.query('COMMIT');
    return result;
  } catch (error) {
    await client.query('ROLLBACK');
    throw error;
  } finally {
    client.release();
  }
}

const kysely = new Kysely({ dialect: new PostgresDialect({ pool }) });
const tools = {
  q: query,
  pool,
  coldPool,
  initPool,
  transaction,
  sql,
  coldSql,
  knex,
  kysely,
  drizzle: drizzle(pool),
  http,
};

let stops = [];
beforeAll(async () => {
  stops = [watchQueries(pg), watchQueries(sql)];
  await once(server.listen(0, '127.0.0.1'), 'listening');
});
afterAll(async () => {
  for (const stop of stops) stop();
  server.close().closeAllConnections();
  await Promise.all([sql.end(), coldSql.end(), knex.destroy(), coldPool.end(), initPool.end()]);
});

const STATS = ['userStats', 'postStats', 'commentStats', 'categoryStats'];
const typeDefs = `
  scalar JSON
  type Post { value: JSON! }
  type Query { posts: [Post!]!, value(id: Int): JSON!, ${STATS.map((name) => `${name}: JSON!`)} }
  type Mutation { run(id: Int): JSON!, publish: [Post!]! }`;

/** Runs one shape on a new server, and returns its N+1 findings. */
async function nPlusOnesOf(shape) {
  const posts = () => query('SELECT * FROM posts ORDER BY id');
  const stats = STATS.map((name, i) => [name, (_, __, context) => shape.once(context, { id: i + 1 })]);
  const resolvers = {
    Post: { value: (post, _, context) => shape.each(context, post) },
    Query: { ...Object.fromEntries(stats), posts, value: (_, args, context) => shape.once(context, args) },
    Mutation: { publish: posts, run: (_, args, context) => shape.mutate(context, args) },
  };
  const recorder = recordBatches();
  const yoga = createYoga({
    schema: createSchema({ typeDefs, resolvers }),
    context: () => ({
      ...tools,
      loader: shape.batch && new DataLoader((keys) => shape.batch(tools, keys), shape.loaderOptions),
    }),
    batching: true,
    maskedErrors: false,
    plugins: [
      useBatchDispatch({ adopt: true, keepCaches: true }),
      recorder.plugin,
      shape.plugin?.(tools) ?? {},
    ],
  });

  const document =
    shape.query ?? (shape.each ? '{ posts { value } }' : shape.once ? '{ value }' : 'mutation { run }');
  const response = await yoga.fetch('http://localhost/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(
      Array.isArray(document) ? document.map((query) => ({ query })) : { query: document },
    ),
  });
  for (const result of [await response.json()].flat()) {
    expect(result.errors).toBeUndefined();
    expect(result.data).toBeTruthy();
  }
  return recorder.findings.filter(({ kind }) => kind === 'N_PLUS_ONE');
}

// Where the rule "three statements of one shape" disagrees with the label. docs/inspector.md names both kinds.
const missed = ['a table alias from a counter', 'a table alias from a hash', 'a cursor for each item'];
const falseAlarms = [
  'a batch function that sends chunks of a thousand keys',
  'an export in keyset pages of five hundred',
  'a transaction tried again after two conflicts',
  'an import in chunks of a thousand rows',
  'three REST endpoints under one noun',
  'three operations named by a header at one URL',
  'a REST call tried again after two 503s',
  'REST pages followed by their cursor',
];

describe('an N+1 is found', () => {
  for (const [name, shape] of Object.entries(nPlusOnes))
    (missed.includes(name) ? test.failing : test)(name, async () => {
      expect(await nPlusOnesOf(shape)).not.toEqual([]);
    });
});

describe('no N+1 is found', () => {
  for (const [name, shape] of Object.entries(innocents))
    (falseAlarms.includes(name) ? test.failing : test)(name, async () => {
      expect(await nPlusOnesOf(shape)).toEqual([]);
    });
});
