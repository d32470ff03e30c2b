import { connect } from '../../examples/spaceflight/database/connect.js';
import { operations } from '../../examples/spaceflight/operations.js';
import { createApp } from '../../examples/spaceflight/server.js';
import { gate, io, range, until } from '../support/io.js';
import { client, errorAt, strategies } from '../support/server.js';

let database: unknown;
beforeAll(async () => {
  database = await connect(undefined);
  // 100 parents, one of them on all 20 missions, and three missions that tie on their launch date.
  await database.sql(
    "INSERT INTO spaceflight.astronaut SELECT n, 'Row ' || n, '', 0 FROM generate_series(24, 100) n",
  );
  await database.sql('INSERT INTO spaceflight.crew SELECT 100, id FROM spaceflight.mission');
  await database.sql("UPDATE spaceflight.mission SET launched_on = '1977-08-20' WHERE id IN (16, 18)");
}, 120_000);
afterAll(() => database.close());

/** Gives the result, and the statements other than session look-ups. */
async function run(setUp, ...request) {
  const log = [];
  const result = await client(createApp(setUp, database.logTo(log))).post(...request);
  return [result, log.map(({ text }) => text).filter((text) => !text.includes('session'))];
}

describe.each(strategies)('%s', (strategy) => {
  test("the demo's request gives the same results as shared DataLoaders, in fewer statements", async () => {
    const [expected, plain] = await run('loaders shared per request', operations);
    const [results, statements] = await run(strategy, operations);
    expect(results).toEqual(expected);
    expect(results[7]).toEqual({
      data: { astronaut: { name: 'Yuri Gagarin', planets: [{ name: 'Earth' }] } },
    });
    expect(statements).toHaveLength(strategy === 'LEVEL_DISPATCHED' ? 10 : 9);
    expect(plain.length).toBeGreaterThan(14);
  });

  test("the demo's request looks its session up once", async () => {
    const log = [];
    await client(createApp(strategy, database.logTo(log))).post(operations);
    expect(log.filter(({ text }) => text.includes('session'))).toHaveLength(1);
  });

  test('parents come with their children in one statement', async () => {
    const [result, statements] = await run(strategy, '{ missions(limit: 2) { name crew { name } } }');
    expect(result.data.missions).toEqual([
      { name: 'Vostok 1', crew: [{ name: 'Yuri Gagarin' }, { name: 'Row 100' }] },
      { name: 'Vostok 6', crew: [{ name: 'Valentina Tereshkova' }, { name: 'Row 100' }] },
    ]);
    expect(statements).toHaveLength(1);
  });

  test('unselected children are not joined, and a list that is cut short says so', async () => {
    const [result, statements] = await run(strategy, '{ missions(limit: 99) { id } }');
    expect(result).toEqual({
      data: { missions: range(15).map((id) => ({ id })) },
      errors: [errorAt(['missions'], 'Only the first 15 missions are listed.')],
    });
    expect(statements).toEqual([expect.not.stringContaining('crew')]);
  });

  test('100 parents get a page each in one statement, and a count each in another', async () => {
    const [{ data }, statements] = await run(
      strategy,
      '{ astronauts(limit: 100) { missionCount flights(first: 2) { edges { node { id } } } } }',
    );
    const crews = await database.sql(
      'SELECT astronaut_id, mission_id FROM spaceflight.crew ORDER BY mission_id',
    );
    expect(data.astronauts).toEqual(
      range(100).map((id) => {
        const edges = crews
          .filter((row) => row.astronaut_id === id)
          .map((row) => ({ node: { id: row.mission_id } }));
        return { missionCount: edges.length, flights: { edges: edges.slice(0, 2) } };
      }),
    );
    expect(statements).toEqual(
      [/FROM spaceflight.astronaut/, /count/, /LATERAL/].map((text) => expect.stringMatching(text)),
    );
  });

  test.each([
    ['first', 'after', 'endCursor', 'hasNextPage', 'push'],
    ['last', 'before', 'startCursor', 'hasPreviousPage', 'unshift'],
  ])(
    'paging with %s yields each row once, also where launch dates tie',
    async (size, from, cursor, more, add) => {
      const query = `query ($cursor: String) { astronaut(id: 100) {
      flights(${size}: 4, ${from}: $cursor) { edges { node { id } } pageInfo { cursor: ${cursor} more: ${more} } } } }`;
      const pages = [];
      for (let info = { more: true }; info.more && pages.length < 9; ) {
        const [{ data }] = await run(strategy, { query, variables: { cursor: info.cursor } });
        pages[add](data.astronaut.flights.edges.map(({ node }) => node.id));
        info = data.astronaut.flights.pageInfo;
      }
      expect(pages).toEqual([1, 5, 9, 13, 17].map((first) => range(4, first)));
    },
  );

  test('a cursor that an earlier release gave out still opens, and flights are counted', async () => {
    const after = Buffer.from('[1,["Array",["1977-08-20",16]]]').toString('base64url');
    const [{ data }] = await run(
      strategy,
      `{ astronaut(id: 100) { flights(first: 1, after: "${after}") { totalCount nodes { id launchedOn } } } }`,
    );
    expect(data.astronaut.flights).toEqual({ totalCount: 20, nodes: [{ id: 17, launchedOn: '1977-08-20' }] });
  });

  test('two operations cause one SELECT of their merged columns', async () => {
    expect(
      await run(strategy, ['{ profile(id: 1) { __typename name } }', '{ profile(id: 1) { birthYear } }']),
    ).toEqual([
      [
        { data: { profile: { __typename: 'Profile', name: 'Neil Armstrong' } } },
        { data: { profile: { birthYear: 1930 } } },
      ],
      ['SELECT id, birth_year AS "birthYear", name FROM spaceflight.astronaut WHERE id = ANY($1)'],
    ]);
  });

  test('concurrent requests for planets share statements', async () => {
    const log = [];
    const { post } = client(createApp(strategy, database.logTo(log)));
    const results = await Promise.all(range(8).map((n) => post(`{ planet(id: ${1 + (n % 4)}) { id } }`)));
    expect(results).toEqual(range(8).map((n) => ({ data: { planet: { id: 1 + (n % 4) } } })));
    expect(log.filter(({ text }) => text.includes('planet')).length).toBeLessThan(8);
  });

  test('the report names the deliberate N+1', async () => {
    const headers = { 'x-batching-report': '1' };
    const [{ extensions }] = await run(strategy, '{ astronauts { firstLaunch planets { name } } }', {
      headers,
    });
    expect(extensions.batching.findings).toMatchObject([
      { kind: 'N_PLUS_ONE', message: 'Astronaut.firstLaunch did its own I/O once per list item, 10 times.' },
    ]);
  });
});

