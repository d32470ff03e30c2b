import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import DataLoader from 'dataloader';
import { batchLoader } from 'envelop-batch-dispatch';
import { createClient } from 'graphql-ws';
import { useServer } from 'graphql-ws/use/ws';
import { createPubSub, filter, pipe } from 'graphql-yoga';
import WebSocket, { WebSocketServer } from 'ws';
import { gate, io, never, range, until, useFakeClock } from '../support/io.js';
import {
  errorAt,
  eventStream,
  listen,
  payloads,
  server,
  staggeredContext,
  strategies,
  toBody,
} from '../support/server.js';
import { missionsQuery, missionsResult, sharedBatches, space, withMissions } from '../support/space.js';

afterEach(() => jest.useRealTimers());

/** Two counters that mutations and events change. */
function counters({ adopt, ...options }) {
  const values = { 1: 0, 2: 0 };
  const calls = [];
  const signals = [];
  const fetch = (ids, env) => {
    calls.push(ids);
    signals.push(env?.signal);
    return io(
      2,
      ids.map((id) => values[id]),
    );
  };
  const pubSub = createPubSub();
  const state = { subscribers: 0 };
  const subscribe = () => {
    state.subscribers++;
    return pubSub.subscribe('change');
  };
  const all = () => [{ id: 1 }, { id: 2 }];
  async function bump(_, { fail }, { loaders }) {
    values[1] = (await loaders.counter.load(1)) + 1;
    if (fail) throw new Error('failed after the write');
    return all();
  }
  const app = server({
    typeDefs: `
      type Query { counters: [Counter] }
      type Mutation { bump(fail: Boolean): [Counter] }
      type Subscription { changed: [Counter] whenEven: [Counter] }
      type Counter { value: Int }`,
    resolvers: {
      Query: { counters: all },
      Mutation: { bump },
      Subscription: {
        changed: { subscribe },
        whenEven: {
          subscribe: (_, __, { loaders }) =>
            pipe(
              subscribe(),
              filter(async () => (await loaders.counter.load(1)) % 2 === 0),
            ),
          resolve: all,
        },
      },
      Counter: { value: ({ id }, _, { loaders }) => io(id).then(() => loaders.counter.load(id)) },
    },
    loaders: adopt ? () => ({ counter: new DataLoader(fetch) }) : { counter: batchLoader(fetch) },
    ...options,
  });
  const change = (value) => {
    values[1] = value;
    pubSub.publish('change', { changed: all() });
  };
  return { ...app, calls, signals, values, change, state };
}

const counted = (value) => [{ value }, { value: 0 }];

/** Serves Yoga over graphql-ws, and connects one client. */
async function overWebSocket(yoga, run) {
  const { http, url } = await listen(yoga);
  const running = useServer(
    {
      execute: (args) => args.rootValue.execute(args),
      subscribe: (args) => args.rootValue.subscribe(args),
      async onSubscribe(connection, _, params) {
        const { schema, execute, subscribe, contextFactory, parse } = yoga.getEnveloped({
          ...connection,
          params,
        });
        return {
          schema,
          document: parse(params.query),
          contextValue: await contextFactory(),
          rootValue: { execute, subscribe },
        };
      },
    },
    new WebSocketServer({ server: http }),
  );
  const socket = createClient({
    url: url.replace('http', 'ws'),
    webSocketImpl: WebSocket,
    lazy: false,
    retryAttempts: 0,
    onNonLazyError() {},
  });
  try {
    await run(socket);
  } finally {
    await socket.dispose();
    await running.dispose();
  }
}

