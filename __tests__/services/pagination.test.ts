import { readFileSync } from 'node:fs';
import { drizzle } from 'drizzle-orm/node-postgres';
import { keysetConnection, sql } from 'envelop-batch-dispatch/postgres';
import { CamelCasePlugin, Kysely, PostgresDialect } from 'kysely';
import postgres from 'postgres';
import { range } from '../support/io.js';
import { codesOf, cursorAt, paged, ways } from '../support/pages.js';
import { scratchDatabase } from '../support/postgres.js';
import { installedPrisma, PRISMA_TIMEOUT_MS } from '../support/prisma.js';
import { recipesOf } from '../support/recipes.js';
import { server, strategies } from '../support/server.js';

const PAGE = 'docs/pagination.md';
const tables = [...readFileSync(PAGE, 'utf8').matchAll(/^```sql\n(.*?)^```$/gms)]
  .map(([, text]) => text)
  .join('');
// Every column has ties, a third of the composers are NULL or empty, and all timestamps share one millisecond.
const db = scratchDatabase(`${tables}
  INSERT INTO track SELECT n, 1 + n % 3, 'Track ' || n % 4, (ARRAY['jazz', 'it''s'])[1 + n % 2],
    (ARRAY[NULL, '', 'Bach', 'bach', 'Ørsted', NULL, 'Abel'])[1 + n * 5 % 7], n * 7 % 11,
    timestamptz '2020-01-01 00:00:00.001' + n * 13 % 17 * interval '1 microsecond'
  FROM generate_series(1, 150) n;
  INSERT INTO playlist_track SELECT list, n, n * 3 % 8 FROM generate_series(1, 2) list, generate_series(1, 20 * list) n`);
process.env.CURSOR_SECRET = 'for this test';
const recipe = recipesOf(PAGE, {
  pool: { query: async (...statement) => ({ rows: await db.query(...statement) }) },
});
const idsOf = async (text) => (await db.query(text)).map(({ id }) => id);

describe.each(strategies)('%s', (strategy) => {
  const app = (name, options) => paged(recipe(name).tracks, { strategy, parents: [2, 1, 3, 4], ...options });

  describe.each([
    ['nested', {}, 'track WHERE album_id = 2 ORDER BY composer DESC NULLS LAST, id'],
    ['joined', {}, 'track JOIN playlist_track ON id = track_id WHERE playlist_id = 2 ORDER BY position, id'],
    ['root', {}, 'track ORDER BY added_at DESC, id'],
    ['sorted', { sort: 'COMPOSER' }, 'track WHERE album_id = 2 ORDER BY composer, name, id'],
    ['sorted', { sort: 'PLAYS' }, 'track WHERE album_id = 2 ORDER BY plays DESC, id'],
    ['sorted', {}, 'track WHERE album_id = 2 ORDER BY id'],
    ['filtered', { genre: "it's" }, "track WHERE album_id = 2 AND genre = 'it''s' ORDER BY id"],
    ['signed', {}, 'track ORDER BY id'],
  ])('%s with %j', (name, variables, rows) => {
    test.each(ways)('paging %s yields every row once', async (way) => {
      const expected = await idsOf(`SELECT id FROM ${rows}`);
      expect(await app(name).walk(way, 7, variables)).toEqual(expected);
      expect(expected.length).toBeGreaterThan(20);
    });

    test.each([
      '3000000000',
      '["Array",["x"]]',
      '["Array",["1","\\u0000","x"]]',
      '["Array",["PLAYS","\\u0000",1e99]]',
      '["bigint","1"]',
    ])('the forged position %s is a client error', async (position) => {
      const result = await app(name).ask({ ...variables, after: cursorAt(position) });
      expect(codesOf(result)).toEqual(range(4).map(() => 'BAD_USER_INPUT'));
    });
  });

  test.each([
    ["another sort's cursor", 'sorted', (cursor) => ({ after: cursor, sort: 'COMPOSER' })],
    ['a cursor without its signature', 'signed', (cursor) => ({ after: cursor.split('.')[0] })],
    [
      "a cursor with another's signature",
      'signed',
      (cursor, other) => ({ after: `${cursor.split('.')[0]}.${other.split('.')[1]}` }),
    ],
  ])('%s is refused', async (_, name, misuse) => {
    const { page, ask } = app(name);
    const { startCursor, endCursor } = (await page({ first: 2, sort: 'PLAYS' })).pageInfo;
    expect(codesOf(await ask(misuse(endCursor, startCursor)))[0]).toBe('BAD_USER_INPUT');
  });

  test.each([
    ['nested', 'SELECT id FROM track WHERE album_id = % ORDER BY composer DESC NULLS LAST, id LIMIT 2'],
    [
      'joined',
      'SELECT track_id AS id FROM playlist_track WHERE playlist_id = % ORDER BY position, id LIMIT 2',
    ],
  ])('%s takes one statement for all parents and staggered operations', async (name, direct) => {
    const { post, operation } = app(name);
    const pages = await Promise.all([2, 1, 3, 4].map((id) => idsOf(direct.replace('%', id))));
    const result = {
      data: { parents: pages.map((ids) => ({ rows: { nodes: ids.map((id) => ({ id: `${id}` })) } })) },
    };
    db.statements.length = 0;
    expect(await post(range(3).map(() => operation({ first: 2 }, 'nodes { id }')))).toEqual([
      result,
      result,
      result,
    ]);
    expect(db.statements).toEqual([expect.not.stringContaining('count(')]);
  });

  test('totalCount takes one statement, and each field that shares its type counts its own rows', async () => {
    const { post } = app('filtered', { others: recipe('joined').tracks });
    const query = '{ parents { rows(genre: "jazz") { totalCount } others { totalCount __typename } } }';
    const parents = [
      [25, 40],
      [25, 20],
      [25, 0],
      [0, 0],
    ].map(([own, other]) => ({
      rows: { totalCount: own },
      others: { totalCount: other, __typename: 'RowConnection' },
    }));
    db.statements.length = 0;
    expect(await post([query, query])).toEqual([{ data: { parents } }, { data: { parents } }]);
    expect(db.statements).toEqual(range(2).map(() => expect.not.stringContaining('ORDER BY')));
  });
});