describe.each(['queue alone', ...strategies])('the call queue, with %s', (setUp) => {
  test('concurrent requests get the results of plain DataLoaders, in under half the statements', async () => {
    async function crowd(name) {
      const log = [];
      const { post } = client(createApp(name, database.logTo(log), { poolSize: database.poolSize }));
      const results = await Promise.all([...operations, ...operations].map((query) => post(query)));
      return [results, log.length];
    }
    const [expected, plain] = await crowd('loaders per operation');
    const [results, merged] = await crowd(setUp);
    expect(results).toEqual(expected);
    expect(results[15].data.astronaut.name).toBe('Yuri Gagarin');
    expect(merged).toBeLessThan(plain / 2);
  });

  test('requests that find the pool full share a statement, and an unknown session fails only its own', async () => {
    const busy = gate();
    const log = [];
    const sql = database.logTo(log);
    const heldSql = (...statement) => sql(...statement).then((rows) => busy.promise.then(() => rows));
    const { post } = client(createApp(setUp, heldSql, { poolSize: 1 }));
    const answers = [post('{ role }')];
    await until(() => log.length === 1);
    for (const token of ['guest', 'stranger', 'guest'])
      await io(10, answers.push(post('{ role }', { headers: { authorization: `Bearer ${token}` } })));
    busy.open();
    const results = await Promise.all(answers);
    expect(results.map(({ data, errors }) => data?.role ?? errors[0].message)).toEqual([
      'visitor',
      'visitor',
      expect.stringContaining('Unknown session'),
      'visitor',
    ]);
    expect(log.map(({ values }) => values)).toEqual([[['guest']], [['guest', 'stranger']]]);
  });
});
