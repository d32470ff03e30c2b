import { readFileSync } from 'node:fs';
import { BigIntType, EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import DataLoader from 'dataloader';
import { drizzle } from 'drizzle-orm/node-postgres';
import { createCallQueue, getLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import postgres from 'postgres';
import { gate, range, until } from '../support/io.js';
import { scratchDatabase } from '../support/postgres.js';
import { installedPrisma, PRISMA_TIMEOUT_MS } from '../support/prisma.js';
import { recipesOf } from '../support/recipes.js';
import { client, errorAt, listen } from '../support/server.js';

const PAGE = 'docs/queue-recipes.md';
const [, tables] = /^```sql\n(.*?)^```$/ms.exec(readFileSync(PAGE, 'utf8'));
// As numbers, these two are equal.
const [BIG, BIGGER] = ['9007199254740992', '9007199254740993'];
const db = scratchDatabase(`${tables}
  INSERT INTO users SELECT n, 'User ' || n, (ARRAY['even', 'odd'])[1 + n % 2]
  FROM (SELECT generate_series(20, 1, -1) UNION ALL VALUES (${BIG}), (${BIGGER})) AS ids (n);
  INSERT INTO posts VALUES (3, 1, 'Third'), (2, 2, 'Second'), (1, 1, 'First')`);
const connectionString = process.env.DATABASE_URL;

/** The values of each statement that reads users or posts, from whichever driver. */
const sent = [];
const note = (text, values) => /^select .* from .*(users|posts)/i.test(text) && sent.push(values);
const watched = (query) => (text, values) => {
  note(text, values);
  return query(text, values);
};
beforeEach(() => {
  sent.length = 0;
});

const userOf = (id) => ({ id, name: `User ${id}` });
const ask = (...ids) => ({
  query: 'query ($ids: [ID!]!) { users(ids: $ids) { id name } }',
  variables: { ids },
});
const found = (...users) => ({ data: { users } });
const failed = (message) => ({ data: { users: null }, errors: [errorAt(['users'], message)] });
const twenty = range(20).map(String);

const schemaWith = (mutate) =>
  createSchema({
    typeDefs: `
      type User { id: ID!, name: String! }
      type Post { title: String! }
      type Query { users(ids: [ID!]!): [User], posts(id: ID!): [Post!]! }
      type Mutation { change: User }`,
    resolvers: {
      Query: {
        users: (_, { ids }, { users }) => Promise.all(ids.map((id) => users.load(id))),
        posts: (_, { id }, { posts }) => posts.load(id),
      },
      Mutation: { change: (_, __, context) => mutate(context) },
    },
  });

function serve(hasPlugin, context, { mutate, ...options } = {}) {
  const setUp = { strategy: 'CRITICAL_PATH', adopt: true, keepCaches: true, ...options };
  const plugins = hasPlugin ? [useBatchDispatch(setUp)] : [];
  return client(
    createYoga({ schema: schemaWith(mutate), context, plugins, logging: false, maskedErrors: false }),
  );
}

/** A real queue, which the snippets get in place of their own, so that a test can fill its one slot. */
function testQueue({ isolateBy, ...options } = {}) {
  let callers = 0;
  const queue = createCallQueue({
    concurrency: 1,
    maxWaitMs: 60_000,
    isolateBy() {
      callers++;
      return isolateBy?.();
    },
    ...options,
  });
  const library = { ...require('envelop-batch-dispatch'), createCallQueue: () => queue };
  const modules = { 'envelop-batch-dispatch': library, 'envelop-batch-dispatch/queue': library };
  return {
    recipe: (name, globals, page = PAGE) => recipesOf(page, globals, modules)(name),
    /** Starts each request once the one before waits in the queue, and then frees the slot. */
    async whileBusy(requests) {
      const busy = gate();
      queue.merge(() => busy.promise)([0]);
      const results = [];
      for (const request of requests) {
        const before = callers;
        results.push(request());
        await until(() => callers > before);
      }
      busy.open([0]);
      return Promise.all(results);
    },
  };
}

/** Each driver's client for a database, under the name that the recipes use. */
function clientsOf({ pool, options }) {
  class UserEntity {}
  const clients = { UserEntity, pool: { query: watched((text, values) => pool.query(text, values)) } };
  // Drivers log a list of ids in many ways, so the ids are read out of the text.
  const noteIds = (text, ids) => note(text, [String(ids).match(/-?\d+/g)]);
  beforeAll(async () => {
    const { PrismaClient, PrismaPg } = await installedPrisma();
    const [, schema] = options.split('=');
    const prisma = new PrismaClient({
      adapter: new PrismaPg({ connectionString }, { schema }),
      log: [{ level: 'query', emit: 'event' }],
    });
    // The last parameter is an OFFSET.
    prisma.$on('query', ({ query, params }) => noteIds(query, JSON.parse(params).slice(0, -1)));
    const properties = { id: { type: new BigIntType('string'), primary: true }, name: { type: 'string' } };
    Object.assign(clients, {
      prisma,
      postgres: postgres(connectionString, {
        connection: { options },
        debug: (_, text, values) => noteIds(text, values),
      }),
      kysely: new Kysely({
        dialect: new PostgresDialect({ pool }),
        log: ({ query }) => note(query.sql, query.parameters),
      }),
      drizzle: drizzle(pool, { logger: { logQuery: note } }),
      orm: await MikroORM.init({
        clientUrl: connectionString,
        schema,
        entities: [new EntitySchema({ class: UserEntity, tableName: 'users', properties })],
        debug: ['query', 'query-params'],
        colors: false,
        logger: (line) => noteIds(line.replace('[query] ', ''), / in \(.*?\)/.exec(line)),
      }),
    });
  }, PRISMA_TIMEOUT_MS);
  afterAll(() => Promise.all([clients.postgres.end(), clients.prisma.$disconnect(), clients.orm.close()]));
  return clients;
}
const clients = clientsOf(db);
const { pool, UserEntity } = clients;
const integerClients = clientsOf(
  scratchDatabase(`${tables.replaceAll('bigint', 'integer')}
    INSERT INTO users VALUES (2, 'User 2', 'even'), (1, 'User 1', 'odd')`),
);

describe.each([
  ['with the plugin', true],
  ['without the plugin', false],
])('%s', (_, hasPlugin) => {
  function app(name, globals = clients, queueOptions = {}, options = {}) {
    const { recipe, whileBusy } = testQueue(queueOptions);
    const { usersById, postsByAuthor, createUserLoader } = recipe(`merged-${name}`, globals);
    function context({ request }) {
      const em = (globals.orm ?? clients.orm).em.fork({ useContext: true });
      const users =
        createUserLoader?.(name === 'tenant' ? request.headers.get('tenant') : em) ??
        new DataLoader(usersById);
      return { em, users, posts: postsByAuthor && new DataLoader(postsByAuthor) };
    }
    const { post } = serve(hasPlugin, context, options);
    const together = (operations) => whileBusy(operations.map((operation) => () => post(operation)));
    return { post, together, whileBusy, usersById };
  }

  describe.each(['pg', 'postgres', 'kysely', 'drizzle', 'prisma', 'mikro-orm'])('the %s recipe', (name) => {
    test('answers four requests with one statement', async () => {
      const requests = [ask('2', '404', '11'), ask(BIGGER, '2'), ask(BIG), ask('-1')];
      expect(await app(name).together(requests)).toEqual([
        found(userOf('2'), null, userOf('11')),
        found(userOf(BIGGER), userOf('2')),
        found(userOf(BIG)),
        found(null),
      ]);
      expect(sent).toEqual([[['2', '404', '11', BIGGER, BIG, '-1']]]);
    });

    test('matches string ids to an integer column', async () => {
      expect(await app(name, integerClients).together([ask('1', '404'), ask('2')])).toEqual([
        found(userOf('1'), null),
        found(userOf('2')),
      ]);
      expect(sent).toEqual([[['1', '404', '2']]]);
    });

    test("gives null for an id in another spelling, even beside the row's own", async () => {
      expect(await app(name).together([ask('007'), ask('7')])).toEqual([found(null), found(userOf('7'))]);
    });

    test.each(['abc', '99999999999999999999'])('fails one request of 20 for the id %s', async (bad) => {
      const ids = twenty.with(6, bad);
      expect(await app(name).together(ids.map((id) => ask(id)))).toEqual(
        ids.map((id) => (id === bad ? failed(expect.stringContaining(bad)) : found(userOf(id)))),
      );
    });
  });

  test('a bad id is found by halving the requests', async () => {
    const ids = twenty.with(6, 'abc');
    await app('pg').together(ids.map((id) => ask(id)));
    const parts = '0-20 0-10 10-20 0-5 5-10 5-8 8-10 5-7 7-8 5-6 6-7'.split(' ');
    expect(sent).toEqual(parts.map((part) => [ids.slice(...part.split('-').map(Number))]));
  });

  test('an empty list sends no statement', async () => {
    expect(await app('pg').usersById([])).toEqual([]);
    expect(sent).toEqual([]);
  });

  test('lists keep their order, and an author without posts has an empty one', async () => {
    expect(await app('pg').together([3, 1, 2].map((id) => `{ posts(id: ${id}) { title } }`))).toEqual(
      [[], ['First', 'Third'], ['Second']].map((titles) => ({
        data: { posts: titles.map((title) => ({ title })) },
      })),
    );
    expect(sent).toEqual([[['3', '1', '2']]]);
  });

  test('two tenants never meet', async () => {
    const { post, whileBusy } = app('tenant');
    const as = (tenant, operation) => () => post(operation, { headers: { tenant } });
    expect(
      await whileBusy([
        as('odd', ask('1', '2')),
        as('even', ask('1', '2')),
        as('odd', ask('3', '4')),
        as('even', ask('4')),
      ]),
    ).toEqual([
      found(userOf('1'), null),
      found(null, userOf('2')),
      found(userOf('3'), null),
      found(userOf('4')),
    ]);
    expect(sent).toEqual([
      [['1', '2', '3', '4'], 'odd'],
      [['1', '2', '4'], 'even'],
    ]);
  });

  test('a mutation reads its uncommitted write, and a query beside it does not', async () => {
    const { query, transaction, options } = recipesOf('docs/transactions.md', { pool: db.pool })('pg');
    const [written, queued, read, done] = range(4).map(gate);
    const mutate = ({ users }) =>
      transaction(async () => {
        await query("UPDATE users SET name = 'Draft' WHERE id = 1");
        written.open();
        await queued.promise;
        const user = await users.load('1').finally(read.open);
        await done.promise;
        await query("UPDATE users SET name = 'User 1' WHERE id = 1");
        return user;
      });
    // The plugin needs no `isolateBy` for a mutation.
    const isolateBy = () => (hasPlugin ? undefined : options.isolateBy());
    const { post, whileBusy, usersById } = app(
      'pg',
      { pool: { query: watched(query) } },
      { isolateBy },
      { mutate },
    );
    const mutation = post('mutation { change { name } }');
    await written.promise;
    // The mutation loads while the query's call is waiting, and that call leaves before the transaction ends.
    const [result] = await whileBusy([
      () => post(ask('1', '2')),
      async () => {
        queued.open();
        await read.promise;
        return usersById(['3']);
      },
    ]).finally(done.open);
    expect(result).toEqual(found(userOf('1'), userOf('2')));
    expect(await mutation).toEqual({ data: { change: { name: 'Draft' } } });
    expect(sent).toEqual([[['1']], [['1', '2', '3']]]);
  });

  describe('entities', () => {
    const change = 'mutation { change { name } }';
    afterEach(() => db.pool.query("UPDATE users SET name = 'User 1' WHERE id = 1"));

    test("are their own request's, though one statement read them", async () => {
      const { recipe, whileBusy } = testQueue();
      const { createUserLoader } = recipe('merged-mikro-orm', clients);
      const managers = [];
      const { post } = serve(hasPlugin, () => {
        managers.push(clients.orm.em.fork());
        return { users: createUserLoader(managers.at(-1)) };
      });
      await whileBusy(range(2).map(() => () => post(ask('1'))));
      expect(sent).toEqual([[['1']]]);
      const [mine, theirs] = managers.map((em) => em.getReference(UserEntity, '1'));
      const stored = () => db.query('SELECT name FROM users WHERE id = 1');
      mine.name = 'Changed';
      await managers[1].flush();
      expect([theirs.name, await stored()]).toEqual(['User 1', [{ name: 'User 1' }]]);
      await managers[0].flush();
      expect(await stored()).toEqual([{ name: 'Changed' }]);
    });

    test('keep their unsaved changes', async () => {
      async function mutate({ em, users }) {
        (await em.findOne(UserEntity, '1')).name = 'Unsaved';
        return users.load('1');
      }
      expect(await app('mikro-orm', clients, {}, { mutate }).post(change)).toEqual({
        data: { change: { name: 'Unsaved' } },
      });
    });

    test("are read in the request's transaction", async () => {
      const mutate = ({ em, users }) =>
        em.transactional(async (inner) => {
          await inner.nativeUpdate(UserEntity, '1', { name: 'Draft' });
          return users.load('1');
        });
      expect(await app('mikro-orm', clients, {}, { mutate }).post(change)).toEqual({
        data: { change: { name: 'Draft' } },
      });
    });
  });

  describe('the REST recipe', () => {
    const urls = [];
    const idsIn = (url) => new URL(url).searchParams.getAll('id');
    beforeEach(async () => {
      urls.length = 0;
      const { url } = await listen((request, response) => {
        const ids = idsIn(urls[urls.push(process.env.USERS_SERVICE + request.url) - 1]);
        const users = ids.filter((id) => id !== 'gone').map(userOf);
        response.writeHead(ids.includes('bad') ? 400 : 200).end(JSON.stringify(users.reverse()));
      });
      process.env.USERS_SERVICE = new URL(url).origin;
    });

    test('encodes ids, and answers three requests with one of its own', async () => {
      const odd = ['a&id=b', 'c,d +%#?/', 'Ø😀'];
      expect(await app('rest').together([ask(...odd), ask('gone', '1'), ask('1')])).toEqual([
        found(...odd.map(userOf)),
        found(null, userOf('1')),
        found(userOf('1')),
      ]);
      expect(urls.map(idsIn)).toEqual([[...odd, 'gone', '1']]);
    });

    test("splits even one request's ids by the length of the URL", async () => {
      // Each takes 606 characters once encoded.
      const ids = range(7).map((n) => `${n}${'é'.repeat(100)}`);
      expect(await app('rest').post(ask(...ids))).toEqual(found(...ids.map(userOf)));
      expect(urls.map(idsIn)).toEqual([ids.slice(0, 3), ids.slice(3, 6), ids.slice(6)]);
    });

    test('fails only the request that the service refuses', async () => {
      expect(await app('rest').together([ask('1'), ask('bad')])).toEqual([
        found(userOf('1')),
        failed('The users service answered 400.'),
      ]);
      expect(urls.map(idsIn)).toEqual([['1', 'bad'], ['1'], ['bad']]);
    });
  });

  describe('a pool that times out', () => {
    const timedOut = twenty.map(() => failed('timeout exceeded when trying to connect'));

    /** Runs 20 requests against a pool whose one connection is taken, and gives the ids of each attempt. */
    async function attemptsOf(timeoutMs, run) {
      const full = new pg.Pool({ connectionString, max: 1 });
      const taken = await full.connect();
      // Set only now, so that a slow machine can still open the first connection.
      full.options.connectionTimeoutMillis = timeoutMs;
      try {
        const results = await run({ query: watched((text, values) => full.query(text, values)) });
        expect(results).toEqual(timedOut);
        return sent.splice(0).map(([ids]) => ids);
      } finally {
        taken.release();
        await full.end();
      }
    }
    const atOnce = ({ post }) => Promise.all(twenty.map((id) => post(ask(id))));
    function plain(pool) {
      const modules = { 'envelop-batch-dispatch/queue': { createCallQueue: () => ({ merge: (fn) => fn }) } };
      const { usersById } = recipesOf(PAGE, { pool }, modules)('merged-pg');
      return atOnce(serve(false, () => ({ users: new DataLoader(usersById) })));
    }

    test("sooner than maxWaitMs gets fewer than twice plain's attempts", async () => {
      const attempts = await attemptsOf(5, (pool) =>
        app('pg', { pool }).together(twenty.map((id) => ask(id))),
      );
      expect(await attemptsOf(5, plain)).toHaveLength(20);
      expect(attempts).toHaveLength(39);
    });

    test('later than maxWaitMs is tried twice at most for each request', async () => {
      const attempts = await attemptsOf(150, (pool) => atOnce(app('pg', { pool }, { maxWaitMs: 50 })));
      const { length } = await attemptsOf(150, plain);
      // How many requests share a first try depends on the clock. Each ends with one try alone.
      const [alone, merged] = [true, false].map((is) => attempts.filter((ids) => (ids.length === 1) === is));
      expect(alone.flat().sort()).toEqual(twenty.toSorted());
      expect(merged.flat()).toEqual([...new Set(merged.flat())]);
      expect(attempts.length).toBeLessThanOrEqual(1.5 * length);
    });
  });
});

describe("the manual's", () => {
  const MANUAL = 'docs/queue.md';
  const expected = [found(userOf('2'), null), found(userOf('1'), userOf('2'))];
  const requests = (post) => [() => post(ask('2', '404')), () => post(ask('1', '2'))];

  test('set-up merges two requests', async () => {
    const { recipe, whileBusy } = testQueue();
    const { post } = client(recipe('queue-server', { pool, schema: schemaWith() }, MANUAL).yoga);
    expect(await whileBusy(requests(post))).toEqual(expected);
    expect(sent).toEqual([[['2', '404', '1']]]);
  });

  test('set-up, with its own queue, merges the operations of a request on an idle server', async () => {
    const { post } = client(recipesOf(MANUAL, { pool, schema: schemaWith() })('queue-server').yoga);
    expect(await post([ask('2', '404'), ask('1', '2')])).toEqual(expected);
    expect(sent).toEqual([[['2', '404', '1']]]);
  });

  test('definition merges two requests', async () => {
    const { recipe, whileBusy } = testQueue();
    const users = async (ids) => (await pool.query('SELECT * FROM users WHERE id = ANY($1)', [ids])).rows;
    const { user } = recipe('queue-definition', { db: { users } }, MANUAL);
    const { post } = serve(true, (context) => ({
      users: { load: (id) => getLoader(context, user).load(id) },
    }));
    expect(await whileBusy(requests(post))).toEqual(expected);
    expect(sent).toEqual([[['2', '404', '1']]]);
  });
});