test('the first recipe is a whole schema, given a way to an album', async () => {
  const { typeDefs, resolvers } = recipe('nested');
  const { post } = server({
    typeDefs: [...typeDefs, 'type Query { album: Album }'],
    resolvers: [resolvers, { Query: { album: () => ({ id: 1 }) } }],
  });
  const [first] = await db.query(
    'SELECT name FROM track WHERE album_id = 1 ORDER BY composer DESC NULLS LAST, id',
  );
  expect(await post('{ album { tracks(first: 1) { totalCount edges { node { name } } } } }')).toEqual({
    data: { album: { tracks: { totalCount: 50, edges: [{ node: first }] } } },
  });
});

describe('the line for each driver', () => {
  const connectionString = process.env.DATABASE_URL;
  let clients: unknown;
  beforeAll(async () => {
    const { PrismaClient, PrismaPg } = await installedPrisma();
    clients = {
      postgres: postgres(connectionString, {
        connection: { options: db.options },
        transform: postgres.camel,
      }),
      kysely: new Kysely({
        dialect: new PostgresDialect({ pool: db.pool }),
        plugins: [new CamelCasePlugin()],
      }),
      drizzle: drizzle(db.pool),
      prisma: new PrismaClient({ adapter: new PrismaPg({ connectionString, options: db.options }) }),
    };
  }, PRISMA_TIMEOUT_MS);
  afterAll(() => Promise.all([clients.postgres.end(), clients.prisma.$disconnect()]));

  describe.each(['withPostgres', 'withKysely', 'withDrizzle', 'withPrisma'])('%s', (name) => {
    const app = () =>
      paged(
        keysetConnection({
          query: recipesOf(PAGE, clients)('drivers')[name],
          from: 'track',
          parent: { column: 'album_id', keyOf: ({ id }) => id },
          where: sql`plays > ${1} AND name <> ${'Track 0'}`,
          orderBy: [
            { column: sql`plays > 5`, direction: 'desc' },
            { column: 'added_at' },
            { column: 'composer' },
          ],
          unique: 'id',
          isPosition: Array.isArray,
        }),
      );

    test.each(ways)('pages %s by a boolean, microseconds and NULLs, and counts', async (way) => {
      const expected =
        await idsOf(`SELECT id FROM track WHERE album_id = 1 AND plays > 1 AND name <> 'Track 0'
        ORDER BY plays > 5 DESC, added_at, composer, id`);
      expect(await app().walk(way, 2)).toEqual(expected);
      expect(await app().page({}, 'totalCount')).toEqual({ totalCount: expected.length });
    });

    test("gives the client's error for a value that PostgreSQL refuses", async () => {
      const after = cursorAt('["Array",[true,"2020-01-01",null,3000000000]]');
      expect(codesOf(await app().ask({ after }))).toEqual(['BAD_USER_INPUT']);
    });
  });
});
