import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { promiseHooks } from 'node:v8';
import DataLoader from 'dataloader';
import { batchLoader } from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { createYoga } from 'graphql-yoga';
import { io, range, useFakeClock } from '../support/io.js';
import { eventStream, orders, payloads, server, strategies } from '../support/server.js';
import { checkedMissions, missionsQuery, missionsResult, space } from '../support/space.js';
import { loads, sleep, timeline } from '../support/timeline.js';

const URL = 'http://localhost/graphql';
const html = { accept: 'text/html' };
const dataOf = async (yoga) => (await yoga.fetch(`${URL}?batching=json`)).json();

let warn: jest.SpyInstance;
beforeEach(() => {
  warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
});
afterEach(() => {
  jest.restoreAllMocks();
  jest.useRealTimers();
});

function inspected(options, { order = 'after', ...setting } = {}) {
  const app = space({ [order]: [useBatchInspector(options)], ...setting });
  return { ...app, data: () => dataOf(app.yoga) };
}

describe.each(strategies)('%s', (strategy) => {
  test("a request's rows tell the hold, the call, the origins and the reason", async () => {
    useFakeClock();
    const { run, yoga } = timeline({
      strategy,
      speeds: { user: 10 },
      typeDefs: 'type Query { user(id: Int): User } type User { id: Int karma: Int }',
      resolvers: { Query: { user: loads('user') }, User: { karma: ({ id }) => sleep(id, id) } },
      context: ({ params }) => sleep(params.query.includes('Ann') ? 1 : 5, {}),
      after: [useBatchInspector()],
    });
    await run(['query Ann { user(id: 3) { karma } }', '{ user(id: 7) { karma } }']);
    const operations = ['Ann', 'query 2'];
    const loader = { loader: 'user', calls: 1, keys: 2, heldMs: 4 };
    const batch = {
      kind: 'batch',
      loader: 'user',
      keyCount: 2,
      fields: ['Query.user'],
      operations,
      failedKeys: 0,
    };
    const why = expect.stringMatching(
      /^It waited for the request's other operations to start, and left because /,
    );
    expect(await dataOf(yoga)).toEqual({
      requests: [
        {
          ...{ id: 1, at: expect.any(String), isEvent: false, operations, operationCount: 2, durationMs: 22 },
          ...{ calls: 1, savedCalls: 1, ownIoCalls: 2, omittedRows: 0, loaders: [loader], findings: [] },
          rows: [
            { ...batch, startMs: 1, heldMs: 4, callMs: 10, reason: expect.any(String), why },
            {
              kind: 'ownIo',
              field: 'User.karma',
              operations,
              count: 2,
              startMs: 15,
              spans: [[15, 22]],
              isNPlusOne: false,
            },
          ],
        },
      ],
      summary: { loaders: [{ ...loader, keysPerCall: 2 }], findings: [] },
    });
  });

  test.each(orders)('listed %s, it changes no result and no batch', async (order) => {
    const { post, calls, data } = inspected({}, { strategy, order, adopt: true });
    expect(await post(range(3).map(missionsQuery))).toEqual(range(3).map(missionsResult));
    expect(calls).toEqual([
      ['astronaut', [1, 2, 3]],
      ['missions', [1, 2, 3]],
    ]);
    expect((await data()).requests).toMatchObject([{ calls: 2, savedCalls: 4, findings: [] }]);
  });

  test('what DataLoader merges by itself does not count as saved', async () => {
    const { post, data } = inspected({}, { strategy, adopt: true });
    await post('{ crew(size: 9) { missions { planets { id } } } }');
    expect((await data()).requests).toMatchObject([{ calls: 2, savedCalls: 0 }]);
  });

  test('cache hits that go on while their batch is held are not taken for I/O', async () => {
    const chain =
      (factor, names, wrap = (id) => id) =>
      async ({ id }, _, context) => {
        let value = id;
        for (const name of names) value = await context[name].load((value * factor + 1) % 17);
        return wrap(value);
      };
    const { post, yoga } = server({
      strategy,
      typeDefs: 'type Query { users: [User] } type User { a: Int b: Int friend: User friends: [User] }',
      resolvers: {
        Query: { users: () => range(6).map((id) => ({ id })) },
        User: {
          a: chain(1, ['slow']),
          b: chain(1, ['quick', 'quick']),
          friend: chain(1, ['slow'], (id) => ({ id })),
          friends: chain(5, ['slow', 'slow'], (id) => [{ id }, { id: id + 1 }]),
        },
      },
      context: () => ({
        quick: new DataLoader((ids) => io(1, ids)),
        slow: new DataLoader((ids) => io(2, ids)),
      }),
      adopt: true,
      after: [useBatchInspector()],
    });
    const { errors } = await post('{ users { a b friend { b } friends { friends { a b } } } }');
    const [{ ownIoCalls, findings }] = (await dataOf(yoga)).requests;
    expect([errors, ownIoCalls, findings]).toEqual([undefined, 0, []]);
  });

  test('a mutation among queries is part of their request, and each event is one of its own', async () => {
    const astronaut = (_, { id }, { loaders }) => loaders.astronaut.load(id);
    async function* subscribe() {
      yield* [{ crew: { id: 1 } }, { crew: null }, { crew: { id: 2 } }];
    }
    const { post, send, data } = inspected(
      {},
      {
        strategy,
        extraTypeDefs:
          'type Mutation { astronaut(id: Int!): Astronaut } type Subscription { crew: Astronaut }',
        resolvers: { Mutation: { astronaut }, Subscription: { crew: { subscribe } } },
      },
    );
    await post([missionsQuery(1), `mutation Save ${missionsQuery(2)}`, '{ nonsense']);
    for await (const { errors } of payloads(
      await send('subscription Live { crew { missions { id } } }', eventStream),
    ))
      expect(errors).toBeUndefined();
    const event = { operations: ['Live'], isEvent: true, calls: 1 };
    expect((await data()).requests).toMatchObject([
      event,
      event,
      { operations: ['query 1', 'Save', 'operation 3'], isEvent: false, calls: 4 },
    ]);
  });
});

