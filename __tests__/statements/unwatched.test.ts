// No driver is watched in this file.
import DataLoader from 'dataloader';
import { createCallQueue } from 'envelop-batch-dispatch';
import { inspected, linesOf } from '../support/inspected.js';
import { io, range } from '../support/io.js';
import { listen, staggeredContext } from '../support/server.js';

const at = linesOf(__filename);
const unwatchedFetch = fetch;
const operations = (count) => range(count).map((id) => `{ one(id: ${id}) }`);

test('a fetch for each item is found with its line, and no part of the URL that is a value is kept', async () => {
  const { origin, host } = new URL((await listen((_, response) => response.end('ok'))).url);
  const { findings, json } = inspected({
    async value({ id, login }) {
      const response = await fetch(`${origin}/${login}/posts/${id}?token=hush`); // fetch
      return response.text();
    },
  });
  expect(await findings()).toMatchObject([
    { subject: 'Item.value', count: 6, statement: `GET ${host}/?/posts/?`, location: at('fetch') },
  ]);
  expect(await json()).not.toMatch(/hush|user-/);
});

test('GraphQL requests to one URL are an N+1 only if they differ in nothing but values', async () => {
  const { url } = await listen((_, response) => response.end('ok'));
  const asking = (queryOf) =>
    inspected({
      value: async (item) =>
        (await fetch(url, { method: 'POST', body: JSON.stringify({ query: queryOf(item) }) })).text(),
    }).findings();
  expect(await asking(({ id }) => `{ field${id} }`)).toEqual([]);
  expect(await asking(({ id, login }) => `{ user(id: ${id}, login: "${login}") }`)).toMatchObject([
    { count: 6 },
  ]);
});

test('a word from deep in the parent is folded, also by a client that has kept the fetch that it found', async () => {
  const { origin, host } = new URL((await listen((_, response) => response.end('ok'))).url);
  const items = () => ['ann', 'bob', 'cyd'].map((login) => ({ owner: { login } }));
  const value = async ({ owner }) => (await kept(`${origin}/${owner.login}/repos`)).text();
  globalThis.fetch = (...args) => unwatchedFetch(...args);
  const { findings } = inspected({ resolvers: { Query: { items }, Item: { value } } });
  const kept = globalThis.fetch;
  expect(await findings()).toMatchObject([{ count: 3, statement: `GET ${host}/?/repos` }]);
});

test.each([
  ['endpoints of one service', (url, word) => fetch(new URL(`/billing/${word}`, url))],
  ['methods of JSON-RPC', (url, method) => fetch(url, { method: 'POST', body: JSON.stringify({ method }) })],
  ['data: URLs', (_, word) => fetch(`data:,${word}`)],
])('three %s are no N+1', async (_, ask) => {
  const { url } = await listen((_, response) => response.end('ok'));
  const one = () =>
    Promise.all(['plan', 'usage', 'limit'].map(async (word) => (await ask(url, word)).text()));
  expect(await inspected({ one }).findings('{ one }')).toEqual([]);
});

test('fetch still rejects what is no URL', async () => {
  const { post } = inspected({ one: () => fetch(Object.create(null)).catch(({ name }) => name) });
  expect(await post('{ one }')).toEqual({ data: { one: 'TypeError' } });
});

test('a wait that is taken for a query can be ignored', async () => {
  const value = ({ id }) => io(5 * id, id);
  expect(await inspected({ value }).findings()).toMatchObject([{ subject: 'Item.value' }]);
  expect(await inspected({ value, ignore: ['Item.value'] }).findings()).toEqual([]);
});

test('a resolveType that waits is named', async () => {
  const app = inspected({ resolveType: ({ id }) => io(5 * id, 'Item') });
  expect(await app.findings('{ nodes { __typename } }')).toMatchObject([{ subject: 'Node.resolveType' }]);
});

test('ten operations that each run the same root fields once give one finding', async () => {
  const slow =
    (result) =>
    (_, { id, count }) =>
      io(5 * (id ?? count), result);
  const { findings } = inspected({
    resolvers: { Query: { one: slow(1), items: slow([]) } },
  });
  const request = range(10).map((id) => `{ one(id: ${id + 1}) items(count: ${id + 12}) { id } }`);
  expect(await findings(request)).toMatchObject([
    {
      message: expect.stringContaining('as did 1 more field'),
      remedy: expect.stringContaining('queue.merge'),
    },
  ]);
});

describe("the advice to merge has the function's place", () => {
  const fetchRows = async (ids) => io(20, ids); // function
  const place = ({ remedy }) => /is at (\S+)\./.exec(remedy)?.[1];

  test('for loaders on req, which are named after their place', async () => {
    const newLoader = () => new DataLoader((ids) => fetchRows(ids)); // on req
    const [finding, ...others] = await inspected({
      context: staggeredContext(() => ({ req: { loaders: { row: newLoader() } } })),
      one: (_, { id }, { req }) => req.loaders.row.load(id),
    }).findings(operations(3));
    expect([finding.subject, place(finding), others]).toEqual(['req.loaders.row', at('on req'), []]);
    expect(finding.remedy).toMatch(/queue\.merge.*must only read/);
    expect(finding.remedy).not.toContain('share');
  });

  test('for loaders that no context member leads to', async () => {
    const loaders = new WeakMap();
    const findings = await inspected({
      context: staggeredContext(),
      one(_, { id }, context) {
        if (!loaders.has(context)) loaders.set(context, new DataLoader(fetchRows));
        return loaders.get(context).load(id);
      },
    }).findings(operations(3));
    expect(findings.map(place)).toEqual([at('function')]);
  });

  test('for concurrent requests, until the function is merged', async () => {
    async function findingsWith(wrap) {
      const arrived = [];
      const allHere = () =>
        new Promise((resolve) => arrived.push(resolve) === 6 && arrived.map((go) => go()));
      const rows = wrap(fetchRows);
      const { post, json } = inspected({
        context: () => ({ rows: new DataLoader(rows) }),
        one: (_, { id }, { rows }) => allHere().then(() => rows.load(id)),
      });
      await Promise.all(operations(6).map((operation) => post(operation)));
      return JSON.parse(await json()).summary.findings;
    }
    expect(await findingsWith((rows) => rows)).toMatchObject([
      { kind: 'UNSHARED_LOADER', remedy: expect.stringContaining('queue.merge'), location: at('function') },
    ]);
    expect(await findingsWith((rows) => createCallQueue().merge(rows))).toEqual([]);
  });
});

test.each(['x-forwarded-for', 'forwarded', 'x-real-ip'])(
  "a request with %s gets Yoga's own answer",
  async (name) => {
    const answer = async ({ yoga }, headers) =>
      (await yoga.fetch('http://localhost/graphql?batching=json', { headers })).text();
    const headers = { [name]: '203.0.113.9' };
    expect(await answer(inspected({}), headers)).toBe(await answer(inspected({ after: [] }), headers));
    expect(await answer(inspected({}), {})).toContain('"requests"');
  },
);

test('an operationName that is no GraphQL name is not stored', async () => {
  const { post, requests } = inspected({});
  await post({ query: '{ one }', operationName: 'ann@mail.test' });
  expect(await requests()).toMatchObject([{ operations: [expect.stringMatching(/^unnamed/)] }]);
});
