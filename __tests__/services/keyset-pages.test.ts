import { keysetConnection } from 'envelop-batch-dispatch/postgres';
import fc from 'fast-check';
import { cursorAt, paged } from '../support/pages.js';
import { scratchDatabase } from '../support/postgres.js';
import { server, strategies } from '../support/server.js';

/** A project's rows lie together, so a scan of the wrong index passes all of another's. */
const ticketsOf = (table, rows) => `
  CREATE TABLE ${table} AS SELECT 1 + n % 2 AS tenant, 1 + (n - 1) * 2 / ${rows} AS project, n / 100 AS batch, n % 100 AS id,
    n * 7 % 50 AS rank, CASE WHEN n % 5 > 1 THEN 'Owner ' || n % 7 END AS owner FROM generate_series(1, ${rows}) n;
  ALTER TABLE ${table} ADD PRIMARY KEY (batch, id);
  CREATE INDEX ON ${table} (tenant, batch, id);
  CREATE INDEX ON ${table} (tenant, project, batch, id);
  CREATE INDEX ON ${table} (tenant, project, rank DESC, batch, id);
  CREATE INDEX ON ${table} (tenant, project, owner, batch, id);
  ANALYZE ${table};`;
const db = scratchDatabase(`
  CREATE TABLE drawn (id int, tenant text, project int, batch int, code text, rank real, owner text, is_gone boolean);
  ${ticketsOf('few', 20_000)} ${ticketsOf('many', 200_000)}`);

const PARENTS = [
  ['a', 1],
  ['a', 2],
  ['"b,', 1],
  ['none', 2],
];
const FLAGS = 'pageInfo { hasPreviousPage hasNextPage }';
const aKey = fc.record({
  column: fc.constantFrom('rank', 'owner', 'batch', 'code', 'project'),
  direction: fc.constantFrom('asc', 'desc'),
  nulls: fc.constantFrom('first', 'last'),
});
const aRow = fc.record({
  parent: fc.nat(2),
  batch: fc.nat(2),
  code: fc.constantFrom('', 'a', 'B', 'NULL', '\\'),
  rank: fc.constantFrom(null, 0.1, 0.10000001, 7),
  owner: fc.constantFrom(null, '', 'Ann'),
  isGone: fc.boolean(),
});
const aBound = fc.option(fc.nat(99), { freq: 3 });
const aCase = fc.record({
  strategy: fc.constantFrom(...strategies),
  unique: fc.constantFrom(
    ['batch', 'code'],
    ['code', 'batch'],
    ['tenant', 'project', 'batch', 'code'],
    ['id'],
  ),
  orderBy: fc.uniqueArray(aKey, { maxLength: 3, selector: ({ column }) => column }),
  rows: fc.uniqueArray(aRow, {
    minLength: 1,
    maxLength: 30,
    size: 'max',
    selector: (row) => `${row.parent} ${row.batch} ${row.code}`,
  }),
  asks: fc.array(
    fc.record({ count: fc.constantFrom('first', 'last'), size: fc.nat(4), after: aBound, before: aBound }),
    { minLength: 8, maxLength: 8 },
  ),
});
const { PROPERTY_SEED = 20_261_224, PROPERTY_RUNS = 80 } = process.env;
const runs = { seed: Number(PROPERTY_SEED), numRuns: Number(PROPERTY_RUNS) };

/** Fills the table. Gives its connection, and its rows under one `ORDER BY`, each with its place among the sort's values. */
async function setUp({ unique, orderBy, rows }) {
  const records = rows.map(({ parent, isGone, ...row }, id) => ({
    ...row,
    id,
    tenant: PARENTS[parent][0],
    project: PARENTS[parent][1],
    is_gone: isGone,
  }));
  await db.query('DELETE FROM drawn');
  await db.query('INSERT INTO drawn SELECT * FROM json_populate_recordset(NULL::drawn, $1)', [
    JSON.stringify(records),
  ]);
  const order = [
    ...orderBy.map((key) => `${key.column} ${key.direction} NULLS ${key.nulls}`),
    ...unique,
  ].join();
  const ordered = await db.query(
    `SELECT *, dense_rank() OVER (ORDER BY ${order})::int AS place FROM drawn ORDER BY ${order}`,
  );
  const parent = { column: ['tenant', 'project'], keyOf: ({ id }) => id };
  const connection = keysetConnection({
    query: db.query,
    from: 'drawn',
    parent,
    unique,
    orderBy,
    bothPageFlags: true,
  });
  return { connection, ordered };
}
const isOf =
  ([tenant, project]) =>
  (row) =>
    row.tenant === tenant && row.project === project;
const nodesOf = (rows) => rows.map(({ id }) => ({ id: `${id}` }));

