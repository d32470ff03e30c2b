import { keysetConnection, sql } from 'envelop-batch-dispatch/postgres';
import fc from 'fast-check';
import { range } from '../support/io.js';
import { codesOf, cursorAt, PAGE, paged, ways } from '../support/pages.js';
import { scratchDatabase } from '../support/postgres.js';
import { strategies } from '../support/server.js';

const db = scratchDatabase(`
  CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
  CREATE DOMAIN weight AS real;
  CREATE COLLATION lenient (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
  CREATE TABLE small AS SELECT n AS id, 1 + n % 2 AS album_id, 'Track ' || n AS name, n % 3 AS "od""d" FROM generate_series(1, 10) n;
  CREATE TABLE big AS SELECT n AS id, 1 + n % 2 AS album_id, (n - 1) / 10000 * 7 % 10 AS label_id, n * 7 % 50 AS plays,
    CASE WHEN n % 5 > 1 THEN 'Composer ' || n % 7 END AS composer,
    timestamptz '2020-01-01' + n / 3 * interval '1 microsecond' AS added_at FROM generate_series(1, 100000) n;
  ALTER TABLE big ADD PRIMARY KEY (id);
  CREATE INDEX ON big (label_id, id);
  CREATE INDEX ON big (album_id, added_at, id);
  CREATE INDEX ON big (album_id, plays DESC, added_at, id);
  CREATE INDEX ON big (album_id, composer DESC NULLS LAST, id);
  CREATE INDEX ON big (album_id, composer, id);
  ANALYZE big`);
const parent = { column: 'album_id', keyOf: ({ id }) => id };
const raw = (text) => sql(Object.assign([text], { raw: [text] }));
const small = (options) =>
  keysetConnection({ query: db.query, from: 'small', parent, unique: 'id', ...options });

/** For each type, values that lie closer together than JavaScript can tell, or that are awkward as text. */
const awkward = ['', ' ', 'a', 'A', 'á', 'a ', 'NULL', '"', '\\', '{a,b}', "it's", '😀', '\n'];
const floats = ['NaN', 'Infinity', '-Infinity', '0', '-0', '0.1'];
const valuesByType = {
  int: ['-2147483648', '0', '9', '10', '2147483647'],
  bigint: ['9007199254740992', '9007199254740993', '-9223372036854775808', '9223372036854775807'],
  numeric: ['0.1', '0.10', '0.100000000000000000000000001', '1e30', 'NaN', '-5'],
  real: [...floats, '0.10000001', '0.100000016', '16777216', '1e-45', '3.4028235e38'],
  weight: ['0.1', '0.10000001', '0.100000016'],
  'double precision': [...floats, '0.10000000000000002', '0.30000000000000004', '0.3', '5e-324'],
  'text COLLATE "C"': awkward,
  'text COLLATE "en-x-icu"': awkward,
  'text COLLATE lenient': awkward,
  'varchar(5)': awkward,
  'char(5)': awkward,
  uuid: range(4).map((n) => `${'0fa9'[n - 1].repeat(8)}-0000-4000-8000-00000000000${n}`),
  mood: ['happy', 'ok', 'sad'],
  boolean: ['true', 'false'],
  bytea: ['\\x', '\\x00', '\\x5c22', '\\xff'],
  date: ['2020-01-02', '2020-02-01', '0044-03-15 BC', 'infinity', '12000-01-01'],
  timestamp: ['2020-03-29 02:30:00.000001', '2020-03-29 02:30:00.000002', '2020-03-29 02:30', '-infinity'],
  timestamptz: [
    '2020-10-25 00:30:00.000001Z',
    '2020-10-25 01:30:00.000001Z',
    '2020-10-25 01:30Z',
    '1850-01-01Z',
  ],
};

const aKey = fc.record({
  type: fc.constantFrom(...Object.keys(valuesByType)),
  direction: fc.constantFrom(undefined, 'asc', 'desc'),
  nulls: fc.constantFrom(undefined, 'first', 'last'),
});
/** For each of three columns, which of its type's values a row has. A quarter are NULL. */
const aRow = fc.array(fc.option(fc.nat(99), { freq: 4 }), { minLength: 3, maxLength: 3 });
const aCase = fc.record({
  strategy: fc.constantFrom(...strategies),
  keys: fc.array(aKey, { maxLength: 3, size: 'max' }),
  rows: fc.array(aRow, { minLength: 10, maxLength: 60, size: 'max' }),
  skips: fc.option(fc.integer({ min: 2, max: 4 })),
  size: fc.integer({ min: 1, max: 7 }),
  way: fc.constantFrom(...ways),
  cut: fc.tuple(fc.nat(30), fc.nat(30)),
  isOddSession: fc.boolean(),
});