test('its data holds no key, value, variable, header, alias or literal', async () => {
  const missions = batchLoader((ids) => Promise.reject(new Error(`secret error ${ids}`)));
  const { post, yoga } = inspected({}, { extraLoaders: { missions }, resolvers: checkedMissions });
  const query =
    'query ($secret: Int!) { secretAlias: mission(id: $secret) { id } astronaut(id: 98765) { name } crew(size: 3) { missions { id } } }';
  await post([{ query, variables: { secret: 87654 }, extensions: { secret: 1 } }, '{ "secret" }'], {
    headers: { authorization: 'secret' },
  });
  const text = await (await yoga.fetch(`${URL}?batching=json`)).text();
  expect(JSON.parse(text).requests[0].rows.find(({ loader }) => loader === 'missions').failedKeys).toBe(3);
  expect(text).not.toMatch(/secret|98765|87654/i);
});

test('a loader that is filed under the value of a header is not named after it', async () => {
  const context = ({ request }) => ({
    byTenant: { [request.headers.get('tenant')]: new DataLoader(async (ids) => ids) },
  });
  const motto = (_, __, { byTenant }) => byTenant.acme.load('M');
  const inspector = useBatchInspector();
  const { post, yoga } = server({
    typeDefs: 'type Query { motto: String }',
    resolvers: { Query: { motto } },
    context,
    adopt: true,
    after: [inspector],
  });
  await post('{ motto }', { headers: { tenant: 'acme' } });
  expect((await dataOf(yoga)).summary.loaders).toMatchObject([{ loader: 'byTenant.*' }]);
});