test('with composite keys, every page and both its flags are those of one ORDER BY', async () => {
  const met = new Set();
  async function holds(drawn) {
    const { connection, ordered } = await setUp(drawn);
    const { ask } = paged(connection, { strategy: drawn.strategy, parents: PARENTS });
    const { data } = await ask({ first: 100 }, 'edges { cursor node { id } }');
    const cursors = new Map(
      data.parents.flatMap(({ rows }) => rows.edges.map(({ node, cursor }) => [Number(node.id), cursor])),
    );
    expect(cursors.size).toBe(ordered.length);
    // A cursor may then be of a row that has gone, or of another parent's.
    await db.query('DELETE FROM drawn WHERE is_gone');

    for (const { count, size, ...bounds } of drawn.asks) {
      const [after, before] = [bounds.after, bounds.before].map((at) =>
        at === null ? undefined : ordered[at % ordered.length],
      );
      const isEarly = ({ place }) => after !== undefined && place <= after.place;
      const isLate = ({ place }) => before !== undefined && place >= before.place;
      const parents = PARENTS.map((key) => {
        const own = ordered.filter(isOf(key)).filter((row) => !row.is_gone);
        const between = own.filter((row) => !isEarly(row) && !isLate(row));
        const page =
          count === 'first' ? between.slice(0, size) : between.slice(Math.max(0, between.length - size));
        const pageInfo = {
          hasPreviousPage: own.some(isEarly) || (count === 'last' && between.length > size),
          hasNextPage: own.some(isLate) || (count === 'first' && between.length > size),
        };
        met.add(JSON.stringify([count, page.length === 0, pageInfo]));
        return { rows: { nodes: nodesOf(page), pageInfo } };
      });
      const variables = { [count]: size, after: cursors.get(after?.id), before: cursors.get(before?.id) };
      db.statements.length = 0;
      expect(await ask(variables, `nodes { id } ${FLAGS}`)).toEqual({ data: { parents } });
      expect(db.statements).toHaveLength(1);
    }
  }
  await fc.assert(fc.asyncProperty(aCase, holds), runs);
  // Both directions, with an empty page and a full one, and each value of each flag.
  expect(met.size).toBe(16);
}, 3_600_000);

test("under random sorts, edge gives the list's edge, and the pages on both sides of it have all other rows", async () => {
  async function holds(drawn) {
    const { connection, ordered } = await setUp(drawn);
    const key = PARENTS[drawn.rows[0].parent];
    const own = ordered.filter(isOf(key));
    const edgeOf = (_, { at }, context, info) =>
      connection.edge(
        drawn.unique.map((column) => own[at][column]),
        { context, info, parent: { id: key } },
      );
    const { post } = server({
      typeDefs:
        'type Query { edge(at: Int): Edge } type Edge { cursor: String node: Row } type Row { id: ID }',
      resolvers: { Query: { edge: edgeOf } },
    });
    const { data } = await post(
      `{ ${own.map((_, at) => `e${at}: edge(at: ${at}) { cursor node { id } }`).join(' ')} }`,
    );
    const { page } = paged(connection, { parents: [key] });
    expect(Object.values(data)).toEqual((await page({ first: 100 }, 'edges { cursor node { id } }')).edges);

    const { cursor, node } = data[`e${drawn.asks[0].size % own.length}`];
    const [earlier, later] = [
      await page({ last: 100, before: cursor }),
      await page({ first: 100, after: cursor }),
    ];
    expect([...earlier.nodes, node, ...later.nodes]).toEqual(nodesOf(own));
  }
  await fc.assert(fc.asyncProperty(aCase, holds), { ...runs, numRuns: Math.ceil(runs.numRuns / 2) });
}, 3_600_000);

describe.each([
  ['the unique columns', [], ['batch', 'id']],
  ["a unique key that has the parent's columns", [], ['tenant', 'project', 'batch', 'id']],
  ['a descending column', [{ column: 'rank', direction: 'desc' }], ['batch', 'id']],
  ['a nullable column', [{ column: 'owner' }], ['batch', 'id']],
])('with composite keys and both flags, sorted by %s', (_, orderBy, unique) => {
  const rowsRead = (node) =>
    ('Relation Name' in node
      ? (node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0)) * node['Actual Loops']
      : 0) + (node.Plans ?? []).reduce((sum, child) => sum + rowsRead(child), 0);

  /** The most that a page of 20 reads, in either direction from a quarter, half and the whole way down a parent's list. */
  async function readsOf(from, rowsOfParent) {
    const plans = [];
    async function query(text, values) {
      const [explained] = await db.query(`EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${text}`, values);
      plans.push(explained['QUERY PLAN'][0].Plan);
      return db.query(text, values);
    }
    const parent = { column: ['tenant', 'project'], keyOf: ({ id }) => id };
    const options = { query, from, parent, unique, orderBy, bothPageFlags: true, isPosition: Array.isArray };
    const { page } = paged(keysetConnection(options), { parents: [[1, 1]] });
    const columns = [...orderBy.map(({ column }) => column), ...unique];
    const order = [...orderBy.map(({ column, direction = '' }) => `${column} ${direction}`), ...unique];
    // The first statement also asks about the table.
    await page({ first: 1 });
    plans.length = 0;
    for (const offset of [rowsOfParent / 4 + 10, rowsOfParent / 2 + 10, rowsOfParent - 25]) {
      const [row] = await db.query(
        `SELECT ${columns} FROM ${from} WHERE tenant = 1 AND project = 1 ORDER BY ${order} OFFSET ${offset} LIMIT 1`,
      );
      const cursor = cursorAt(JSON.stringify(['Array', Object.values(row)]));
      for (const variables of [
        { first: 20, after: cursor },
        { last: 20, before: cursor },
      ]) {
        const { nodes, pageInfo } = await page(variables, `nodes { id } ${FLAGS}`);
        expect([nodes.length, pageInfo]).toEqual([20, { hasPreviousPage: true, hasNextPage: true }]);
      }
    }
    expect(plans).toHaveLength(6);
    // Blocks also show the entries that a scan passes over inside the index.
    const blocks = plans.map((plan) => plan['Shared Hit Blocks'] + plan['Shared Read Blocks']);
    return { rows: Math.max(...plans.map(rowsRead)), blocks: Math.max(...blocks) };
  }

  test('a deep page reads about as much of 200,000 rows as of 20,000', async () => {
    const [few, many] = [await readsOf('few', 5000), await readsOf('many', 50_000)];
    expect(many.rows).toBeGreaterThan(20);
    expect(Math.max(few.rows, many.rows)).toBeLessThan(100);
    expect(many.blocks).toBeLessThan(few.blocks * 2);
  });
});
