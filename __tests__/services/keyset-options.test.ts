import { randomUUID } from 'node:crypto';
import SchemaBuilder from '@pothos/core';
import RelayPlugin from '@pothos/plugin-relay';
import { connectionResolver, connectionTypeDefs } from 'envelop-batch-dispatch';
import { keysetConnection, sql } from 'envelop-batch-dispatch/postgres';
import { paged, ways } from '../support/pages.js';
import { scratchDatabase } from '../support/postgres.js';
import { server } from '../support/server.js';

const db = scratchDatabase(`
  CREATE TABLE item AS SELECT n AS id, 60 * n AS length, 1 + n % 2 AS album_id, 'Item ' || n AS name,
    CASE WHEN n % 3 = 0 THEN 'Film' ELSE 'Song' END AS kind FROM generate_series(1, 6) n;
  CREATE TABLE entry AS SELECT 100 + n AS id, 1 AS list_id, n AS item_id, 10 - n AS position FROM generate_series(1, 3) n`);
const parent = { column: 'album_id', keyOf: ({ id }) => id };
const items = (options) => keysetConnection({ query: db.query, from: 'item', unique: 'id', ...options });
const JOIN = sql`entry e JOIN item i ON i.id = e.item_id`;
const messagesOf = ({ errors = [] }) => errors.map(({ message }) => message);

/** Asks a schema whose `items` is the connection, to which `extra` adds. */
function ask(connection, query, extra = '', resolvers = {}) {
  const sdl = `type Query { items(first: Int): ItemConnection } type Item { id: Int name: String album: Int } ${extra}`;
  const typeDefs = [sdl, connectionTypeDefs(sdl, { nodes: true })];
  return server({ typeDefs, resolvers: [{ Query: { items: connection } }, resolvers] }).post(query);
}

describe('where', () => {
  const [low, even] = [sql`id < ${3} OR id = ${6} -- a comment`, sql`id % 2 = 0`];

  test.each([
    ['a list', [low, false, even, null], [2, 6]],
    ['a list from a function', () => [undefined, low, '', even, 0], [2, 6]],
    ['a list with nothing left', () => [false, null], [1, 2, 3, 4, 5, 6]],
    ['sql.and', sql`NOT ${sql.and([low, false, even])}`, [1, 3, 4, 5]],
    ['sql.or', sql`id > 1 AND ${sql.or([even, undefined, low])}`, [2, 4, 6]],
    ['an empty sql.and', sql.and([false]), [1, 2, 3, 4, 5, 6]],
    ['an empty sql.or', sql.or([false]), []],
  ])('%s joins the conditions that are given', async (_, where, ids) => {
    expect(await paged(items({ where })).walk('forward', 2)).toEqual(ids);
  });

  test("a string in a list, which may be a client's, is refused", async () => {
    const { ask } = paged(items({ where: ({ genre }) => [even, genre] }), { yoga: {} });
    expect(messagesOf(await ask({ genre: 'true' }))).toEqual([expect.stringContaining('but gave a string')]);
    expect(() => sql.or([even, 'true'])).toThrow('sql.or needs a list of sql fragments, but got a string');
    expect(() => sql.and(even)).toThrow('sql.and needs a list');
  });
});

