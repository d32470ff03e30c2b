import { batchLoader } from 'envelop-batch-dispatch';
import { range, useFakeClock } from '../support/io.js';
import { server } from '../support/server.js';
import { inVirtualTime, loads, sleep } from '../support/timeline.js';

const names = ['comment', 'post', 'user', 'team'];
const links = (args) => names.map((name) => `${name}${args}: Node`).join(' ');
const resolvers = Object.fromEntries(names.map((name) => [name, loads(name)]));

const checked = (_, args, context) => sleep(args.id).then(() => resolvers.post(_, args, context));

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

/** Runs at most `size` calls at once, as a pool of connections does. */
function pool(size) {
  const waiting = [];
  let free = size;
  return async (ms) => {
    if (free === 0) await new Promise((resolve) => waiting.push(resolve));
    else free--;
    await sleep(ms);
    if (waiting.length > 0) waiting.shift()();
    else free++;
  };
}

/**
 * Gives a function that sends `clients` requests at once, several times over, and tells of the last one.
 * `elsewhere` has the times of the loaders that do not use the pool.
 */
function pooled({ query, elsewhere = {}, ioMs = 1, connections = 8, noise = () => 1, ...options }) {
  let calls = [];
  const call = pool(connections);
  const loaderOf = (name) =>
    batchLoader(async (ids, { context }) => {
      if (context.request.headers.has('x-watched')) calls.push(`${name} ${ids}`);
      await (name in elsewhere ? sleep(elsewhere[name]) : call(ioMs * noise()));
      return ids.map((id) => ({ id }));
    });
  const { post, events } = server({
    strategy: 'CRITICAL_PATH',
    typeDefs: `type Query { ${links('(id: Int)')} checked(id: Int): Node } type Node { id: Int ${links('')} }`,
    resolvers: { Query: { ...resolvers, checked }, Node: resolvers },
    loaders: Object.fromEntries(names.map((name) => [name, loaderOf(name)])),
    context: () => ({}),
    yoga: { parserAndValidationCache: false },
    ...options,
  });
  return async (clients, rounds) => {
    let results: unknown[];
    for (const _ of range(rounds)) {
      calls = [];
      events.length = 0;
      const send = (n) => post(query, { headers: n === clients ? { 'x-watched': 'yes' } : {} });
      results = await inVirtualTime(Promise.all(range(clients).map(send)));
    }
    return { calls, result: results.at(-1), reasons: [...new Set(events.map(({ reason }) => reason))] };
  };
}

/** A server that has been quiet, and then gets `clients` requests at a time. */
async function underLoad({ clients, ...setting }) {
  const run = pooled(setting);
  await run(1, 6);
  return run(clients, 6);
}

const staircase = {
  query: '{ user(id: 1) { team { id } } post(id: 2) { user { id } } comment(id: 3) { post { id } } }',
  result: { data: { user: { team: { id: 1 } }, post: { user: { id: 2 } }, comment: { post: { id: 3 } } } },
};
const sideBySide = ['user 1', 'post 2', 'comment 3', 'team 1', 'user 2', 'post 3'];

describe('CRITICAL_PATH on a server whose requests queue', () => {
  test.each([
    ['a pool', { clients: 32 }],
    ['one core, which serves a call at a time', { clients: 8, connections: 1 }],
  ])('sends batches in the order in which they feed each other, with %s', async (_, setting) => {
    expect(await underLoad({ query: staircase.query, ...setting })).toEqual({
      calls: ['comment 3', 'post 2,3', 'user 1,2', 'team 1'],
      result: staircase.result,
      reasons: ['complete'],
    });
  });

  test('of two batches that feed each other, sends the one with the longer way to go', async () => {
    const query = '{ post(id: 1) { user { id } } user(id: 2) { post { team { id } } } }';
    expect(await underLoad({ clients: 32, query })).toEqual({
      calls: ['user 2', 'post 1,2', 'user 1', 'team 2'],
      result: { data: { post: { user: { id: 1 } }, user: { post: { team: { id: 2 } } } } },
      reasons: ['complete'],
    });
  });

  test('holds a batch for one that is itself held', async () => {
    const query = '{ team(id: 1) { id } user(id: 2) { team { id } } post(id: 3) { user { id } } }';
    expect(await underLoad({ clients: 32, query })).toMatchObject({
      calls: ['post 3', 'user 2,3', 'team 1,2'],
      result: { data: { team: { id: 1 }, user: { team: { id: 2 } }, post: { user: { id: 3 } } } },
    });
  });

  test("does not hold a batch behind one that waits for a resolver's own I/O", async () => {
    const query =
      '{ a: checked(id: 1) { user { id } } b: checked(id: 40) { user { id } } comment(id: 9) { user { id } } }';
    expect(await underLoad({ clients: 32, query, ioMs: 2 })).toEqual({
      calls: ['comment 9', 'user 9', 'post 1,40', 'user 1,40'],
      result: { data: { a: { user: { id: 1 } }, b: { user: { id: 40 } }, comment: { user: { id: 9 } } } },
      reasons: ['complete'],
    });
  });

  test('does not hold a batch for a much slower one', async () => {
    const query = '{ user(id: 1) { team { comment { id } } } post(id: 2) { user { id } } }';
    expect(await underLoad({ clients: 32, query, elsewhere: { post: 60 } })).toEqual({
      calls: ['user 1', 'post 2', 'team 1', 'comment 1', 'user 2'],
      result: { data: { user: { team: { comment: { id: 1 } } }, post: { user: { id: 2 } } } },
      reasons: ['complete'],
    });
  });

  test('does not hold a batch for longer than maxWaitMs', async () => {
    const query = '{ user(id: 1) { id } post(id: 2) { user { id } } }';
    expect(await underLoad({ clients: 32, query, ioMs: 3, maxWaitMs: 3 })).toEqual({
      calls: ['post 2', 'user 1', 'user 2'],
      result: { data: { user: { id: 1 }, post: { user: { id: 2 } } } },
      reasons: ['complete'],
    });
  });

  test('goes back to the quickest order as soon as the load has gone', async () => {
    const run = pooled({ query: staircase.query });
    await run(1, 6);
    expect((await run(32, 6)).calls).toHaveLength(4);
    expect(await run(1, 1)).toMatchObject({ calls: sideBySide, result: staircase.result });
  });
});

describe('batches leave side by side', () => {
  let draws = 0;
  test.each([
    ['with few requests', { clients: 2 }],
    ['with many requests and enough connections', { clients: 32, ioMs: 30, connections: 1000 }],
    [
      'with many requests and a back end that is unsteady at any load',
      { clients: 32, ioMs: 10, connections: 1000, noise: () => [1, 1.6, 0.6, 1.3, 0.8][draws++ % 5] },
    ],
    ['under SYNC_EXHAUSTION', { clients: 32, strategy: 'SYNC_EXHAUSTION' }],
  ])('%s', async (_, setting) => {
    const { calls, result } = await underLoad({ query: staircase.query, ...setting });
    expect([calls.slice(0, 3), calls.length, result]).toEqual([sideBySide.slice(0, 3), 6, staircase.result]);
  });
});

test('a back end that has become slower at any load is not taken for a queue', async () => {
  let factor = 1;
  const run = pooled({ query: staircase.query, connections: 1000, noise: () => factor });
  await run(1, 60);
  factor = 4;
  await run(1, 40);
  expect(await run(32, 6)).toMatchObject({ calls: sideBySide, result: staircase.result });
});
