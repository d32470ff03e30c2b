// Model-labelled shapes. Each was labelled before any was run, by whether an engineer would ask to batch it.
// `each` resolves Post.value for eight posts, `once` resolves Query.value, and `mutate` resolves Mutation.run.
// All get the context first. `batch` is the function of the context's `loader`, and `plugin` is a Yoga plugin.
import { createHash, randomUUID } from 'node:crypto';
import DataLoader from 'dataloader';
import { eq, inArray } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';

const users = pgTable('users', { id: integer('id'), name: text('name') });
const ids = [1, 2, 3, 4, 5, 6, 7, 8];
const USER = 'SELECT * FROM users WHERE id = $1';
const USERS = 'SELECT * FROM users WHERE id = ANY($1)';
const TENANT = "SELECT set_config('app.tenant', $1, true)";

const all = (items, fn) => Promise.all(items.map(fn));
const inTurn = async (items, fn) => {
  const results = [];
  for (const item of items) results.push(await fn(item));
  return results;
};
const align = (keys, rows) => keys.map((key) => rows.find((row) => row.id === key) ?? null);
const fields = (count, field) => Array.from({ length: count }, (_, i) => `f${i}: ${field(i + 1)}`).join(' ');
const byIds = async ({ q }, keys) => align(keys, await q(USERS, [keys]));
const load = ({ loader }, post) => loader.load(post.author_id);
const rpc = (method, params) => ({ jsonrpc: '2.0', id: 1, method, params });
const TABLES = ['users', 'posts', 'comments', 'categories'];
// Four distinct root fields, which call `once` with the ids 1 to 4.
const dashboard = '{ userStats postStats commentStats categoryStats }';