describe('columns', () => {
  const joined = (columns) =>
    items({ from: JOIN, unique: 'item_id', columns: { id: sql`i.id`, ...columns } });
  const askEdge = (connection, resolve) =>
    ask(
      connection,
      '{ items(first: 1) { edges { place } } }',
      'extend type ItemEdge { place: Int }',
      resolve && { ItemEdge: { place: resolve } },
    );

  test.each([
    ['is mapped', { place: 'position' }, undefined],
    ['reads the edge', { place: ['position'] }, (edge) => edge.position],
    ['reads the node', { place: ['position'] }, (edge) => edge.node.position],
  ])("an edge's field that %s has the join table's value", async (_, columns, resolve) => {
    expect(await askEdge(joined(columns), resolve)).toEqual({ data: { items: { edges: [{ place: 9 }] } } });
  });

  const askUnion = (options) =>
    ask(
      items(options),
      '{ media(first: 3) { nodes { __typename } } }',
      'type Song { id: Int } type Film { id: Int } union Medium = Song | Film extend type Query { media(first: Int): MediumConnection }',
      {
        Query: { media: items(options) },
        Medium: { __resolveType: (row) => (row.kind === 'Film' ? 'Film' : 'Song') },
      },
    );

  test.each([
    [{ columns: { __resolveType: ['kind'] } }],
    [{ columns: { __resolveType: 'kind' } }],
    [{ columns: {}, alwaysColumns: ['kind'] }],
    [{ columns: { kind: 'kind' }, alwaysColumns: ['kind'] }],
  ])('a union gets the right type with %j', async (options) => {
    const { data } = await askUnion(options);
    expect(data.media.nodes.map((node) => node.__typename)).toEqual(['Song', 'Song', 'Film']);
  });

  const askAlbum = (options, album) =>
    ask(items({ columns: { title: 'name' }, ...options }), '{ items(first: 1) { nodes { album } } }', '', {
      Item: { album },
    });

  test.each([
    ['a __resolveType', 'kind', () => askUnion({ columns: {} })],
    ["an edge's resolver", 'position', () => askEdge(joined({}), (edge) => edge.position)],
    ["a node's resolver", 'album_id', () => askAlbum({}, (row) => row.album_id)],
    ['a resolver, in camel case', 'albumId', () => askAlbum({}, (row) => row.albumId)],
    ["a resolver, by the map's name", 'title', () => askAlbum({}, (row) => row.title)],
    [
      'a resolver, where it has another name',
      'album_id',
      () => askAlbum({ columns: { albumId: 'album_id' }, alwaysColumns: ['albumId'] }, (row) => row.album_id),
    ],
    [
      'a resolver of a spread row',
      'album_id',
      () => askAlbum({ mapRow: (row) => ({ ...row }) }, (row) => row.album_id),
    ],
    ['a resolver, where arrays have that name', 'length', () => askAlbum({}, (row) => row.length)],
    ...[
      ['an instance', (row) => Object.assign(new (class Item {})(), row)],
      ['a frozen copy', (row) => Object.freeze({ ...row })],
      ['a promise', async (row) => ({ ...row })],
    ].map(([what, mapRow]) => [
      `a resolver of ${what}`,
      'kind',
      () => askAlbum({ mapRow }, (row) => row.kind),
    ]),
    ['mapRow', 'kind', () => askAlbum({ mapRow: (row) => ({ kind: row.kind }) }, () => 1)],
  ])('a column that was not fetched is named when read by %s', async (_, column, run) => {
    expect(messagesOf(await run())[0]).toContain(
      `did not fetch the column "${column}", but it was read. Add it to "alwaysColumns"`,
    );
  });

  test('a row can still be copied, written to, and asked for what is no column', async () => {
    const { data } = await askAlbum({}, (row) => {
      expect([JSON.stringify(row), { ...row }, row.other]).toEqual(['{"id":1}', { id: 1 }, undefined]);
      expect(['kind' in row, Object.hasOwn(row, 'kind'), row instanceof Object]).toEqual([
        false,
        false,
        true,
      ]);
      expect(structuredClone(row).id).toBe(1);
      row.album_id = 7;
      return row.album_id;
    });
    expect(data.items.nodes).toEqual([{ album: 7 }]);
  });

  test('an async mapRow that fails leaves no rejection unhandled where no node is selected', async () => {
    const connection = items({ columns: {}, mapRow: async (row) => row.kind });
    expect(await ask(connection, '{ items(first: 1) { edges { __typename } } }')).toEqual({
      data: { items: { edges: [{ __typename: 'ItemEdge' }] } },
    });
  });

  test("an edge does not take the node's column for a field that both have", async () => {
    const askId = (resolvers) =>
      ask(
        joined({ entryId: sql`e.id` }),
        '{ items(first: 1) { edges { id entryId node { id } } } }',
        'extend type ItemEdge { id: Int entryId: Int }',
        resolvers,
      );
    expect(messagesOf(await askId({}))).toEqual([expect.stringContaining('both have a field "id"')]);
    expect(await askId({ ItemEdge: { id: (edge) => edge.entryId } })).toEqual({
      data: { items: { edges: [{ id: 101, entryId: 101, node: { id: 1 } }] } },
    });
  });

  test("a connection inside an object of the app's has all its columns, and its count", async () => {
    const connection = joined({ name: 'name', place: 'position' });
    const result = await ask(
      connection,
      '{ found(first: 1) { list { totalCount edges { place node { name } } } } }',
      `extend type Query { found(first: Int): Found } type Found { list: ItemConnection }
       extend type ItemEdge { place: Int } extend type ItemConnection { totalCount: Int }`,
      { Query: { found: async (...call) => ({ list: await connection(...call) }) } },
    );
    expect(result).toEqual({
      data: { found: { list: { totalCount: 3, edges: [{ place: 9, node: { name: 'Item 1' } }] } } },
    });
  });

  test('a role that may read only some columns can page in a transaction', async () => {
    const client = await db.pool.connect();
    const role = `reader_${randomUUID().slice(0, 8)}`;
    const [{ home }] = await db.query('SELECT current_schema() AS home');
    await client.query(`BEGIN; CREATE ROLE ${role}; GRANT USAGE ON SCHEMA ${home} TO ${role};
      GRANT SELECT (id, name) ON item TO ${role}; SET LOCAL ROLE ${role}`);
    const connection = items({
      query: (text, values) => client.query(text, values),
      columns: { name: 'name' },
    });
    const result = await ask(connection, '{ items(first: 1) { nodes { name } } }');
    await client.query('ROLLBACK').finally(() => client.release());
    expect(result).toEqual({ data: { items: { nodes: [{ name: 'Item 1' }] } } });
  });

  test('in production, a row has no guards', async () => {
    const replaced = jest.replaceProperty(process, 'env', { ...process.env, NODE_ENV: 'production' });
    const result = await askAlbum({}, (row) => row.album_id ?? 1).finally(() => replaced.restore());
    expect(result).toEqual({ data: { items: { nodes: [{ album: 1 }] } } });
  });

  test('over a join in which both tables have id, the error says how to qualify it, and that works', async () => {
    const query = '{ items(first: 1) { nodes { id } } }';
    expect(messagesOf(await ask(joined({ id: 'id' }), query))).toEqual([
      expect.stringMatching(/ambiguous.*columns: \{ id: sql`t.id` \}/),
    ]);
    expect(
      await ask(joined({ album: ['id'] }), '{ items(first: 1) { nodes { id album } } }', '', {
        Item: { album: (row) => row.id },
      }),
    ).toEqual({
      data: { items: { nodes: [{ id: 1, album: 1 }] } },
    });
  });
});