test('it keeps the latest requests, and sums those up', async () => {
  const { post, data } = inspected({ keep: 3 }, { resolvers: checkedMissions });
  for (const size of [9, 2, 4, 1]) await post(`query Q${size} { crew(size: ${size}) { missions { id } } }`);
  await post('query IntrospectionQuery { __typename }');
  const { requests, summary } = await data();
  expect(requests.map(({ operations }) => operations)).toEqual([['Q1'], ['Q4'], ['Q2']]);
  expect(summary).toMatchObject({
    loaders: [{ loader: 'missions', calls: 3, keys: 7, keysPerCall: 2.33 }],
    findings: [{ kind: 'N_PLUS_ONE', subject: 'Astronaut.missions', count: 2 }],
  });
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/N_PLUS_ONE: Astronaut.missions .* 9 times.*space\.ts:\d+/s)],
  ]);
});

test('a huge request is cut short, and its totals are not', async () => {
  const missions = batchLoader(
    (ids) =>
      io(
        1,
        ids.map(() => []),
      ),
    { maxBatchSize: 1 },
  );
  const { post, data } = inspected({}, { extraLoaders: { missions }, context: () => ({}) });
  await post(range(500).map((id) => `query ${'Q'.repeat(2000)} ${missionsQuery(id)}`));
  const [request] = (await data()).requests;
  expect(request).toMatchObject({ calls: 501, omittedRows: 301, operationCount: 500 });
  expect([request.rows.length, request.operations.length, request.operations[0].length]).toEqual([
    200, 50, 501,
  ]);
});

test('the page has a policy, also where GraphiQL would answer, and unchanged data is not sent again', async () => {
  const { yoga, post } = inspected();
  const page = await yoga.fetch(`${URL}?batching`, { headers: html });
  const nonce = /script-src 'nonce-([^']+)'/.exec(page.headers.get('content-security-policy'))[1];
  expect(await page.text()).toContain(`<script nonce="${nonce}">`);
  const headers = { 'if-none-match': (await yoga.fetch(`${URL}?batching=json`)).headers.get('etag') };
  expect((await yoga.fetch(`${URL}?batching=json`, { headers })).status).toBe(304);
  await post('{ motto }');
  expect((await yoga.fetch(`${URL}?batching=json`, { headers })).status).toBe(200);
});

describe('who may see it', () => {
  const answer = async (yoga, url, init) => {
    const response = await yoga.fetch(url, init);
    const headers = [...response.headers].filter(([name]) => name !== 'x-request-id');
    return [response.status, headers, await response.text()];
  };
  const isAdmin = async (request) => request.headers.get('role') === 'admin';

  test.each([
    ['another host', {}, 'http://api.example.com/graphql', {}],
    ['a host that only begins as loopback does', {}, 'http://127.0.0.1.example.com/graphql', {}],
    ['another Host header', {}, URL, { host: 'localhost.example.com' }],
    ['a proxy for another host', {}, URL, { 'x-forwarded-host': 'example.com' }],
    ["another site's script", {}, URL, { origin: 'https://example.com' }],
    ['another path', {}, 'http://localhost/other', {}],
    ['a caller whom authorize refuses, on loopback too', { authorize: isAdmin }, URL, { role: 'guest' }],
    ['an authorize that throws', { authorize: () => JSON.parse('{') }, URL, {}],
    ['an authorize that gives something else than true', { authorize: () => ({ ok: false }) }, URL, {}],
  ])("%s gets Yoga's own answer", async (_, options, url, headers) => {
    const [{ yoga }, { yoga: without }] = [inspected(options), space()];
    for (const search of ['?batching', '?batching=json']) {
      for (const accept of [html, {}]) {
        const request = [url + search, { headers: { ...headers, ...accept } }];
        expect(await answer(yoga, ...request)).toEqual(await answer(without, ...request));
      }
    }
  });

  test.each(['localhost:4000', '127.0.0.1', '[::1]:80', 'app.localhost'])('%s is loopback', async (host) => {
    const response = await inspected().yoga.fetch(`http://${host}/graphql?batching=json`);
    expect((await response.json()).requests).toEqual([]);
  });

  test('a query that has such a parameter is still a query', async () => {
    expect(await (await inspected().yoga.fetch(`${URL}?batching&query={motto}`)).json()).toEqual({
      data: { motto: null },
    });
  });

  test('in production it does nothing without authorize, and with it does not log', async () => {
    jest.replaceProperty(process, 'env', { ...process.env, NODE_ENV: 'production' });
    expect(useBatchInspector({ log: true })).toEqual({});
    const { yoga, post } = inspected({ authorize: isAdmin }, { resolvers: checkedMissions });
    await post('{ crew(size: 4) { missions { id } } }');
    const response = await yoga.fetch('http://example.com/graphql?batching=json', {
      headers: { role: 'admin' },
    });
    expect([(await response.json()).summary.findings.length, warn.mock.calls]).toEqual([1, []]);
  });
});