export const nPlusOnes = {
  'a parent row for each item': { each: ({ q }, post) => q(USER, [post.author_id]) },
  'a count for each item': {
    each: ({ q }, post) => q('SELECT count(*) FROM comments WHERE post_id = $1', [post.id]),
  },
  'an id written into the text': {
    each: ({ q }, post) => q(`SELECT * FROM comments WHERE post_id = ${post.id}`),
  },
  'a quoted string written into the text': {
    each: ({ q }, post) => q(`SELECT * FROM posts WHERE title = 'It''s ${post.slug}'`),
  },
  'a named prepared statement for each item': {
    each: ({ q }, post) => q({ name: 'user', text: USER, values: [post.author_id] }),
  },
  'the callback API for each item': {
    each: ({ pool }, post) =>
      new Promise((resolve, reject) => {
        pool.query(USER, [post.author_id], (error, result) => (error ? reject(error) : resolve(result.rows)));
      }),
  },
  'a tracing comment that differs each time': {
    each: ({ q }, post) => q(`/* traceparent='${randomUUID()}' */ ${USER}`, [post.author_id]),
  },
  'an IN list of another length for each item': {
    each: ({ q }, post) => q(`SELECT * FROM categories WHERE id IN (${ids.slice(0, post.id)})`),
  },
  'an OR chain of another length for each item': {
    each: ({ q }, post) => {
      const keys = ids.slice(0, post.id);
      return q(`SELECT * FROM categories WHERE ${keys.map((key) => `id = $${key}`).join(' OR ')}`, keys);
    },
  },
  'a table alias from a counter': {
    each: ({ q }, { id }) => q(`SELECT u${id}.name FROM users AS u${id} WHERE u${id}.id = $1`, [id]),
  },
  'a table alias from a hash': {
    each: ({ q }, post) => {
      const alias = `"users_${createHash('sha1').update(post.slug).digest('hex').slice(0, 8)}"`;
      return q(`SELECT ${alias}.name FROM users ${alias} WHERE ${alias}.id = $1`, [post.author_id]);
    },
  },
  'an optional condition for some items': {
    each: ({ q }, { id }) =>
      q(`SELECT * FROM comments WHERE post_id = $1${id % 2 ? ' AND NOT hidden' : ''}`, [id]),
  },
  'a polymorphic owner for each item': {
    each: ({ q }, { id }) => q(`SELECT * FROM ${id % 2 ? 'users' : 'categories'} WHERE id = $1`, [id]),
  },
  'the same settings read for each item': {
    each: ({ q }) => q("SELECT value FROM settings WHERE key = 'currency'"),
  },
  'a stored function for each item': { each: ({ q }, post) => q('SELECT comment_count($1)', [post.id]) },
  'a transaction with row-level security for each item': {
    each: ({ transaction }, post) =>
      transaction((q) => q(TENANT, ['acme']).then(() => q(USER, [post.author_id]))),
  },
  'a role and a read in one text for each item': {
    each: ({ pool }, { id }) =>
      pool
        .query(`BEGIN; SET LOCAL app.tenant = 'acme'; SELECT * FROM users WHERE id = ${id}; COMMIT`)
        .then((results) => results[2].rows),
  },
  'a cursor for each item': {
    each: ({ transaction }, { id }) =>
      transaction(async (q) => {
        await q(`DECLARE c_${id} CURSOR FOR SELECT * FROM comments WHERE post_id = ${id}`);
        return q(`FETCH ALL FROM c_${id}`);
      }),
  },
  'a query for each item on a cold pool of two': {
    each: async ({ coldPool }, post) => (await coldPool.query(USER, [post.author_id])).rows,
  },
  'a permission query before each load': {
    each: async (c, post) => {
      await c.q('SELECT EXISTS (SELECT 1 FROM posts WHERE id = $1 AND author_id = $2)', [post.id, 1]);
      return load(c, post);
    },
    batch: byIds,
  },
  'a query after each load': {
    each: async (c, post) =>
      c.q('SELECT count(*) FROM posts WHERE author_id = $1', [(await load(c, post)).id]),
    batch: byIds,
  },
  'a query after a timer for each item': {
    each: ({ q }, post) =>
      new Promise((resolve) => setTimeout(resolve, post.id)).then(() => q(USER, [post.id])),
  },
  'a loop in a root resolver': { once: ({ q }) => inTurn(ids, (id) => q(USER, [id])) },
  'Promise.all over ids in a root resolver': { once: ({ q }) => all(ids, (id) => q(USER, [id])) },
  'a walk up a tree, one row at a time': {
    once: async ({ q }) => {
      const path = [];
      for (let id = 8; id; id = path.at(-1).parent_id) {
        path.push(...(await q('SELECT * FROM categories WHERE id = $1', [id])));
      }
      return path;
    },
  },
  'a count for each day of a chart': {
    once: ({ q }) =>
      all(ids, (day) => q(`SELECT count(*) FROM posts WHERE created = DATE '2024-01-0${day}'`)),
  },
  'one root field under eight aliases': {
    query: `{ ${fields(8, (id) => `value(id: ${id})`)} }`,
    once: ({ q }, { id }) => q(USER, [id]),
  },
  'a batch function that maps its keys to queries': {
    each: load,
    batch: ({ q }, keys) => all(keys, (key) => q(USER, [key])),
  },
  'a batch function that enriches each row': {
    each: load,
    batch: async (c, keys) =>
      inTurn(await byIds(c, keys), (user) =>
        c.q('SELECT count(*) FROM posts WHERE author_id = $1', [user.id]),
      ),
  },
  'a new DataLoader in each resolver call': {
    each: (c, post) => new DataLoader((keys) => byIds(c, keys)).load(post.author_id),
  },
  'loads awaited in a loop': { once: ({ loader }) => inTurn(ids, (id) => loader.load(id)), batch: byIds },
  'a DataLoader with batching off': { each: load, batch: byIds, loaderOptions: { batch: false } },
  'a hook that checks each role before execution': {
    once: () => true,
    plugin: ({ q }) => ({ onExecute: async () => void (await inTurn(ids, (id) => q(USER, [id]))) }),
  },
  'a context hook that reads each membership': {
    once: () => true,
    plugin: ({ q }) => ({ onContextBuilding: async () => void (await all(ids, (id) => q(USER, [id]))) }),
  },
  'a mutation that inserts row by row': {
    mutate: ({ transaction }) =>
      transaction((q) => inTurn(ids, (id) => q('INSERT INTO events VALUES ($1)', [id]))),
  },
  'a mutation that reorders row by row': {
    mutate: ({ q }) => all(ids, (id) => q('UPDATE posts SET rank = $1 WHERE id = $2', [9 - id, id])),
  },
  'a query for each item of a mutation payload': {
    query: 'mutation { publish { value } }',
    each: ({ q }, post) => q(USER, [post.author_id]),
  },
  'postgres.js for each item': {
    each: ({ sql }, post) => sql`SELECT * FROM users WHERE id = ${post.author_id}`,
  },
  'postgres.js with a fragment for each item': {
    each: async ({ sql }, { id }) =>
      await sql`SELECT * FROM ${sql('comments')} ${sql`WHERE post_id = ${id}`}`,
  },
  'postgres.js inserting row by row in a transaction': {
    mutate: ({ sql }) => sql.begin((tx) => ids.map((id) => tx`INSERT INTO events ${tx({ id })}`)),
  },
  'a Knex builder returned for each item': {
    each: ({ knex }, { id }) => knex('users').where({ id }).first(),
  },
  'Kysely for each item': {
    each: ({ kysely }, { id }) =>
      kysely.selectFrom('comments').selectAll().where('post_id', '=', id).execute(),
  },
  'Drizzle for each item': {
    each: ({ drizzle }, { id }) => drizzle.select().from(users).where(eq(users.id, id)),
  },
  'REST by number for each item': { each: ({ http }, post) => http(`/users/${post.author_id}`) },
  'REST by UUID for each item': { each: ({ http }) => http(`/v1/files/${randomUUID()}/metadata`) },
  'REST by slug for each item': { each: ({ http }, post) => http(`/articles/${post.slug}/stats`) },
  'REST by query string for each item': {
    each: ({ http }, post) => http(`/comments?post=${post.id}&limit=5`),
  },
  'REST by names that an earlier call returned': {
    once: async ({ q, http }) =>
      all(await q('SELECT name FROM users'), ({ name }) => http(`/profiles/${name}`)),
  },
  'REST for each key of a batch function': {
    each: load,
    batch: ({ http }, keys) => all(keys, (key) => http(`/customers/cus_N${key}ffrFeUfNV2Hib`)),
  },
  'one JSON-RPC method for each item': {
    each: ({ http }, post) => http('/rpc', rpc('getUser', [post.author_id])),
  },
  'a GraphQL document with variables for each item': {
    each: ({ http }, { id }) =>
      http('/graphql', { query: 'query($id: ID!) { user(id: $id) { name } }', variables: { id } }),
  },
  'a GraphQL document with its id inline for each item': {
    each: ({ http }, post) => http('/graphql', { query: `{ article(slug: "${post.slug}") { views } }` }),
  },
};