test('mapRow makes the nodes, and leaves the cursors as they were', async () => {
  const options = { orderBy: [{ column: 'name', direction: 'desc' }] };
  const pageOf = (more) =>
    paged(items({ ...options, ...more })).page({ first: 1 }, 'nodes { name } edges { cursor node { name } }');
  const [{ cursor }] = (await pageOf({})).edges;
  const node = { name: '#6' };
  expect(await pageOf({ mapRow: ({ id }) => ({ name: `#${id}` }) })).toEqual({
    nodes: [node],
    edges: [{ cursor, node }],
  });
});

test('a query function that maps its rows gets none for an empty page', async () => {
  const query = async (text, values) =>
    (await db.query(text, values)).map((row) => ({ ...row, name: row.name.toUpperCase() }));
  for (const parents of [[1, 99], [99]]) {
    const { data } = await paged(items({ query, parent }), { parents }).ask({ first: 1 }, 'nodes { name }');
    expect(data.parents.map(({ rows }) => rows.nodes)).toEqual(
      parents.map((id) => (id === 1 ? [{ name: 'ITEM 2' }] : [])),
    );
  }
});

test('a Pothos schema pages it', async () => {
  const builder = new SchemaBuilder({ plugins: [RelayPlugin] });
  const type = builder.objectRef('Item').implement({ fields: (t) => ({ title: t.exposeString('title') }) });
  const resolve = items({ mapRow: ({ name }) => ({ title: name }) });
  builder.queryType({ fields: (t) => ({ items: t.connection({ type, resolve }) }) });
  expect(
    await server({ schema: builder.toSchema() }).post('{ items(last: 1) { edges { node { title } } } }'),
  ).toEqual({
    data: { items: { edges: [{ node: { title: 'Item 6' } }] } },
  });
});