test('a resolver that runs after its request has ended leaves no promise hook behind', async () => {
  let hooks = 0;
  jest.spyOn(promiseHooks, 'onInit').mockImplementation(() => ++hooks && (() => hooks--));
  const { post } = server({
    typeDefs: 'type Query { fails: Int! slow: Query late: Int }',
    resolvers: { Query: { fails: () => io(1, null), slow: () => io(5, {}), late: () => 1 } },
    after: [useBatchInspector()],
  });
  expect((await post('{ fails slow { late } }')).data).toBeNull();
  await io(10);
  expect([promiseHooks.onInit.mock.calls.length, hooks]).toEqual([1, 0]);
});

test('a wrong option, or a list without useBatchDispatch, is refused', () => {
  expect(() => useBatchInspector({ keep: 0 })).toThrow('"keep" must be a whole number of 1 or more');
  expect(() => useBatchInspector({ authorise: () => true })).toThrow('unknown option "authorise"');
  const { schema } = space().yoga.getEnveloped({});
  expect(() => createYoga({ schema, plugins: [useBatchInspector()] })).toThrow('listens to useBatchDispatch');
});

describe('a line of a bundled server is found through its source map', () => {
  mkdirSync('.tmp', { recursive: true });
  const folder = mkdtempSync('.tmp/maps-');
  afterAll(() => rmSync(folder, { recursive: true }));
  writeFileSync(
    `${folder}/server.ts`,
    `import { useBatchDispatch } from 'envelop-batch-dispatch';
    import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
    import { createSchema, createYoga } from 'graphql-yoga';
    type Item = { id: number };
    const query = (id: number) => new Promise((resolve) => setTimeout(resolve, id * 10, id));
    async function value({ id }: Item) {
      const doubled = id * 2;
      return await query(doubled);
    }
    const schema = createSchema({
      typeDefs: 'type Query { items: [Item] } type Item { value: Int }',
      resolvers: { Query: { items: () => [{ id: 1 }, { id: 2 }, { id: 3 }] }, Item: { value } },
    });
    console.warn = console.log;
    createYoga({ schema, plugins: [useBatchDispatch(), useBatchInspector()] }).fetch('${URL}?query={items{value}}');`,
  );

  test.each([
    ['beside it', '--sourcemap', []],
    ['inside it', '--sourcemap=inline', []],
    ['that Node applies itself', '--sourcemap', ['--enable-source-maps']],
  ])('%s', (_, sourcemap, flags) => {
    const bundle = `${folder}/out/server.cjs`;
    const options = ['--bundle', '--platform=node', '--log-level=error', sourcemap, `--outfile=${bundle}`];
    execFileSync('node_modules/.bin/esbuild', [`${folder}/server.ts`, ...options]);
    expect(String(execFileSync(process.execPath, [...flags, bundle]))).toContain(`at ${folder}/server.ts:8:`);
  });
});