export const innocents = {
  'a loader with ANY': { each: load, batch: byIds },
  'a join in the root resolver': {
    once: ({ q }) => q('SELECT * FROM posts p JOIN users u ON u.id = p.author_id'),
  },
  'a page and its total': {
    once: ({ q }) => all(['SELECT * FROM posts LIMIT 5', 'SELECT count(*) FROM posts'], (text) => q(text)),
  },
  'a count of each of four tables': {
    once: ({ q }) => all(TABLES, (table) => q(`SELECT count(*) FROM ${table}`)),
  },
  'three tables whose names differ by a digit': {
    once: ({ q }) =>
      all(['oauth1_tokens', 'oauth2_tokens', 'saml2_tokens'], (table) => q(`SELECT * FROM ${table}`)),
  },
  'a sender and a recipient': { once: ({ q }) => all([1, 2], (id) => q(USER, [id])) },
  'a read, a write and a read back': {
    mutate: ({ q }) =>
      inTurn([USER, 'UPDATE users SET visits = visits + 1 WHERE id = $1', USER], (text) => q(text, [1])),
  },
  'a promise kept on the context': {
    each: (c) => {
      c.settings ??= c.q('SELECT * FROM settings');
      return c.settings;
    },
  },
  'a query for the one item that lacks a value': {
    each: ({ q }, post) => (post.id === 3 ? q(USER, [3]) : post.slug),
  },
  'loadMany for each item': { each: ({ loader }, { id }) => loader.loadMany([id, 9 - id]), batch: byIds },
  'one loader at three depths': {
    each: async ({ loader }) => {
      const manager = await loader.load((await loader.load(8)).manager_id);
      return loader.load(manager.manager_id);
    },
    batch: byIds,
  },
  'a loop over keys that are loaded already': {
    once: ({ loader }) => loader.loadMany(ids).then(() => inTurn(ids, (id) => loader.load(id))),
    batch: byIds,
  },
  'a loader split by maxBatchSize': {
    once: ({ loader }) => loader.loadMany(Array.from({ length: 400 }, (_, i) => i)),
    batch: byIds,
    loaderOptions: { maxBatchSize: 100 },
  },
  'a batch function that sends chunks of a thousand keys': {
    once: ({ loader }) =>
      loader.loadMany(Array.from({ length: 3000 }, (_, i) => i)).then((rows) => rows.length),
    batch: async (c, keys) =>
      (await all([0, 1000, 2000], (at) => byIds(c, keys.slice(at, at + 1000)))).flat(),
  },
  'a batch function with one query for each type': {
    each: load,
    batch: ({ q }, keys) =>
      all(TABLES, (table) => q(`SELECT * FROM ${table} WHERE id = ANY($1)`, [keys])).then(([rows]) =>
        align(keys, rows),
      ),
  },
  'a batch function with UNION ALL for its keys': {
    each: load,
    batch: async ({ q }, keys) =>
      align(
        keys,
        await q(keys.map((key) => `(SELECT * FROM users WHERE id = ${key} LIMIT 1)`).join(' UNION ALL ')),
      ),
  },
  'a recursive CTE for a tree': {
    once: ({ q }) =>
      q(`WITH RECURSIVE up AS (SELECT * FROM categories WHERE id = 8
         UNION ALL SELECT c.* FROM categories c JOIN up ON c.id = up.parent_id) SELECT * FROM up`),
  },
  'four root fields, each in a transaction': {
    query: dashboard,
    once: ({ transaction }, { id }) => transaction((q) => q(`SELECT count(*) FROM ${TABLES[id - 1]}`)),
  },
  'four root fields, each with SET LOCAL': {
    query: dashboard,
    once: ({ transaction }, { id }) =>
      transaction((q) => q("SET LOCAL app.tenant = 'acme'").then(() => q(`SELECT * FROM ${TABLES[id - 1]}`))),
  },
  'four root fields, each with set_config': {
    query: dashboard,
    once: ({ transaction }, { id }) =>
      transaction((q) => q(TENANT, ['acme']).then(() => q(`SELECT * FROM ${TABLES[id - 1]}`))),
  },
  'three claims set for row-level security': {
    once: ({ transaction }) =>
      transaction(async (q) => {
        await q('SELECT set_config($1, $2, true)', ['app.tenant', 'acme']);
        await q('SELECT set_config($1, $2, true)', ['app.user_id', '1']);
        await q('SELECT set_config($1, $2, true)', ['app.scope', 'read']);
        return q('SELECT * FROM posts');
      }),
  },
  'savepoints around different steps': {
    mutate: ({ transaction }) =>
      transaction((q) =>
        inTurn(TABLES, (table) =>
          inTurn(['SAVEPOINT step', `DELETE FROM ${table} WHERE id = 0`, 'RELEASE SAVEPOINT step'], (text) =>
            q(text),
          ),
        ),
      ),
  },
  'an advisory lock around each of four different steps': {
    mutate: ({ transaction }) =>
      inTurn(TABLES, (table) =>
        transaction(async (q) => {
          await q('SELECT pg_advisory_xact_lock(hashtext(current_schema() || $1))', [table]);
          return q(`DELETE FROM ${table} WHERE id = 0`);
        }),
      ),
  },
  'an export through one cursor': {
    once: ({ transaction }) =>
      transaction(async (q) => {
        await q('DECLARE export CURSOR FOR SELECT * FROM comments');
        let count = 0;
        for (
          let rows = await q('FETCH 500 FROM export');
          rows.length;
          rows = await q('FETCH 500 FROM export')
        ) {
          count += rows.length;
        }
        return count;
      }),
  },
  'an export in keyset pages of five hundred': {
    once: async ({ q }) => {
      for (let last = 0; ; ) {
        const rows = await q('SELECT * FROM comments WHERE id > $1 ORDER BY id LIMIT 500', [last]);
        if (!rows.length) return last;
        last = rows.at(-1).id;
      }
    },
  },
  'a transaction tried again after two conflicts': {
    mutate: async ({ transaction }) => {
      for (let attempt = 1; ; attempt++) {
        try {
          return await transaction(async (q) => {
            await q('UPDATE users SET visits = visits + 1 WHERE id = $1', [1]);
            if (attempt < 3) await q('DO $$ BEGIN RAISE serialization_failure; END $$');
            return attempt;
          });
        } catch (error) {
          if (error.code !== '40001') throw error;
        }
      }
    },
  },
  'a cold pool that sets up each connection': {
    query: dashboard,
    once: async ({ initPool }, { id }) =>
      (await initPool.query(`SELECT count(*) FROM ${TABLES[id - 1]}`)).rows,
  },
  'a ping before each use of a connection': {
    query: dashboard,
    once: ({ transaction }, { id }) =>
      transaction((q) => q('SELECT 1').then(() => q(`SELECT * FROM ${TABLES[id - 1]}`))),
  },
  'one insert of many rows': {
    mutate: ({ q }) => q(`INSERT INTO events VALUES ${ids.map((id) => `($${id})`)}`, ids),
  },
  'an import in chunks of a thousand rows': {
    mutate: ({ q }) =>
      inTurn([0, 1000, 2000, 3000], (at) =>
        q('INSERT INTO events SELECT unnest($1::int[])', [Array.from({ length: 1000 }, (_, i) => at + i)]),
      ),
  },
  'four mutations in one document': {
    query: `mutation { ${fields(4, (id) => `run(id: ${id})`)} }`,
    mutate: ({ q }, { id }) => q('UPDATE users SET visits = visits + 1 WHERE id = $1', [id]),
  },
  'one viewer read for four batched operations': {
    query: [1, 2, 3, 4].map((id) => `{ value(id: ${id}) }`),
    once: ({ q }, { id }) => q(`SELECT count(*) FROM ${TABLES[id - 1]}`),
    plugin: ({ q }) => {
      const viewers = new WeakMap();
      return {
        async onContextBuilding({ context: { request } }) {
          if (!viewers.has(request)) viewers.set(request, q(USER, [1]));
          await viewers.get(request);
        },
      };
    },
  },
  'hooks that authenticate and audit': {
    each: load,
    batch: byIds,
    plugin: ({ q }) => ({
      async onExecute() {
        await q(USER, [1]);
        return { onExecuteDone: async () => void (await q('INSERT INTO events VALUES ($1)', [1])) };
      },
    }),
  },
  'hashing for each item': {
    each: async (_, post) => (await crypto.subtle.digest('SHA-256', Buffer.from(post.slug))).byteLength,
  },
  'postgres.js in a loader, with fragments for each key': {
    each: load,
    batch: async ({ sql }, keys) =>
      align(keys, await sql`SELECT * FROM users WHERE false ${keys.map((key) => sql`OR id = ${key}`)}`),
  },
  'postgres.js opening four connections': {
    query: dashboard,
    once: ({ coldSql }, { id }) => coldSql`SELECT count(*) FROM ${coldSql(TABLES[id - 1])}`,
  },
  'postgres.js streaming through a cursor': {
    once: async ({ sql }) => {
      let count = 0;
      for await (const rows of sql`SELECT * FROM comments`.cursor(500)) count += rows.length;
      return count;
    },
  },
  'Knex with nested transactions': {
    mutate: ({ knex }) =>
      knex.transaction((tx) =>
        inTurn(TABLES, (table) => tx.transaction((step) => step(table).where({ id: 0 }).del())),
      ),
  },
  'Kysely in a loader': {
    each: load,
    batch: async ({ kysely }, keys) =>
      align(keys, await kysely.selectFrom('users').selectAll().where('id', 'in', keys).execute()),
  },
  'Drizzle in a loader': {
    each: load,
    batch: async ({ drizzle }, keys) =>
      align(keys, await drizzle.select().from(users).where(inArray(users.id, keys))),
  },
  'a bulk REST call in a loader': {
    each: load,
    batch: ({ http }, keys) => http(`/users?ids=${keys}`).then(() => keys),
  },
  'four REST collections': { once: ({ http }) => all(TABLES, (name) => http(`/api/v2/${name}`)) },
  'four parts of one REST resource': {
    once: ({ http }) =>
      all(['profile', 'orders', 'invoices', 'preferences'], (part) => http(`/users/7/${part}`)),
  },
  'three REST endpoints under one noun': {
    once: ({ http }) => all(['revenue', 'churn', 'signups'], (report) => http(`/reports/${report}`)),
  },
  'three JSON-RPC methods at one URL': {
    once: ({ http }) =>
      all(['getBalance', 'getGasPrice', 'getBlockNumber'], (name) => http('/rpc', rpc(name, []))),
  },
  'three operations named by a header at one URL': {
    mutate: ({ http }) =>
      inTurn(['GetItem', 'PutItem', 'Query'], (name) =>
        http('/', { TableName: 'carts' }, { 'x-amz-target': `DynamoDB_20120810.${name}` }),
      ),
  },
  'three Connect methods of one service': {
    once: ({ http }) =>
      all(['GetCart', 'ListOffers', 'GetQuote'], (name) => http(`/shop.v1.ShopService/${name}`, {})),
  },
  'three GraphQL documents at one URL': {
    once: ({ http }) =>
      all(['viewer', 'shop', 'cart'], (field) => http('/graphql', { query: `{ ${field} { id } }` })),
  },
  'a REST call tried again after two 503s': {
    once: ({ http }) => {
      const call = () => http('/rates', undefined, { 'x-fail-twice': 'rates' });
      return call().catch(call).catch(call);
    },
  },
  'REST pages followed by their cursor': {
    once: async ({ http }) => {
      let page = await http('/orders?limit=100');
      while (page.next) page = await http(`/orders?limit=100&after=${page.next}`);
      return page;
    },
  },
};