describe.each(strategies)('%s', (strategy) => {
  describe.each([
    ['definitions', false],
    ['adopted DataLoaders', true],
  ])('with %s', (_, adopt) => {
    test('mutations stay serial, and each payload shows its write, batched', async () => {
      const { post, calls } = counters({ strategy, adopt });
      expect(await post('mutation { a: bump { value } b: bump { value } }')).toEqual({
        data: { a: counted(1), b: counted(2) },
      });
      expect(calls).toEqual([[1], [1, 2], [1], [1, 2]]);
    });

    test('a mutation that fails also empties the caches', async () => {
      const { post } = counters({ strategy, adopt });
      expect(await post('mutation { a: bump(fail: true) { value } b: bump { value } }')).toEqual({
        data: { a: null, b: counted(2) },
        errors: [errorAt(['a'], 'failed after the write')],
      });
    });

    test('over SSE, each event is fresh and batched', async () => {
      const { send, calls, change, state } = counters({ strategy, adopt });
      const events = payloads(await send('subscription { changed { value } }', eventStream));
      for (const value of [5, 6]) {
        const next = events.next();
        await until(() => state.subscribers === 1).then(() => io(5));
        change(value);
        expect((await next).value).toEqual({ data: { changed: counted(value) } });
      }
      await events.return();
      expect(calls).toEqual([
        [1, 2],
        [1, 2],
      ]);
    });

    test('a subscription filter never sees a stale value', async () => {
      const { send, change, calls } = counters({ strategy, adopt });
      const events = payloads(await send('subscription { whenEven { value } }', eventStream));
      const next = events.next();
      for (const value of [1, 3, 4]) await io(20).then(() => change(value));
      expect((await next).value).toEqual({ data: { whenEven: counted(4) } });
      await events.return();
      expect(calls).toEqual([[1], [1], [1], [1, 2]]);
    });
  });

  test('a mutation shares nothing with the queries around it', async () => {
    const app = space({
      strategy,
      extraTypeDefs: 'type Mutation { hire: Astronaut }',
      resolvers: { Mutation: { hire: (_, __, { loaders }) => loaders.astronaut.load(1) } },
    });
    expect(await app.post([missionsQuery(1), 'mutation { hire { id } }', missionsQuery(2)])).toEqual([
      missionsResult(1),
      { data: { hire: { id: 1 } } },
      missionsResult(2),
    ]);
    expect(app.calls).toEqual([['astronaut', [1]], ...sharedBatches([1, 2])]);
  });

  test('over graphql-ws, events are fresh, operations share nothing, and unsubscribing aborts', async () => {
    const { yoga, calls, change, state, signals } = counters({ strategy, context: () => ({}) });
    await overWebSocket(yoga, async (socket) => {
      const streams = range(2).map(() => socket.iterate({ query: 'subscription { changed { value } }' }));
      await until(() => state.subscribers === 2).then(() => io(5));
      for (const value of [5, 6]) {
        change(value);
        for (const stream of streams)
          expect((await stream.next()).value).toEqual({ data: { changed: counted(value) } });
      }
      expect(signals.some((signal) => signal.aborted)).toBe(false);
      for (const stream of streams) await stream.return();
      await until(() => signals.every((signal) => signal.aborted));

      const results = range(2).map(() => socket.iterate({ query: '{ counters { value } }' }).next());
      for (const { value } of await Promise.all(results))
        expect(value).toEqual({ data: { counters: counted(6) } });
    });
    expect(calls).toEqual(range(6).map(() => [1, 2]));
  });

  describe.each(['before', 'after'])('with defer and stream listed %s', (order) => {
    const app = (options) => space({ strategy, [order]: [useDeferStream()], ...options });
    const rest = async (stream) => {
      const later = [];
      for await (const payload of stream) later.push(...(payload.incremental ?? []));
      return later.map(({ data, items }) => data ?? items);
    };

    test.each([
      ['batch', (_, { id }, { loaders }) => loaders.mission.load(id)],
      ['late batch', async (_, { id }, { loaders }) => loaders.mission.load(await id)],
      ['resolver', (_, { id }, { slow }) => slow.then(() => ({ id }))],
    ])('a slow deferred %s delays neither the first payload nor another fragment', async (_, mission) => {
      const slow = gate();
      const { send, events } = app({
        context: () => ({ slow: slow.promise }),
        extraLoaders: { mission: batchLoader((ids) => slow.promise.then(() => ids.map((id) => ({ id })))) },
        resolvers: { Query: { mission, nasa: () => io(2, {}) } },
      });
      const query = `{
        nasa { astronaut(id: 1) { missions { id } } }
        ... @defer { mission(id: 7) { planets { id } } }
        ... @defer { astronaut(id: 2) { partner { missions { id } } } }
      }`;
      const stream = payloads(await send(query, eventStream));
      expect((await stream.next()).value).toMatchObject({
        data: { nasa: missionsResult(1).data },
        hasNext: true,
      });
      expect((await stream.next()).value.incremental).toMatchObject([
        { data: { astronaut: { partner: withMissions(102) } } },
      ]);
      slow.open();
      expect(await rest(stream)).toEqual([{ mission: { planets: [{ id: 70 }] } }]);
      expect(events.filter(({ reason }) => reason.startsWith('maxWait'))).toEqual([]);
    });

    test('deferred fields of a list make one batch', async () => {
      const { send, calls } = app();
      const stream = payloads(
        await send('{ crew(size: 3) { id ... @defer { missions { id } } } }', eventStream),
      );
      expect((await stream.next()).value.data).toEqual({ crew: range(3).map((id) => ({ id })) });
      expect(await rest(stream)).toEqual(range(3).map(withMissions));
      expect(calls).toEqual([['missions', range(3)]]);
    });

    test('a slow streamed item does not delay the items before it', async () => {
      const slow = gate();
      async function missions({ id }, _, { loaders }) {
        await (id === 2 ? slow.promise : io());
        return loaders.missions.load(id);
      }
      const { send, events } = app({ resolvers: { Astronaut: { missions } } });
      const stream = payloads(
        await send('{ crew(size: 2) @stream(initialCount: 1) { missions { id } } }', eventStream),
      );
      expect((await stream.next()).value.data).toEqual({ crew: [withMissions(1)] });
      slow.open();
      expect(await rest(stream)).toEqual([[withMissions(2)]]);
      expect(events.filter(({ reason }) => reason.startsWith('maxWait'))).toEqual([]);
    });
  });

  describe('when the client disconnects', () => {
    const abortable = (url, operations) => {
      const controller = new AbortController();
      const headers = { 'content-type': 'application/json' };
      fetch(url, { method: 'POST', headers, body: toBody(operations), signal: controller.signal }).catch(
        () => {},
      );
      return controller;
    };

    test('env.signal aborts, queued keys are not sent, and nothing is left to mask', async () => {
      let aborted: Promise<unknown>;
      const mission = batchLoader((_, { signal }) => {
        aborted = sleep(20_000, undefined, { signal }).catch((error) => error.name);
        return aborted.then(() => Promise.reject(signal.reason));
      });
      const results = [];
      const { yoga, calls } = space({
        strategy,
        extraLoaders: { mission },
        after: [{ onExecutionResult: ({ result }) => void results.push(result) }],
        yoga: { maskedErrors: true },
      });
      const controller = abortable((await listen(yoga)).url, [
        '{ mission(id: 7) { planets { id } } }',
        missionsQuery(1),
      ]);
      await until(() => calls.length === 1).then(() => io(10));
      controller.abort();
      expect(await aborted).toBe('AbortError');
      await until(() => results.length === 2);
      expect(calls).toEqual([['astronaut', [1]]]);
      expect(results.map(({ errors }) => errors.map(({ message }) => message))).toEqual([
        ['The request was aborted.'],
        ['The request was aborted.'],
      ]);
    });

    test('no timer is left', async () => {
      useFakeClock();
      const planets = jest.fn(never);
      const { send, calls } = space({
        strategy,
        yoga: { parserAndValidationCache: false },
        extraLoaders: {
          mission: batchLoader(never, { timeoutMs: 1000 }),
          planets: batchLoader(planets, { dispatch: { policy: 'sozu', capacity: 9, timeoutMs: 1000 } }),
        },
        resolvers: {
          Astronaut: {
            missions({ id }, _, { loaders }) {
              loaders.planets.load(id);
              return loaders.missions.load(id);
            },
          },
        },
      });
      const controller = new AbortController();
      const response = send(['{ mission(id: 7) { planets { id } } }', missionsQuery(1)], controller);
      await until(() => jest.getTimerCount() === 3);
      controller.abort();
      await expect(response).rejects.toThrow(/abort/i);
      await io(20);
      expect(jest.getTimerCount()).toBe(0);
      expect(calls).toEqual([['astronaut', [1]]]);
      expect(planets).not.toHaveBeenCalled();
    });

    test('a mutation still runs to its end', async () => {
      const { send, values, calls, signals } = counters({ strategy });
      const controller = new AbortController();
      const response = send('mutation { a: bump { value } b: bump { value } }', controller);
      await until(() => calls.length === 1);
      controller.abort();
      await expect(response).rejects.toThrow(/abort/i);
      await until(() => calls.length === 4);
      expect(values[1]).toBe(2);
      expect(signals[0].aborted).toBe(true);
    });
  });

  test('with 200 concurrent users, no value, context or async-local state crosses over', async () => {
    const storage = new AsyncLocalStorage();
    const batches = [];
    const seen = batchLoader(async (ids, { context }) => {
      batches.push(ids);
      await io(1 + (context.user % 7));
      return ids.map((id) => `${id} ${context.user} ${storage.getStore()}`);
    });
    const { yoga } = server({
      strategy,
      maxWaitMs: 20_000,
      typeDefs: 'type Query { seen(id: Int): String }',
      resolvers: {
        Query: { seen: (_, { id }, { loaders, user }) => io(user % 5).then(() => loaders.seen.load(id)) },
      },
      loaders: { seen },
      context: staggeredContext(({ request }) => ({ user: Number(request.headers.get('user')) })),
    });
    const { url } = await listen((request, response) =>
      storage.run(request.headers.user, yoga, request, response),
    );
    const body = toBody(['{ seen(id: 1) }', '{ seen(id: 2) }']);
    const ask = (user) =>
      fetch(url, { method: 'POST', headers: { 'content-type': 'application/json', user }, body });
    const results = await Promise.all(range(200).map(async (user) => (await ask(user)).json()));
    expect(results).toEqual(
      range(200).map((user) => [1, 2].map((id) => ({ data: { seen: `${id} ${user} ${user}` } }))),
    );
    expect(batches).toEqual(range(200).map(() => [1, 2]));
  });

  test("a partition's batch runs in the async-local state of its own operations", async () => {
    const storage = new AsyncLocalStorage();
    const { post } = server({
      strategy,
      typeDefs: 'type Query { seen: String }',
      resolvers: { Query: { seen: (_, __, { loaders }) => loaders.seen.load(1) } },
      loaders: { seen: batchLoader(() => [storage.getStore()]) },
      context: staggeredContext((_, index) => ({ tenant: 'ab'[index] })),
      partitionBy: ({ tenant }) => tenant,
      before: [{ instrumentation: { execute: ({ context }, run) => storage.run(context.tenant, run) } }],
    });
    expect(await post(['{ seen }', '{ seen }'])).toEqual([{ data: { seen: 'a' } }, { data: { seen: 'b' } }]);
  });
});
