import { AsyncLocalStorage } from 'node:async_hooks';
import { context as tracing } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import DataLoader from 'dataloader';
import {
  batchLoader,
  cacheLoader,
  createCallQueue,
  globalLoader,
  groupLoader,
  mappedLoader,
  projectionLoader,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { useBatchTelemetry } from 'envelop-batch-dispatch/opentelemetry';
import { recordBatches } from 'envelop-batch-dispatch/testing';
import { gate, io, range, until, useFakeClock } from '../support/io.js';
import { firstFields } from '../support/plain.js';
import { comparison, logged } from '../support/queued.js';
import { staggeredContext, strategies } from '../support/server.js';
import { inVirtualTime, sleep } from '../support/timeline.js';

const typeDefs = `
  type Query { user(id: Int): User author(id: Int): User }
  type Mutation { user(id: Int): User }
  type User { id: Int seen: String boss: User }`;
const user = (_, { id }, { loaders }) => loaders.users.load(id);
const resolvers = {
  Query: { user, author: (_, { id }, { loaders }) => io(6).then(() => loaders.authors.load(id)) },
  Mutation: { user },
  User: { boss: ({ id }, _, { loaders }) => io(id * 3).then(() => loaders.users.load(id + 10)) },
};
const ask = (id, below = 'id') => `{ user(id: ${id}) { ${below} } }`;
const ways = {
  directly: (merged) => merged,
  'behind a closure': (merged) => (ids) => merged(ids),
  'behind an await': (merged) => async (ids) => merged(await ids),
};

describe.each(strategies)('%s', (strategy) => {
  const { serve } = comparison(strategy);
  function app({ wrap = ways.directly, rowOf, queue, ...rest } = {}) {
    const { calls, fetchRows } = logged(rowOf);
    const fn = wrap(createCallQueue(queue).merge(fetchRows));
    const context = staggeredContext(() => ({
      loaders: { users: new DataLoader(fn), authors: new DataLoader(fn) },
    }));
    return { calls, ...serve({ typeDefs, resolvers, context, ...rest }) };
  }

  describe.each(Object.keys(ways))('DataLoaders that reach a merged function %s', (way) => {
    const wrap = ways[way];

    test('make one call a level for staggered operations, on an idle server', async () => {
      const { post, calls } = app({ wrap });
      const request = range(3).map((id) => ask(id, 'boss { id }'));
      for (const _ of range(40)) {
        calls.length = 0;
        expect(firstFields(await post(request))).toEqual(range(3).map((id) => ({ boss: { id: id + 10 } })));
        expect(calls).toEqual([range(3), range(3, 11)]);
      }
    });

    test('are counted by their real calls, from the first request on', async () => {
      const recorder = recordBatches();
      const plugins = [recorder.plugin, useBatchInspector({ log: false })];
      const { post, calls, events, yoga } = app({ wrap, plugins, options: { report: true } });
      for (const _ of range(2)) {
        recorder.reset();
        calls.length = events.length = 0;
        const [{ extensions }] = await post([1, 2, 2].map((id) => ask(id)));
        const [request] = (await (await yoga.fetch('http://localhost/graphql?batching=json')).json())
          .requests;
        expect(calls).toEqual([[1, 2]]);
        expect(events).toMatchObject([{ loader: 'fetchRows', keyCount: 2 }]);
        expect(recorder.batches).toMatchObject([{ loader: 'fetchRows', keys: [1, 2] }]);
        expect(extensions.batching.loaders).toEqual({
          fetchRows: { loads: 3, cacheHits: 0, batches: 1, keys: 2, errors: 0 },
        });
        expect(request).toMatchObject({
          calls: 1,
          rows: [{ keyCount: 2, fields: ['Query.user'] }],
          findings: [],
        });
      }
    });
  });

  test('two loaders of one operation that end in one function are timed as one', async () => {
    const { post, calls } = app({
      resolvers: { Query: { ...resolvers.Query, user: (...call) => io(2).then(() => user(...call)) } },
    });
    for (const _ of range(5)) {
      calls.length = 0;
      expect(await post('{ user(id: 1) { id } author(id: 2) { id } }')).toEqual({
        data: { user: { id: 1 }, author: { id: 2 } },
      });
    }
    expect(calls).toEqual([[1, 2]]);
  });

  test('concurrent requests share a call, which is one event and shows in each report', async () => {
    const busy = gate();
    const { post, calls, events, yoga } = app({
      plugins: [useBatchInspector({ log: false })],
      queue: { concurrency: 1 },
      rowOf: (id) => (id === 0 ? busy.promise : { id }),
      options: { report: true },
    });
    const answers = [];
    for (const id of range(4, 0)) await io(10, answers.push(post(ask(id))));
    busy.open({ id: 0 });
    const results = await Promise.all(answers);
    expect(firstFields(results)).toEqual(range(4, 0).map((id) => ({ id })));
    expect([calls, events.map(({ keyCount }) => keyCount)]).toEqual([
      [[0], range(3)],
      [1, 3],
    ]);
    for (const { extensions } of results)
      expect(extensions.batching.loaders.fetchRows).toMatchObject({ batches: 1, keys: 1 });
    const { requests, summary } = await (await yoga.fetch('http://localhost/graphql?batching=json')).json();
    expect(requests.map(({ rows }) => rows[0].callers).sort()).toEqual([1, 3, 3, 3]);
    expect(summary.loaders).toMatchObject([{ loader: 'fetchRows', calls: 2, keys: 4 }]);
  });

  const storage = new AsyncLocalStorage();
  const rowOf = () => ({ seen: storage.getStore() ?? 'nothing' });

  test.each([true, false])("with adopt: %s, a mutation's calls run alone and in its state", async (adopt) => {
    const inside = (...call) => storage.run('its own', user, ...call);
    const { post, calls } = app({
      rowOf,
      resolvers: { Query: { user: inside }, Mutation: { user: inside } },
      options: { adopt },
    });
    const results = await Promise.all(
      ['query', 'mutation', 'mutation'].map((type, id) => post(type + ask(id, 'seen'))),
    );
    expect(firstFields(results)).toEqual(['nothing', 'its own', 'its own'].map((seen) => ({ seen })));
    expect(calls.toSorted()).toEqual([[0], [1], [2]]);
  });

  test("the plugin's isolateBy holds for the queue too", async () => {
    const inside = (_, { id }, context) => storage.run(`tx ${id}`, user, _, { id }, context);
    const { post } = app({
      rowOf,
      resolvers: { Query: { user: inside } },
      options: { isolateBy: () => storage.getStore() },
    });
    expect(firstFields(await post([1, 2].map((id) => ask(id, 'seen'))))).toEqual([
      { seen: 'tx 1' },
      { seen: 'tx 2' },
    ]);
  });

  test('a bad key fails its own operation, and the second tries are events', async () => {
    const { post, events } = app({ rowOf: (id) => (id === 2 ? JSON.parse('') : { id }) });
    expect(firstFields(await post([1, 2].map((id) => ask(id))))).toEqual([
      { id: 1 },
      expect.stringContaining('JSON'),
    ]);
    expect(events.map((event) => [event.keyCount, event.reason === 'retry', 'error' in event])).toEqual([
      [2, false, true],
      [1, true, false],
      [1, true, true],
    ]);
  });

  const keyOf = ({ id }) => id;
  test.each([
    ['batchLoader', (fn, queue) => batchLoader(fn, { queue })],
    [
      'mappedLoader',
      (fn, queue) => mappedLoader(async (...call) => (await fn(...call)).toReversed(), { keyOf, queue }),
    ],
    [
      'groupLoader',
      (fn, queue) => groupLoader(fn, { keyOf, queue }),
      async (users, id) => (await users.load(id))[0],
    ],
    [
      'projectionLoader',
      (fn, queue) => projectionLoader(fn, { keyOf, queue }),
      (users, id) => users.load(id, ['id']),
    ],
    ['globalLoader', (fn, queue) => globalLoader(batchLoader(fn, { queue, cache: false }))],
  ])(
    'a %s with a queue merges requests, and gets no context',
    async (_, define, load = (users, id) => users.load(id)) => {
      const busy = gate();
      const queue = createCallQueue({ concurrency: 1 });
      const blocker = queue.merge(() => busy.promise)([0]);
      const { calls, fetchRows } = logged((id, env) => ({
        id,
        seen: `${'context' in env} ${env.signal.aborted}`,
      }));
      const { post, events } = serve({
        typeDefs,
        resolvers: { Query: { user: (_, { id }, { loaders }) => load(loaders.users, id) } },
        options: { loaders: { users: define(fetchRows, queue) } },
      });
      const answers = [];
      for (const id of range(3)) await io(10, answers.push(post(ask(id, 'id seen'))));
      busy.open([0]);
      await blocker;
      expect(firstFields(await Promise.all(answers))).toEqual(
        range(3).map((id) => ({ id, seen: 'false false' })),
      );
      expect([calls, events]).toMatchObject([[range(3)], [{ loader: 'users', keyCount: 3 }]]);
    },
  );

  /** Each of some requests loads one key from a definition. */
  async function loadEach(users, keys, operations = 1) {
    const { post } = serve({
      typeDefs: 'scalar JSON type Query { load(key: JSON): JSON }',
      resolvers: { Query: { load: (_, { key }, { loaders }) => loaders.users.load(key) } },
      options: { loaders: { users } },
    });
    const query = 'query ($key: JSON) { load(key: $key) }';
    const request = (key) =>
      range(operations, 0).map((n) => ({ query, variables: { key: n ? key + n : key } }));
    return firstFields((await Promise.all(keys.map((key) => post(request(key))))).flat());
  }

  test("a definition that sorts its keys gives no request another's row", async () => {
    expect(
      await loadEach(
        batchLoader((ids) => ids.sort(), { queue: createCallQueue() }),
        [3, 2, 1],
      ),
    ).toEqual([3, 2, 1]);
  });

  test.each([
    [['Ann', 'ann', 'ANN'], (key) => key.toLowerCase()],
    [[7, '7', 7], undefined],
  ])('requests that spell one key as %j get its rows once', async (keys, cacheKeyFn) => {
    const joined = (ids) => ids.map((id) => ({ id: String(id).toLowerCase() }));
    const users = groupLoader(joined, { keyOf, cacheKeyFn, queue: createCallQueue() });
    expect(await loadEach(users, keys)).toEqual(keys.map((key) => joined([key])));
  });

  test("an outage costs a definition's batched requests at most twice plain's calls", async () => {
    const fetch = jest.fn(() => Promise.reject(new Error('down')));
    const keys = range(8).map((n) => n * 10);
    expect(await loadEach(batchLoader(fetch, { queue: createCallQueue() }), keys, 4)).toEqual(
      range(32).map(() => 'down'),
    );
    expect(fetch.mock.calls.length).toBeLessThanOrEqual(64);
  });

  test.each([
    ['mutation', {}],
    ['query', { isolateBy: () => storage.getStore() }],
  ])('what a %s leaves running stays in its transaction', async (type, options) => {
    let later: unknown;
    function leaves(...call) {
      later = storage.run('its own', () => io(20).then(() => user(...call)));
    }
    const { post } = app({
      rowOf,
      resolvers: { Query: { user: leaves }, Mutation: { user: leaves } },
      options,
    });
    await post(type + ask(1));
    expect(await later).toEqual({ seen: 'its own' });
  });

  test.each([1, 2])(
    "'whenIdle' with a concurrency of %i answers a function that loads from its own loader",
    async (concurrency) => {
      const depth = (ids, { context }) =>
        Promise.all(ids.map((id) => id && context.loaders.users.load(id - 1).then((n) => n + 1)));
      expect(
        await loadEach(batchLoader(depth, { dispatch: { policy: 'whenIdle', concurrency } }), [5]),
      ).toEqual([5]);
    },
  );

  test('a cacheLoader with a queue makes one call per key for all requests', async () => {
    const fetch = jest.fn(async (id) => ({ id }));
    const { post } = serve({
      typeDefs,
      resolvers,
      options: { loaders: { users: cacheLoader(fetch, { queue: createCallQueue() }) } },
    });
    expect(firstFields(await Promise.all([1, 1, 2].map((id) => post(ask(id)))))).toEqual(
      [1, 1, 2].map((id) => ({ id })),
    );
    expect(fetch.mock.calls.map(([id]) => id)).toEqual([1, 2]);
  });

  test.each(Object.keys(ways))(
    "a call that is reached %s has one span, linked to each caller's trace",
    async (way) => {
      tracing.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
      const spans = new InMemorySpanExporter();
      const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] });
      const tracer = tracerProvider.getTracer('app');
      const { post, calls } = app({
        wrap: ways[way],
        rowOf: (id) => (id === 1 && tracer.startSpan('SELECT').end()) || { id },
        plugins: [useBatchTelemetry({ tracerProvider })],
      });
      const send = (id) =>
        tracer.startActiveSpan('request', (span) => post(ask(id)).finally(() => span.end()));
      await Promise.all([1, 2].map(send)).finally(() => tracing.disable());
      await until(() => spans.getFinishedSpans().length >= 4);
      const [select, call, ...requests] = spans.getFinishedSpans();
      expect([calls, call.name, call.parentSpanContext]).toEqual([[[1, 2]], 'batch fetchRows', undefined]);
      expect(select.parentSpanContext.spanId).toBe(call.spanContext().spanId);
      expect(call.links.map(({ context }) => context)).toEqual(requests.map((span) => span.spanContext()));
    },
  );
});