test('for random tables, sorts, filters and page sizes, the pages joined equal one ORDER BY', async () => {
  const client = await db.pool.connect();
  async function holds({ strategy, keys, rows, skips, size, way, cut, isOddSession }) {
    const columns = keys.map(({ type }, index) => `, c${index} ${type}`).join('');
    await client.query(
      `DROP TABLE IF EXISTS drawn; CREATE TEMP TABLE drawn (id int, album_id int${columns})`,
    );
    const insert = (id, row) =>
      client.query(`INSERT INTO drawn VALUES (${range(2 + keys.length).map((n) => `$${n}`)})`, [
        id,
        id % 7 === 0 ? 2 : 1,
        ...keys.map(({ type }, at) =>
          row[at] === null ? null : valuesByType[type][row[at] % valuesByType[type].length],
        ),
      ]);
    for (const [id, row] of rows.entries()) await insert(id, row);
    await client.query(
      isOddSession
        ? "SET extra_float_digits = 0; SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Europe/Amsterdam'"
        : 'RESET extra_float_digits; RESET DateStyle; RESET TimeZone',
    );
    const connection = keysetConnection({
      query: (text, values) => client.query(text, values),
      from: 'drawn',
      parent,
      where: () => skips && sql`id % ${skips} <> 0 OR id = 0`,
      orderBy: keys.map(({ direction, nulls }, index) => ({ column: `c${index}`, direction, nulls })),
      unique: 'id',
    });
    const order = keys.map(
      ({ direction = '', nulls }, at) => `c${at} ${direction} ${nulls ? `NULLS ${nulls}` : ''}, `,
    );
    const filter = skips ? `AND (id % ${skips} <> 0 OR id = 0)` : '';
    const direct = await client.query(
      `SELECT id FROM drawn WHERE album_id = 1 ${filter} ORDER BY ${order.join('')} id`,
    );
    const expected = direct.rows.map(({ id }) => id);
    const { walk, page } = paged(connection, { strategy, parents: [1, 2] });
    expect(await walk(way, size)).toEqual(expected);

    const { edges, totalCount } = await page({ first: 100 }, 'totalCount edges { cursor }');
    const [from, to] = cut.map((index) => index % edges.length);
    expect(totalCount).toBe(expected.length);
    expect(await walk(way, size, { after: edges[from].cursor, before: edges[to].cursor })).toEqual(
      expected.slice(from + 1, to),
    );

    // Between pages, the rows with an odd id go, a cursor's own among them, and others come.
    let added = 0;
    const seen = await walk(way, size, {}, async () => {
      await client.query('DELETE FROM drawn WHERE id % 2 = 1 AND id % 5 = $1', [added % 5]);
      if (added < rows.length) await insert(1000 + 2 * added, rows[added++]);
    });
    const stays = (id) => id % 2 === 0 && id < 1000;
    expect([seen.filter(stays), new Set(seen).size]).toEqual([expected.filter(stays), seen.length]);
  }
  const { PROPERTY_SEED = 20_261_221, PROPERTY_RUNS = 120 } = process.env;
  await fc
    .assert(fc.asyncProperty(aCase, holds), { seed: Number(PROPERTY_SEED), numRuns: Number(PROPERTY_RUNS) })
    .finally(() => client.release(true));
}, 3_600_000);

describe.each([
  ['no', [], 'label_id'],
  ['a descending unique', [{ column: 'id', direction: 'desc' }], 'label_id'],
  ['an ascending', [{ column: 'added_at' }]],
  ['a mixed', [{ column: 'plays', direction: 'desc' }, { column: 'added_at' }]],
  ['a nullable', [{ column: 'composer' }]],
  ['a descending nullable', [{ column: 'composer', direction: 'desc', nulls: 'last' }]],
])('on 100,000 rows, with %s sort', (_, orderBy, column = 'album_id') => {
  const rowsRead = (node) =>
    ('Relation Name' in node
      ? (node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0)) * node['Actual Loops']
      : 0) + (node.Plans ?? []).reduce((sum, child) => sum + rowsRead(child), 0);

  test('the first page of 20, the last, and one between two near cursors each read fewer than 200', async () => {
    const reads = [];
    async function query(text, values) {
      const [
        {
          'QUERY PLAN': [{ Plan }],
        },
      ] = await db.query(`EXPLAIN (ANALYZE, FORMAT JSON) ${text}`, values);
      reads.push(rowsRead(Plan));
      return db.query(text, values);
    }
    const { page } = paged(
      keysetConnection({ query, from: 'big', parent: { ...parent, column }, orderBy, unique: 'id' }),
    );
    const [head, tail] = [await page({ first: 21 }), await page({ last: 21 })];
    const last = await page({ first: 20, after: tail.pageInfo.startCursor });
    const first = await page({ last: 20, before: head.pageInfo.endCursor });
    const second = await page({ first: 20, after: head.pageInfo.endCursor });
    const between = await page({
      first: 50,
      after: head.pageInfo.startCursor,
      before: head.pageInfo.endCursor,
    });
    expect([last.nodes, first.nodes, second.nodes.length, between.nodes]).toEqual([
      tail.nodes.slice(1),
      head.nodes.slice(0, 20),
      20,
      head.nodes.slice(1, 20),
    ]);
    expect(Math.min(...reads)).toBeGreaterThanOrEqual(20);
    expect(Math.max(...reads)).toBeLessThan(200);
  });
});

