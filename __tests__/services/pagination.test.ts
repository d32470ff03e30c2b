import { connectionTypeDefs } from 'envelop-batch-dispatch';
import { range } from '../support/io.js';
import { scratchDatabase } from '../support/postgres.js';
import { recipesOf } from '../support/recipes.js';
import { server, strategies } from '../support/server.js';

// Every column has ties, a third of the composers are NULL or empty, and all timestamps share one millisecond.
const db = scratchDatabase(`
  CREATE TABLE track AS SELECT n AS id, 1 + n % 3 AS album_id,
    (ARRAY[NULL, '', 'Bach', 'bach', 'Ørsted', NULL, 'Abel'])[1 + n * 5 % 7] AS composer, n * 7 % 11 AS plays,
    timestamptz '2020-01-01 00:00:00.001' + n * 13 % 17 * interval '1 microsecond' AS added_at
  FROM generate_series(1, 150) n`);
process.env.CURSOR_SECRET = 'for this test';
const recipe = recipesOf('docs/pagination.md', { db, pool: db.pool });

const typeDefs = `
  type Query { albums: [Album] }
  enum Sort { COMPOSER PLAYS }
  type Album { tracks(first: Int, after: String, last: Int, before: String, sort: Sort): TrackConnection }
  type Track { id: Int }
  extend type TrackConnection { totalCount: Int! }`;
const query = `query ($first: Int, $after: String, $last: Int, $before: String, $sort: Sort) { albums {
  tracks(first: $first, after: $after, last: $last, before: $before, sort: $sort) {
    edges { node { id } } pageInfo { startCursor endCursor hasNextPage hasPreviousPage } } } }`;

describe.each(strategies)('%s', (strategy) => {
  function app(name) {
    const { post } = server({
      strategy,
      typeDefs: [typeDefs, connectionTypeDefs(typeDefs)],
      resolvers: {
        Query: { albums: () => range(4).map((id) => ({ id })) },
        Album: recipe(name),
        ...recipe('total-count'),
      },
      yoga: { maskedErrors: true },
    });
    return { post, page: (variables) => post({ query, variables }) };
  }

  describe.each([
    ['nullable', 'composer NULLS LAST, id'],
    ['mixed', 'plays DESC, id'],
    ['timestamps', 'added_at, id'],
    ['signed', 'id'],
    ['kysely', 'composer COLLATE "C" NULLS LAST, id', 'COMPOSER'],
    ['kysely', 'plays, id', 'PLAYS'],
  ])('%s, by %s', (name, order, sort = undefined) => {
    test.each([
      ['first', 'after', 'endCursor', 'hasNextPage', 'push'],
      ['last', 'before', 'startCursor', 'hasPreviousPage', 'unshift'],
    ])('paging with %s yields every row once', async (size, from, cursor, more, add) => {
      const { page } = app(name);
      const ids = [];
      for (let info = { [more]: true }; info[more] && ids.length < 99; ) {
        const { tracks } = (await page({ [size]: 3, [from]: info[cursor], sort })).data.albums[1];
        ids[add](...tracks.edges.map(({ node }) => node.id));
        info = tracks.pageInfo;
      }
      const expected = await db.query(`SELECT id FROM track WHERE album_id = 2 ORDER BY ${order}`);
      expect(ids).toEqual(expected.map(({ id }) => id));
      expect(ids).toHaveLength(50);
    });

    test.each([
      '["Array",["x"]]',
      '["Array",["1","\\u0000","x"]]',
      '["Array",["PLAYS","\\u0000",1e99]]',
      '["bigint","1"]',
    ])('the forged position %s is a client error', async (position) => {
      const { errors } = await app(name).page({
        after: Buffer.from(`[1,${position}]`).toString('base64url'),
        sort,
      });
      expect(errors.map(({ extensions }) => extensions.code)).toEqual(range(4).map(() => 'BAD_USER_INPUT'));
    });
  });

  test.each([
    ["another sort's cursor", 'kysely', (cursor) => ({ after: cursor, sort: 'COMPOSER' })],
    ['a cursor without its signature', 'signed', (cursor) => ({ after: cursor.split('.')[0] })],
    [
      "a cursor with another's signature",
      'signed',
      (cursor, other) => ({ after: `${cursor.split('.')[0]}.${other.split('.')[1]}` }),
    ],
  ])('%s is refused', async (_, name, misuse) => {
    const { page } = app(name);
    const { startCursor, endCursor } = (await page({ first: 2, sort: 'PLAYS' })).data.albums[0].tracks
      .pageInfo;
    expect((await page(misuse(endCursor, startCursor))).errors[0].extensions.code).toBe('BAD_USER_INPUT');
  });

  test('totalCount takes one statement for all parents and operations', async () => {
    db.statements.length = 0;
    const result = { data: { albums: [50, 50, 50, 0].map((totalCount) => ({ tracks: { totalCount } })) } };
    expect(
      await app('mixed').post(range(2).map(() => '{ albums { tracks(first: 1) { totalCount } } }')),
    ).toEqual([result, result]);
    expect(db.statements).toEqual([expect.stringContaining('LATERAL'), expect.stringContaining('count(*)')]);
  });
});