describe('the other page flag', () => {
  test.each([
    [{ bothPageFlags: true }, { hasPreviousPage: true, hasNextPage: true }],
    [{}, { hasPreviousPage: true, hasNextPage: false }],
  ])('forward to the last page and back one, with %j', async (options, flags) => {
    const { page } = paged(items(options));
    let last = await page({ first: 2 });
    while (last.pageInfo.hasNextPage) last = await page({ first: 2, after: last.pageInfo.endCursor });
    expect(last.pageInfo.hasPreviousPage).toBe(flags.hasNextPage);
    expect(await page({ last: 2, before: last.pageInfo.startCursor })).toMatchObject({
      nodes: [{ id: '3' }, { id: '4' }],
      pageInfo: flags,
    });
  });

  test('adds nothing to the statement unless it is selected', async () => {
    const textOf = async (options, selection) => {
      const { page } = paged(items(options));
      await page({ first: 1, after: (await page({ first: 1 })).pageInfo.endCursor }, selection);
      return db.statements.at(-1);
    };
    const plain = await textOf({}, 'pageInfo { hasPreviousPage }');
    expect(await textOf({ bothPageFlags: true }, 'pageInfo { hasNextPage }')).toBe(plain);
    expect(await textOf({ bothPageFlags: true }, 'pageInfo { hasPreviousPage }')).not.toBe(plain);
  });

  test('is there for an added field that reads it', async () => {
    const connection = items({ bothPageFlags: true });
    const { endCursor } = (await paged(connection).page({ first: 1 })).pageInfo;
    const { data } = await ask(
      connection,
      `{ later(after: "${endCursor}") { pageInfo { canGoBack } } }`,
      'extend type Query { later(after: String): ItemConnection } extend type PageInfo { canGoBack: Boolean }',
      { Query: { later: connection }, PageInfo: { canGoBack: (info) => info.hasPreviousPage } },
    );
    expect(data).toEqual({ later: { pageInfo: { canGoBack: true } } });
  });

  test("of a connectionResolver's source counts only under a cursor", async () => {
    const given = { rows: [{ id: 1 }], hasMore: false, hasNextPage: true, hasPreviousPage: true };
    const { page } = paged(
      connectionResolver((parents) => parents.map(() => given), { cursorOf: ({ id }) => id }),
    );
    expect((await page({ last: 1 })).pageInfo).toMatchObject({ hasNextPage: false, hasPreviousPage: false });
  });

  test("comes from a connectionResolver's source, where that gives it", async () => {
    async function pageOf({ direction, limit, after = 0, before = 99 }) {
      const order = direction === 'forward' ? 'ASC' : 'DESC';
      const rows = await db.query(
        `SELECT id FROM item WHERE id > $1 AND id < $2 ORDER BY id ${order} LIMIT $3`,
        [after, before, limit],
      );
      return { rows, hasMore: false, hasPreviousPage: after >= 1, hasNextPage: before <= 6 };
    }
    const { page } = paged(
      connectionResolver((parents, wanted) => parents.map(() => pageOf(wanted)), {
        cursorOf: ({ id }) => id,
      }),
    );
    const { pageInfo: whole } = await page({ first: 6 });
    const pages = [
      whole,
      (await page({ first: 6, after: whole.startCursor })).pageInfo,
      (await page({ last: 6, before: whole.endCursor })).pageInfo,
    ];
    expect(pages.map((info) => [info.hasPreviousPage, info.hasNextPage])).toEqual([
      [false, false],
      [true, false],
      [false, true],
    ]);
  });
});