describe('cursors', () => {
  const byName = { orderBy: [{ column: 'name', direction: 'desc' }] };

  test('have format 1, byte for byte', async () => {
    const { pageInfo } = await paged(small(byName)).page({ first: 1 });
    expect(Buffer.from(pageInfo.endCursor, 'base64url').toString()).toBe(
      '[1,["Array",["vTqXHHHl","Track 8","8"]]]',
    );
  });

  test.each(strategies)(
    '%s: a changed one reaches no statement, so a transaction and the other fields go on',
    async (strategy) => {
      const client = await db.pool.connect();
      await client.query('BEGIN');
      const { page, post, operation } = paged(
        small({ query: (...statement) => client.query(statement[0], statement[1]) }),
        { strategy },
      );
      const { endCursor } = (await page({ first: 1 })).pageInfo;
      const changed = Buffer.from(String(Buffer.from(endCursor, 'base64url')).replace('"2"', '"3000000000"'));
      const [bad, good] = await post(
        [changed.toString('base64url'), endCursor].map((after) =>
          operation({ first: 1, after }, 'nodes { id }'),
        ),
      );
      client.release(true);
      expect([codesOf(bad), good]).toEqual([
        ['BAD_USER_INPUT'],
        { data: { parents: [{ rows: { nodes: [{ id: '4' }] } }] } },
      ]);
    },
  );

  test("another table's is refused, although both sort by id", async () => {
    const { endCursor } = (await paged(small({ from: 'big' })).page({ first: 1 })).pageInfo;
    expect(codesOf(await paged(small()).ask({ after: endCursor }))).toEqual(['BAD_USER_INPUT']);
  });

  test("one whose value its column can no longer hold is the client's error, and a filter's bad value is not", async () => {
    await db.pool.query(
      "CREATE TYPE state AS ENUM ('old'); CREATE TABLE job AS SELECT 'old'::state AS id, 1 AS album_id",
    );
    const { endCursor } = (await paged(small({ from: 'job' })).page({ first: 1 })).pageInfo;
    const faulty = paged(small({ from: 'job', where: sql`album_id <> ${'x'}` }));
    expect(codesOf(await faulty.ask({ after: endCursor }))).toEqual(['INTERNAL_SERVER_ERROR']);
    await db.query("ALTER TYPE state RENAME VALUE 'old' TO 'new'");
    expect(codesOf(await paged(small({ from: 'job' })).ask({ before: endCursor }))).toEqual([
      'BAD_USER_INPUT',
    ]);
  });

  test("those of an earlier connectionResolver open where isPosition lets them, beside the field's own", async () => {
    const { walk, ask } = paged(small({ isPosition: Number.isInteger }));
    expect(await walk('forward', 1, { after: cursorAt(4) })).toEqual([6, 8, 10]);
    expect(codesOf(await ask({ after: cursorAt(3_000_000_000) }))).toEqual(['BAD_USER_INPUT']);
    const older = paged(
      small({ ...byName, isPosition: Array.isArray, cursorOf: ({ name, id }) => [name, id] }),
    );
    const { nodes, pageInfo } = await older.page({ first: 1, after: cursorAt('["Array",["Track 6","6"]]') });
    expect([nodes, pageInfo.endCursor]).toEqual([[{ id: '4' }], cursorAt('["Array",["Track 4",4]]')]);
  });
});

