import { batchLoader } from 'envelop-batch-dispatch';
import { range, useFakeClock } from './support/io.js';
import { server } from './support/server.js';
import { inVirtualTime, loads, sleep } from './support/timeline.js';

const names = ['comment', 'post', 'user', 'team'];
const links = (args) => names.map((name) => `${name}${args}: Node`).join(' ');
const resolvers = Object.fromEntries(names.map((name) => [name, loads(name)]));

const checked = (_, args, context) => sleep(args.id).then(() => resolvers.post(_, args, context));

let cpuMs: number;
let operationMs: number;
let idleShare: number | undefined;

// The event loop is idle for `idleShare` of the timers' time, and each operation takes `operationMs` on top.
beforeEach(() => {
  useFakeClock();
  cpuMs = 0;
  operationMs = 10;
  idleShare = 1;
  const timersNow = performance.now.bind(performance);
  jest.spyOn(performance, 'now').mockImplementation(() => timersNow() + cpuMs);
  performance.eventLoopUtilization = () =>
    idleShare && { idle: idleShare * timersNow(), active: performance.now() - idleShare * timersNow() };
});
afterEach(() => jest.useRealTimers());

const working = {
  onExecute({ executeFn, setExecuteFn }) {
    setExecuteFn(async (args) => {
      const result = await executeFn(args);
      cpuMs += operationMs;
      return result;
    });
  },
};

/** Sends `clients` requests at once until the server knows them, and tells of the last one. */
async function underLoad({ clients, query, speeds = {}, ioMs = 1, strategy = 'CRITICAL_PATH', ...options }) {
  let calls = [];
  const loaderOf = (name) =>
    batchLoader((ids, { context }) => {
      if (context.request.headers.has('x-watched')) calls.push(`${name} ${ids}`);
      return sleep(
        speeds[name] ?? ioMs,
        ids.map((id) => ({ id })),
      );
    });
  const { post, events } = server({
    strategy,
    typeDefs: `type Query { ${links('(id: Int)')} checked(id: Int): Node } type Node { id: Int ${links('')} }`,
    resolvers: { Query: { ...resolvers, checked }, Node: resolvers },
    loaders: Object.fromEntries(names.map((name) => [name, loaderOf(name)])),
    context: () => ({}),
    yoga: { parserAndValidationCache: false },
    after: [working],
    ...options,
  });
  let results: unknown[];
  for (let round = 0; round < 12; round++) {
    calls = [];
    events.length = 0;
    const send = (n) => post(query, { headers: n === clients ? { 'x-watched': 'yes' } : {} });
    results = await inVirtualTime(Promise.all(range(clients).map(send)));
  }
  return { calls, result: results.at(-1), reasons: [...new Set(events.map(({ reason }) => reason))] };
}

const staircase = {
  query: '{ user(id: 1) { team { id } } post(id: 2) { user { id } } comment(id: 3) { post { id } } }',
  result: { data: { user: { team: { id: 1 } }, post: { user: { id: 2 } }, comment: { post: { id: 3 } } } },
};
const sideBySide = ['user 1', 'post 2', 'comment 3', 'team 1', 'user 2', 'post 3'];

describe('CRITICAL_PATH on a server whose requests queue for its CPU', () => {
  test('sends batches in the order in which they feed each other', async () => {
    expect(await underLoad({ clients: 8, query: staircase.query })).toEqual({
      calls: ['comment 3', 'post 2,3', 'user 1,2', 'team 1'],
      result: staircase.result,
      reasons: ['complete'],
    });
  });

  test('of two batches that feed each other, sends the one with the longer way to go', async () => {
    const query = '{ post(id: 1) { user { id } } user(id: 2) { post { team { id } } } }';
    expect(await underLoad({ clients: 8, query })).toEqual({
      calls: ['user 2', 'post 1,2', 'user 1', 'team 2'],
      result: { data: { post: { user: { id: 1 } }, user: { post: { team: { id: 2 } } } } },
      reasons: ['complete'],
    });
  });

  test('holds a batch for one that is itself held', async () => {
    const query = '{ team(id: 1) { id } user(id: 2) { team { id } } post(id: 3) { user { id } } }';
    expect(await underLoad({ clients: 8, query })).toMatchObject({
      calls: ['post 3', 'user 2,3', 'team 1,2'],
      result: { data: { team: { id: 1 }, user: { team: { id: 2 } }, post: { user: { id: 3 } } } },
    });
  });

  test("does not hold a batch behind one that waits for a resolver's own I/O", async () => {
    const query =
      '{ a: checked(id: 1) { user { id } } b: checked(id: 3) { user { id } } comment(id: 9) { user { id } } }';
    expect(await underLoad({ clients: 8, query, ioMs: 2 })).toEqual({
      calls: ['comment 9', 'user 9', 'post 1,3', 'user 1,3'],
      result: { data: { a: { user: { id: 1 } }, b: { user: { id: 3 } }, comment: { user: { id: 9 } } } },
      reasons: ['complete'],
    });
  });

  test.each([
    ['a much slower batch', { speeds: { post: 12 } }],
    ['longer than maxWaitMs', { ioMs: 3, maxWaitMs: 3 }],
  ])('does not hold a batch for %s', async (_, setting) => {
    const query = '{ user(id: 1) { id } post(id: 2) { user { id } } }';
    expect(await underLoad({ clients: 8, query, ...setting })).toEqual({
      calls: ['user 1', 'post 2', 'user 2'],
      result: { data: { user: { id: 1 }, post: { user: { id: 2 } } } },
      reasons: ['complete'],
    });
  });
});

describe('batches leave side by side', () => {
  test.each([
    ['with few requests', { clients: 2 }],
    ['with many requests that wait for a distant back end', { clients: 8, ioMs: 30 }],
    ['under SYNC_EXHAUSTION', { clients: 8, strategy: 'SYNC_EXHAUSTION' }],
  ])('%s', async (_, setting) => {
    const { calls, result } = await underLoad({ query: staircase.query, ...setting });
    expect([calls.slice(0, 3), calls.length, result]).toEqual([sideBySide.slice(0, 3), 6, staircase.result]);
  });

  test('where the runtime does not measure its event loop', async () => {
    idleShare = undefined;
    const { calls, result } = await underLoad({ clients: 8, query: staircase.query });
    expect([calls, result]).toEqual([sideBySide, staircase.result]);
  });
});

test.each([
  ['has time to spare sends the slowest path at once', 0.2, ['team 1', 'comment 1', 'team 2']],
  ['is overloaded holds it', 0.04, ['team 1,2', 'comment 1']],
])('with a distant back end, a busy server that %s', async (_, share, calls) => {
  operationMs = 0.5;
  idleShare = share;
  const query = '{ user(id: 1) { team { comment { id } } } post(id: 2) { team { id } } }';
  const speeds = { user: 10, post: 25, team: 10, comment: 20 };
  expect(await underLoad({ clients: 40, query, speeds })).toMatchObject({
    calls: ['user 1', 'post 2', ...calls],
    result: { data: { user: { team: { comment: { id: 1 } } }, post: { team: { id: 2 } } } },
  });
});