describe('edge', () => {
  const connection = items({
    parent,
    where: ({ kind }) => kind != null && sql`kind = ${kind}`,
    columns: { name: 'name', album: 'album_id' },
    mapRow: (row) => ({ ...row, isMapped: true }),
  });
  async function edgeOf(id, options) {
    let edge: unknown;
    const run = async (_, __, context, info) => {
      edge = await connection.edge(id, { context, info, ...options }).catch((error) => error);
    };
    await ask(connection, 'mutation { run }', 'type Mutation { run: Int }', { Mutation: { run } });
    return edge;
  }

  test('has all of columns, and the node that mapRow makes', async () => {
    const { node } = await edgeOf('2', { parent: { id: 1 }, args: { kind: 'Song' } });
    expect(node).toEqual({ id: 2, name: 'Item 2', album: 1, isMapped: true });
  });

  test.each([
    ['no such row', 99, { parent: { id: 1 } }],
    ["another parent's row", 1, { parent: { id: 1 } }],
    ['a row that the filter drops', 2, { parent: { id: 1 }, args: { kind: 'Film' } }],
    ['an id that the column cannot hold', 'x', { parent: { id: 1 } }],
    ['a null id', null, { parent: { id: 1 } }],
  ])('is null for %s', async (_, id, options) => {
    expect(await edgeOf(id, options)).toBeNull();
  });

  test.each([
    [2, {}, 'needs "parent"'],
    [[2, 3], { parent: { id: 1 } }, 'the first argument must give a string, a number, bytes or null'],
    [2, { parent: { id: 1 }, info: undefined }, '"info" must be'],
  ])('names a mistake in its arguments: %#', async (id, options, message) => {
    expect((await edgeOf(id, options)).message).toContain(message);
  });
});

describe('totalCount', () => {
  test('is filled in where a type extension adds it', async () => {
    const result = await ask(
      items(),
      '{ items(first: 1) { totalCount } }',
      'extend type ItemConnection { totalCount: Int }',
    );
    expect(result).toEqual({ data: { items: { totalCount: 6 } } });
  });

  test.each([
    ['an added field may read it', 'totalCount: Int', 'count pages', { count: 6, pages: 3 }, 1],
    ['no added field is selected', 'totalCount: Int', 'nodes { id }', { nodes: [{ id: 1 }, { id: 2 }] }, 0],
    ['the type offers no count', '', 'count', { count: null }, 0],
  ])('is a number or absent where %s', async (_, offered, selection, expected, counts) => {
    const extra = `extend type ItemConnection { count: Int pages: Int ${offered} }`;
    const ItemConnection = { count: (it) => it.totalCount, pages: (it) => it.totalCount / it.args.first };
    db.statements.length = 0;
    const result = await ask(items(), `{ items(first: 2) { ${selection} } }`, extra, { ItemConnection });
    expect(result).toEqual({ data: { items: expected } });
    expect(db.statements.filter((text) => text.includes('count('))).toHaveLength(counts);
  });

  test('is counted after the page, so one client runs one statement at a time', async () => {
    const client = await db.pool.connect();
    const events = [];
    const query = (text, values) =>
      events.push('start') && client.query(text, values).finally(() => events.push('end'));
    const page = await paged(items({ query }))
      .page({ first: 1 }, 'totalCount nodes { id }')
      .finally(() => client.release());
    expect([page, events]).toEqual([
      { totalCount: 6, nodes: [{ id: '1' }] },
      ['start', 'end', 'start', 'end'],
    ]);
  });
});

