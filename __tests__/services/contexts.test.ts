import { setTimeout as sleep } from 'node:timers/promises';
import { DataloaderType, EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import DataLoader from 'dataloader';
import { useBatchDispatch } from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';
import { gate } from '../support/io.js';
import { firstFields, placements, servers } from '../support/plain.js';
import { scratchDatabase } from '../support/postgres.js';
import { recipesOf } from '../support/recipes.js';
import { client, strategies } from '../support/server.js';

const db = scratchDatabase(`
  CREATE TABLE note AS SELECT 1 AS id, tenant, 'note of ' || tenant AS text FROM unnest('{a,b}'::text[]) tenant;
  CREATE TABLE author AS SELECT n AS id FROM generate_series(1, 3) n;
  CREATE TABLE book AS SELECT n AS id, 1 + n % 3 AS author_id, n > 3 AS published FROM generate_series(1, 6) n;
  CREATE TABLE sessions AS SELECT 'secret' AS token, 7 AS user_id`);

describe.each(placements)('%s, listed %s', (strategy, place) => {
  const { serve } = servers(strategy, place);

  test("a borrower reads its own tenant's row, although another tenant's request wants the lender's client", async () => {
    const [pinged, otherHasClient] = [gate(), gate()];
    async function context({ request }) {
      const connection = await db.pool.connect();
      await connection.query("SELECT set_config('app.tenant', $1, false)", [request.headers.get('tenant')]);
      const note = new DataLoader(async (ids) => {
        const text = "SELECT text FROM note WHERE id = ANY($1) AND tenant = current_setting('app.tenant')";
        return (await connection.query(text, [ids])).rows.map((row) => row.text);
      });
      return { connection, loaders: { note } };
    }
    const slowStarted = gate();
    const Query = {
      ping: () => slowStarted.promise.then(() => pinged.open() ?? 'pong'),
      slowNote: (_, __, { loaders }) =>
        slowStarted.open() ?? otherHasClient.promise.then(() => loaders.note.load(1)),
      note: (_, __, { loaders }) => otherHasClient.open() ?? loaders.note.load(1),
    };
    const { post } = serve({
      typeDefs: 'type Query { ping: String slowNote: String note: String }',
      resolvers: { Query },
      // The first operation is to be the lender.
      context: (initial) =>
        sleep(initial.params.query.includes('slow') ? 50 : 0).then(() => context(initial)),
      plugins: [{ onExecute: ({ context }) => ({ onExecuteDone: () => context.connection.release() }) }],
    });
    const first = post(['{ ping }', '{ slowNote }'], { headers: { tenant: 'a' } });
    await pinged.promise.then(() => sleep(10));
    expect(firstFields(await post('{ note }', { headers: { tenant: 'b' } }))).toEqual(['note of b']);
    expect(firstFields(await first)).toEqual(['pong', 'note of a']);
    expect(db.pool.idleCount).toBe(db.pool.totalCount);
  });
});

describe('MikroORM', () => {
  class Author {}
  class Book {}
  const id = { type: 'integer', primary: true };
  const entities = [
    new EntitySchema({
      class: Author,
      properties: { id, books: { kind: '1:m', entity: 'Book', mappedBy: 'author' } },
    }),
    new EntitySchema({
      class: Book,
      properties: { id, published: { type: 'boolean' }, author: { kind: 'm:1', entity: 'Author' } },
    }),
  ];
  const statements = [];
  let orm: unknown;
  beforeAll(async () => {
    orm = await MikroORM.init({
      entities,
      clientUrl: process.env.DATABASE_URL,
      schema: /search_path=(\w+)/.exec(db.options)[1],
      dataloader: DataloaderType.ALL,
      debug: ['query'],
      logger: (line) => statements.push(line),
    });
  });
  afterAll(() => orm.close());

  const schema = createSchema({
    typeDefs: 'type Query { authors: [Author] } type Author { books(published: Boolean): [Int] }',
    resolvers: {
      Query: { authors: (_, __, { em }) => em.find(Author, {}, { orderBy: { id: 'asc' } }) },
      Author: {
        async books(author, { published }) {
          await sleep(author.id * 5 + (published ? 0 : 30));
          const books = await author.books.loadItems(published && { where: { published } });
          return books.map((book) => book.id).sort();
        },
      },
    },
  });

  test.each(strategies)(
    "%s with the docs' recipe gives plain's rows in one call per level",
    async (strategy) => {
      const library = {
        useBatchDispatch: (options) => useBatchDispatch({ ...options, strategy, maxWaitMs: 4000 }),
      };
      const { context, plugins } = recipesOf(
        'docs/stacks.md',
        {},
        { 'envelop-batch-dispatch': library },
      )('mikro-orm').yogaOptions(orm);
      async function run(options) {
        statements.length = 0;
        const { post } = client(createYoga({ schema, batching: true, logging: false, context, ...options }));
        const results = await post(['{ authors { books(published: true) } }', '{ authors { books } }']);
        return [firstFields(results).map((authors) => authors.map(({ books }) => books)), statements.length];
      }
      const rows = [
        [[6], [4], [5]],
        [
          [3, 6],
          [1, 4],
          [2, 5],
        ],
      ];
      const [plainRows, plainStatements] = await run({});
      expect([plainRows, await run({ plugins })]).toEqual([rows, [rows, 4]]);
      expect(plainStatements).toBeGreaterThan(4);
    },
  );
});

test("the migration page's server looks a session up once, and shares its loaders", async () => {
  const users = jest.fn(async (ids) =>
    ids
      .filter((id) => id !== '9')
      .map((id) => ({ id: Number(id) }))
      .reverse(),
  );
  const schema = createSchema({
    typeDefs: 'type Query { pair(id: ID): [Int] }',
    resolvers: {
      Query: {
        pair: async (_, { id }, { session, loaders }) => [session?.userId, (await loaders.user.load(id))?.id],
      },
    },
  });
  const { yoga } = recipesOf('docs/migration.md', { schema, db: { query: db.query, users } })('app');
  db.statements.length = 0;
  const results = await client(yoga).post(
    [1, 9, 2].map((id) => `{ pair(id: ${id}) }`),
    { headers: { authorization: 'secret' } },
  );
  expect(firstFields(results)).toEqual([
    [7, 1],
    [7, null],
    [7, 2],
  ]);
  expect([db.statements.length, users.mock.calls]).toEqual([1, [[['1', '9', '2']]]]);
});