describe('statements', () => {
  const logged = (options, setting) => {
    const texts = [];
    const query = (text, values) => texts.push(text) && db.query(text, values);
    return { texts, ...paged(small({ query, ...options }), setting) };
  };

  test("hold no text of a client's, and quote the app's identifiers", async () => {
    const genre = "'; DROP TABLE small; --";
    const { texts, walk } = logged({
      where: (args) => sql`name <> ${args.genre} ${sql`AND id < ${9}`} -- a comment`,
      orderBy: [{ column: 'od"d' }, { column: sql`name || ${genre}` }],
    });
    expect(await walk('forward', 1, { genre })).toEqual([6, 4, 2, 8]);
    expect(texts.join()).not.toMatch(/DROP|Track/);
  });

  test('fetch the selected columns, merged over operations, with the unique one and what resolvers read', async () => {
    const columns = { name: 'name', addedAt: raw("'today'"), album: ['album_id'] };
    const Row = { album: (row) => row.album_id, id: (row) => Object.keys(row).join() };
    const { texts, post, operation, page } = logged({ columns }, { Row });
    expect((await page({ first: 1 })).nodes).toEqual([{ id: 'id' }]);
    const results = await post(
      ['nodes { id album }', 'edges { node { ... on Row { title: name } } }'].map((fields) =>
        operation({ first: 1 }, fields),
      ),
    );
    expect(results.map(({ data }) => data.parents[0].rows)).toEqual([
      { nodes: [{ id: 'id,name,album_id', album: 1 }] },
      { edges: [{ node: { title: 'Track 2' } }] },
    ]);
    expect(texts).toEqual([expect.not.stringContaining('"name"'), expect.not.stringContaining('today')]);
  });

  test('know the unique column when it is written as two equal fragments', async () => {
    const { texts, page } = logged(
      {
        unique: sql`small.id`,
        orderBy: [{ column: sql`small.id`, direction: 'desc' }],
        columns: { key: sql`small.id` },
      },
      { Row: { name: ({ key }) => `#${key}` } },
    );
    expect(await page({ first: 1 }, 'nodes { name }')).toEqual({ nodes: [{ name: '#10' }] });
    expect(texts).toEqual([expect.not.stringContaining('keysetkey1')]);
  });

  test('serve equal keys once, give a null key no rows, and fail alone a parent without a key', async () => {
    const { ask, texts } = logged({}, { parents: [1, '1', null, undefined, 2n] });
    const { data, errors } = await ask({ first: 1 }, 'totalCount nodes { id }');
    const [one, two] = ['2', '1'].map((id) => ({ totalCount: 5, nodes: [{ id }] }));
    expect(data.parents.map(({ rows }) => rows)).toEqual([one, one, { totalCount: 0, nodes: [] }, null, two]);
    expect([errors.length, texts.length]).toEqual([1, 2]);
  });

  test('of a root connection are shared by operations, and can descend by the unique column', async () => {
    const { post, texts } = logged({ parent: undefined, orderBy: [{ column: 'id', direction: 'desc' }] });
    const results = await post(range(2).map(() => `{ rows(first: 2) { ${PAGE} } }`));
    expect(results.map(({ data }) => data.rows.nodes)).toEqual(
      range(2).map(() => [{ id: '10' }, { id: '9' }]),
    );
    expect(texts).toHaveLength(1);
  });
});

test.each([
  [{ where: ({ genre }) => genre }, '"where" must give an sql fragment or nothing, but gave a string'],
  [{ where: ({ sort }) => sql`name = ${sort}` }, 'sql got undefined after "name ="'],
  [{ orderBy: ({ genre }) => [{ column: 'id', direction: genre }] }, `"direction" must be 'asc' or 'desc'`],
  [
    { orderBy: [{ column: raw('repeat(name, 999)') }] },
    "cannot use a row's sort keys: its cursor would be over",
  ],
  [{ query: () => 5 }, '"query" must return rows as objects, or { rows }, but returned a number'],
  [{ unique: raw('nullif(id, 2)') }, 'met a row whose "unique" column is NULL'],
])('a mistake that shows at run time is named: %#', async (options, message) => {
  const { errors } = await paged(small(options), { yoga: {} }).ask({ genre: 'x' });
  expect(errors.map((error) => error.message)).toEqual([expect.stringContaining(message)]);
});

test('a wrong option is refused at once', () => {
  expect(() => small({ unique: undefined })).toThrow('"unique" must be an identifier or an sql fragment');
  expect(() => small({ parent: { column: 'a' } })).toThrow('parent: "keyOf" must be a function');
  expect(() => small({ orderBy: ['name'] })).toThrow('orderBy: the options must be an object');
  expect(() => small({ defaultPageSize: 500 })).toThrow('keysetConnection: "defaultPageSize" is 500');
  expect(() => sql('id = 1')).toThrow('sql is a template tag');
});