describe("a parent's key", () => {
  const composite = { column: ['album_id', 'kind'], keyOf: ({ id }) => id };

  test.each([
    ['is text for a number', parent, [1, 'x', 2], 'invalid input syntax'],
    ['is out of range', parent, [1, 3_000_000_000, 2], 'out of range'],
    [
      'has a part that does not fit',
      composite,
      [
        [1, 'Song'],
        ['x', 'Song'],
        [2, 'Song'],
      ],
      'invalid input syntax',
    ],
    ['has too few parts', composite, [[1, 'Song'], [1], [2, 'Song']], 'a list of 2'],
  ])('that %s fails that parent alone', async (_, parent, parents, message) => {
    const { ask } = paged(items({ parent }), { parents, yoga: {} });
    const result = await ask({ first: 1 }, 'nodes { id }');
    expect(result.data.parents.map(({ rows }) => rows?.nodes[0].id)).toEqual(['2', undefined, '1']);
    expect(messagesOf(result)).toEqual([expect.stringContaining(message)]);
    const counted = await ask({}, 'totalCount');
    expect(counted.data.parents.map(({ rows }) => rows?.totalCount > 0)).toEqual([true, false, true]);
  });

  test('with a null part has no rows', async () => {
    const { page } = paged(items({ parent: composite }), { parents: [[1, null]] });
    expect(await page({}, 'totalCount nodes { id }')).toEqual({ totalCount: 0, nodes: [] });
  });
});

describe('citext in a schema that is not on the search path', () => {
  const schema = `scratch_${randomUUID().replaceAll('-', '')}`;
  beforeAll(async () => {
    await db.pool.query(`CREATE SCHEMA ${schema}; CREATE EXTENSION IF NOT EXISTS citext SCHEMA ${schema}`);
    const [{ home }] = await db.query(
      "SELECT extnamespace::regnamespace AS home FROM pg_extension WHERE extname = 'citext'",
    );
    await db.pool.query(`CREATE TABLE member (id int, team ${home}.citext, name ${home}.citext);
      INSERT INTO member VALUES (1, 'Red', 'b'), (2, 'RED', 'A'), (3, 'red', 'C'), (4, 'red', 'a'), (5, 'Red', 'B'), (6, 'Blue', 'a')`);
  });
  afterAll(() => db.pool.query(`DROP SCHEMA ${schema} CASCADE`));

  test.each(ways)("pages %s and counts by the type's own order and equality", async (way) => {
    const app = () =>
      paged(items({ from: 'member', parent: { ...parent, column: 'team' }, orderBy: [{ column: 'name' }] }), {
        parents: ['rEd'],
      });
    expect(await app().walk(way, 1)).toEqual([2, 4, 1, 5, 3]);
    expect(await app().page({}, 'totalCount')).toEqual({ totalCount: 5 });
  });

  test.each(ways)('pages %s under a parent of two such columns', async (way) => {
    const connection = items({ from: 'member', parent: { ...parent, column: ['team', 'name'] } });
    expect(await paged(connection, { parents: [['rEd', 'b']] }).walk(way, 1)).toEqual([1, 5]);
  });
});

test.each([
  [{ from: 'public.film' }, "write sql`public.film` in place of 'public.film'"],
  [{ unique: 'item.id' }, "write sql`item.id` in place of 'item.id'"],
  [{ orderBy: [{ column: 'item.name' }] }, "write sql`item.name` in place of 'item.name'"],
])('a name with a dot gets a message that shows the sql form: %j', async (options, message) => {
  expect(messagesOf(await ask(items(options), '{ items { nodes { id } } }'))).toEqual([
    expect.stringContaining(message),
  ]);
});

test.each([
  [{ unique: [] }, '"unique" must be'],
  [{ parent: { ...parent, column: [] } }, '"column" must be'],
  [{ where: [true] }, '"where" must be'],
  [{ alwaysColumns: 'kind' }, '"alwaysColumns" must be an array'],
  [{ mapRow: {} }, '"mapRow" must be a function'],
  [{ bothPageFlags: 'yes' }, '"bothPageFlags" must be'],
])('the option %j is refused at once', (options, message) => {
  expect(() => items(options)).toThrow(message);
});