describe('CRITICAL_PATH', () => {
  const { serve } = comparison('CRITICAL_PATH');
  beforeEach(useFakeClock);
  afterEach(() => jest.useRealTimers());

  test('does not hold batches longer for the time that their calls spend in the queue', async () => {
    const queue = createCallQueue({ concurrency: 1 });
    const busy = queue.merge((ids) => sleep(100, ids));
    const calledAt = [];
    const users = queue.merge((ids) =>
      sleep(1, calledAt.push(performance.now()) && ids.map((id) => ({ id }))),
    );
    const { post } = serve({
      typeDefs: `type Query { user(id: Int): User late: Query slow: Int } type User { id: Int soon: Int }`,
      resolvers: {
        Query: { user, late: () => sleep(20, {}), slow: () => sleep(900) },
        User: { soon: () => sleep(5) },
      },
      context: () => ({ loaders: { users: new DataLoader(users) } }),
      yoga: { parserAndValidationCache: false },
    });
    const query = '{ slow user(id: 1) { soon } late { user(id: 2) { id } } }';
    for (const _ of range(10)) await inVirtualTime(Promise.all([busy([0]), post(query)]));
    const start = performance.now();
    await inVirtualTime(post(query));
    // A hold may last six of the loader's calls. At 1 ms each, that is too short for a key that is 20 ms away.
    expect(calledAt.slice(-2).map((at) => at - start)).toEqual([0, 20]);
  });
});

test.each([
  [() => batchLoader(String, { queue: {} }), '"queue" must be a queue, as made by createCallQueue()'],
  [() => batchLoader(String, { copy: false }), '"copy" is for values that come through a "queue"'],
  [() => useBatchDispatch({ loaderDefaults: { queue: createCallQueue() } }), 'unknown option "queue"'],
  [() => useBatchDispatch({ keepCaches: 1 }), '"keepCaches" must be true or false'],
])('a bad option is refused (%#)', (attempt, message) => {
  expect(attempt).toThrow(message);
});
