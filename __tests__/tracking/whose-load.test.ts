import { AsyncLocalStorage } from 'node:async_hooks';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import DataLoader from 'dataloader';
import { batchLoader, getLoader, globalLoader } from 'envelop-batch-dispatch';
import { createPubSub, createSchema, createYoga } from 'graphql-yoga';
import { gate, io, range, until } from '../support/io.js';
import { firstFields, placements, servers } from '../support/plain.js';
import { client, eventStream, payloads, staggeredContext } from '../support/server.js';

const BAD = 13;
/** More operations than a new field is followed for. */
const WARM = 20;
const fields = '{ run(id: Int): JSON }';
const typeDefs = `scalar JSON type Query ${fields} type Mutation ${fields} type Subscription ${fields}`;
const running = (script) => {
  const run = (_, { id }, context) => script(context, id);
  return { typeDefs, resolvers: { Query: { run }, Mutation: { run } } };
};
const runs = (...ids) => ids.map((id) => `{ run(id: ${id}) }`);

/** A source that gives each key back, and fails a whole call for a bad one. */
function source(turns = () => 2) {
  const calls = [];
  async function fetch(ids) {
    calls.push([...ids]);
    await io(turns(ids));
    if (ids.includes(BAD)) throw new Error(`bad key among ${ids}`);
    return ids;
  }
  return { calls, fetch };
}

describe.each(placements)('%s, listed %s', (strategy, place) => {
  const { serve, plain } = servers(strategy, place);

  test.each([
    [
      "a global 'whenIdle' loader",
      (fetch) => globalLoader(batchLoader(fetch, { cache: false, dispatch: { policy: 'whenIdle' } })),
    ],
    ['a module-level DataLoader', (fetch) => new DataLoader(fetch, { cache: false })],
  ])("a malformed token fails only its sender's factory, in %s", async (_, make) => {
    const { calls, fetch } = source();
    const sessions = make((ids) => fetch(ids));
    let both = Promise.resolve();
    async function context(initial) {
      await both;
      const loader = sessions instanceof DataLoader ? sessions : getLoader(initial, sessions);
      return { loaders: {}, user: await loader.load(Number(initial.request.headers.get('token'))) };
    }
    const { post } = serve({ ...running(({ user }) => user), context });
    const ask = (token) => post('{ run }', { headers: { token } });
    for (const token of ['1', '2']) await ask(token);
    calls.length = 0;
    both = io(10);
    expect(firstFields(await Promise.all([ask('7'), ask(String(BAD))]))).toEqual([7, `bad key among ${BAD}`]);
    expect(calls).toEqual([[7, BAD], [7], [BAD]]);
  });

  test('a field that starts to load late after many requests gets the second try of a new one', async () => {
    const { calls, fetch } = source();
    let late = false;
    const { post } = serve({
      ...running(async ({ loaders }, id) => {
        if (late) await loaders.check;
        return loaders.row.load(id);
      }),
      context: () => ({ loaders: { row: new DataLoader(fetch), check: io(3) } }),
    });
    for (const _ of range(WARM)) await post(runs(1, 2));
    calls.length = 0;
    late = true;
    expect(firstFields(await post(runs(1, BAD)))).toEqual([1, `bad key among ${BAD}`]);
    expect(calls).toEqual([[1, BAD], [1], [BAD]]);
  });

  test("a mutation's failed write is not repeated, whether or not its resolver is followed", async () => {
    const { calls, fetch } = source();
    const write = ({ loaders }, id) =>
      Promise.all([loaders.row.load(1), Promise.resolve().then(() => id && loaders.row.load(id))]);
    const { post } = serve({
      ...running(write),
      context: () => ({ loaders: { row: new DataLoader(fetch) } }),
    });
    for (const _ of range(WARM)) await post('mutation { run(id: 0) }');
    calls.length = 0;
    expect(firstFields(await post(`mutation { run(id: ${BAD}) }`))).toEqual([`bad key among 1,${BAD}`]);
    expect(calls).toEqual([[1, BAD]]);
  });

  test.each([
    ['a DataLoader', (fetch) => new DataLoader(fetch)],
    ['a definition', (fetch, context) => getLoader(context, batchLoader(fetch))],
  ])('a load from outside any operation does not join the held batch of %s', async (_, make) => {
    const { calls, fetch } = source();
    const slow = gate();
    let loader: unknown;
    async function context(initial) {
      loader ??= make(fetch, initial);
      if (initial.params.query.includes('2')) await slow.promise;
      return { loaders: { row: loader } };
    }
    const response = serve({ ...running(({ loaders }, id) => loaders.row.load(id)), context }).post(
      runs(1, 2),
    );
    await until(() => loader).then(() => io(10));
    expect(await loader.load(7)).toBe(7);
    slow.open();
    expect([firstFields(await response), calls]).toEqual([
      [1, 2],
      [[7], [1, 2]],
    ]);
  });

  test('a load from outside that finds its key in a held batch lets that go', async () => {
    const { calls, fetch } = source();
    const slow = gate();
    const row = new DataLoader(fetch);
    const context = ({ params }) => (params.query.includes('2') ? slow.promise : { loaders: {} });
    const response = serve({ ...running((_, id) => row.load(id)), context }).post(runs(1, 2));
    await io(20);
    expect([calls.length, await row.load(1)]).toEqual([0, 1]);
    slow.open({ loaders: {} });
    expect([firstFields(await response), calls]).toEqual([
      [1, 2],
      [[1], [2]],
    ]);
  });

  describe.each([
    ['this copy', () => require('envelop-batch-dispatch')],
    [
      'another copy',
      () => {
        let copy: unknown;
        const peers = ['dataloader', 'graphql'].map((name) => [name, require(name)]);
        jest.isolateModules(() => {
          for (const [name, module] of peers) jest.doMock(name, () => module);
          copy = require('envelop-batch-dispatch');
        });
        return copy;
      },
    ],
  ])('a server that a resolver calls, with %s of the package', (_, load) => {
    test('holds and renews its own loaders as when it is called directly', async () => {
      const calls = [];
      let stored = 0;
      const fetch = (ids) =>
        io(
          calls.push([...ids]) % 2,
          ids.map(() => stored),
        );
      const { resolvers } = running(({ loaders }, id) => io(id * 3).then(() => loaders.row.load(id)));
      resolvers.Mutation.run = (_, __, { loaders }) => ++stored && loaders.row.load(0);
      const inner = client(
        createYoga({
          schema: createSchema({ typeDefs, resolvers }),
          batching: true,
          logging: false,
          async context() {
            const row = new DataLoader(fetch);
            return { viewer: await row.load(0), loaders: { row } };
          },
          plugins: [load().useBatchDispatch({ strategy, adopt: true, share: ['loaders'], maxWaitMs: 4000 })],
        }),
      );
      const script = async () => [
        firstFields(await inner.post(runs(1, 2))),
        firstFields(await inner.post('mutation { run }')),
        calls.splice(0),
      ];
      const direct = await script();
      expect(direct).toEqual([[0, 0], [1], [[0], [0], [1, 2], [0], [0]]]);
      stored = 0;
      const outer = serve({ ...running(script), context: () => ({ loaders: {} }) });
      expect(firstFields(await outer.post('{ run }'))).toEqual([direct]);
      expect(outer.events).toEqual([]);
    });
  });

  test('isolateBy is obeyed for a module-level DataLoader in every request', async () => {
    const transaction = new AsyncLocalStorage();
    const row = new DataLoader(async (ids) => ids.map(() => transaction.getStore() ?? 'committed'), {
      cache: false,
    });
    const script = () => Promise.all([transaction.run('draft', () => row.load(1)), row.load(2)]);
    const { post } = serve({
      ...running(script),
      options: { share: [], isolateBy: () => transaction.getStore() },
    });
    for (const _ of range(WARM)) expect(firstFields(await post('{ run }'))).toEqual([['draft', 'committed']]);
  });

  describe.each([
    ['the loader', (loader, id) => loader.load(id)],
    ['an async function', async (loader, id) => loader.load(id)],
  ])('two loads through %s that are awaited one after the other', (_, load) => {
    // Jest fails a test during which a rejection goes unhandled.
    test.each([
      ['the first is in flight for another operation', 1, (ids) => (ids.includes(1) ? 30 : 1)],
      ['the second is in flight for another operation', BAD, (ids) => (ids.includes(1) ? 30 : 9)],
    ])('give a field error when the second fails and %s', async (_, shared, turns) => {
      const { fetch } = source(turns);
      const sent = gate();
      async function script({ loaders }, id) {
        if (id === 1) return loaders.row.load(shared);
        await sent.promise;
        const [a, b] = [load(loaders.row, 1), load(loaders.row, BAD)];
        await a;
        return await b;
      }
      const context = () => ({ loaders: { row: new DataLoader((ids) => sent.open() ?? fetch(ids)) } });
      const results = await serve({
        ...running(script),
        context,
        options: { maxWaitMs: 0, onBatch: undefined },
      }).post(runs(1, 2));
      expect(firstFields(results)[1]).toBe(`bad key among ${BAD}`);
    });
  });

  test.each([
    ['in the factory', false],
    ['at module level', true],
  ])('a debounced scheduler answers as without the plugin, with a load %s', async (_, isModuleLevel) => {
    async function outcome(makeServer) {
      const { calls, fetch } = source();
      function debounced() {
        let latest: unknown;
        const batchScheduleFn = (dispatch) => {
          latest = dispatch;
          io(20).then(() => latest === dispatch && dispatch());
        };
        return new DataLoader(fetch, { batchScheduleFn });
      }
      const shared = isModuleLevel ? debounced() : undefined;
      const outside = shared?.load(0);
      function context() {
        const row = shared ?? debounced();
        return { loaders: { row }, viewer: outside ?? row.load(0) };
      }
      const script = ({ loaders, viewer }, id) => Promise.all([viewer, loaders.row.load(id)]);
      const { post } = makeServer({ ...running(script), context });
      return [firstFields([await post(runs(1)[0]), await post(runs(2)[0])]), calls];
    }
    expect(await outcome(serve)).toEqual(await outcome(plain));
  });

  describe.each([
    ['loadMany', (inner, ids) => inner.loadMany(ids)],
    ['a promise per key', async (inner, ids) => ids.map((id) => inner.load(id))],
    [
      'a fallback for errors',
      (inner, ids) => Promise.all(ids.map((id) => inner.load(id).catch(() => 'fallback'))),
    ],
  ])('a function that hands its keys on with %s', (_, load) => {
    const kinds = {
      DataLoaders(fetch) {
        const inner = new DataLoader(fetch);
        const middle = new DataLoader((ids) => load(inner, ids));
        return new DataLoader((ids) => load(middle, ids));
      },
      definitions(fetch, context) {
        const define = (name, fn) => getLoader(context, name, () => batchLoader(fn));
        const inner = define('inner', fetch);
        const middle = define('middle', (ids) => load(inner, ids));
        return define('outer', (ids) => load(middle, ids));
      },
    };

    test.each(Object.keys(kinds).flatMap((kind) => [0, 4, 8, 40].map((turns) => [kind, turns])))(
      "gives a sibling its value after another operation's bad key, on %s, %i turns later",
      async (kind, turns) => {
        const { fetch } = source(() => 6);
        const script = ({ loaders }, id) =>
          id === BAD
            ? loaders.row.loadMany([1, BAD]).then(() => 'done')
            : io(turns).then(() => loaders.row.load(1));
        const context = (initial) => ({ loaders: { row: kinds[kind](fetch, initial) } });
        const { post } = serve({
          ...running(script),
          context,
          options: { maxWaitMs: 0, onBatch: undefined },
        });
        expect(firstFields(await post(runs(BAD, 1)))).toEqual(['done', 1]);
      },
    );
  });

  test('a repeated key gets a promise of its own, which resolves after the others as without the plugin', async () => {
    async function script({ loaders }) {
      const order = [];
      const loads = [1, 2, 1, 3].map((id) => loaders.row.load(id));
      await Promise.all(loads.map((load) => load.then((id) => order.push(id))));
      return [new Set(loads).size, order];
    }
    const app = { ...running(script), context: () => ({ loaders: { row: new DataLoader(source().fetch) } }) };
    expect(await serve(app).post('{ run }')).toEqual(await plain(app).post('{ run }'));
  });

  test('a key that is cleared while its batch is held is not sent twice in one call', async () => {
    const { calls, fetch } = source();
    const { post } = serve({
      ...running(({ loaders }) => loaders.row.clear(1).load(1)),
      context: staggeredContext(() => ({ loaders: { row: new DataLoader(fetch) } })),
    });
    expect([firstFields(await post(runs(1, 2))), calls]).toEqual([
      [1, 1],
      [[1], [1]],
    ]);
  });

  test('a member of loaders that only has the methods of a DataLoader gets no other loader adopted', async () => {
    const [member, other] = [source(), source()];
    const stranger = new DataLoader(other.fetch);
    function loaders() {
      const inner = new DataLoader(member.fetch);
      const methods = ['load', 'loadMany', 'prime', 'clear', 'clearAll'];
      return { row: Object.fromEntries(methods.map((name) => [name, (...args) => inner[name](...args)])) };
    }
    const { post } = serve({
      ...running((context, id) => Promise.all([context.loaders.row.load(id), stranger.load(id)])),
      context: staggeredContext(),
      options: { adopt: false, share: [], loaders },
    });
    expect(firstFields(await post(runs(1, 2)))).toEqual([
      [1, 1],
      [2, 2],
    ]);
    expect([member.calls, other.calls]).toEqual([[[1, 2]], [[1], [2]]]);
  });

  test.each([
    ['a subscription that is refused with 406', 'subscription { run }', 406],
    ['@defer that is refused with 406', '{ a: run ... @defer { b: run(id: 9) } }', 406],
    ['a subscription among other operations', ['subscription { run }', 'subscription { run }'], 200],
  ])('%s has ended', async (_, operations, status) => {
    const pubSub = createPubSub();
    const { resolvers } = running((_, id) => io(id ?? 1, 1));
    const disposeContext = jest.fn();
    const { send } = serve({
      typeDefs,
      resolvers: { ...resolvers, Subscription: { run: { subscribe: () => pubSub.subscribe('event') } } },
      plugins: [useDeferStream()],
      options: { context: () => ({ loaders: {} }), disposeContext },
    });
    expect((await send(operations, { headers: { accept: 'application/json' } })).status).toBe(status);
    await io();
    expect(disposeContext).toHaveBeenCalledTimes(Array.isArray(operations) ? 2 : 1);
  });

  test('a subscription whose client goes away before reading has ended', async () => {
    const pubSub = createPubSub();
    const disposeContext = jest.fn();
    const { send } = serve({
      typeDefs,
      resolvers: { Subscription: { run: { subscribe: () => pubSub.subscribe('event') } } },
      options: { context: () => ({ loaders: {} }), disposeContext },
    });
    const controller = new AbortController();
    await send('subscription { run }', { ...eventStream, signal: controller.signal });
    expect(disposeContext).not.toHaveBeenCalled();
    controller.abort();
    await until(() => disposeContext.mock.calls.length === 1);
  });

  test('one event for many subscribers is one call of a module-level loader, with each key once', async () => {
    const calls = [];
    let stored = 0;
    const row = new DataLoader((ids) => io(1, calls.push([...ids]) && ids.map(() => stored)));
    const pubSub = createPubSub();
    const { send } = serve({
      typeDefs,
      resolvers: {
        Subscription: { run: { subscribe: () => pubSub.subscribe('event'), resolve: () => row.load(1) } },
      },
      options: { share: [] },
    });
    const streams = await Promise.all(
      range(5).map(async () => payloads(await send('subscription { run }', eventStream))),
    );
    for (const value of range(3)) {
      const next = streams.map((stream) => stream.next());
      await io(20);
      stored = value;
      pubSub.publish('event', {});
      expect(firstFields((await Promise.all(next)).map((step) => step.value))).toEqual(
        range(5).map(() => value),
      );
    }
    for (const stream of streams) await stream.return();
    expect(calls).toEqual([[1], [1], [1]]);
  });

  test('operations that have one context object see what each writes to it, and share no definition', async () => {
    const { calls, fetch } = source();
    const row = batchLoader(fetch);
    const slow = gate();
    async function script(context, id) {
      if (id === 1) await slow.promise;
      else context.user = 'nobody';
      return [context.user, await getLoader(context, row).load(7)];
    }
    const { yoga } = serve({ ...running(script), options: { share: [] } });
    const connection = { user: 'ada' };
    async function run(query) {
      const { schema, parse, execute, contextFactory } = yoga.getEnveloped(connection);
      return execute({ schema, document: parse(query), contextValue: await contextFactory() });
    }
    const first = run('{ run(id: 1) }');
    await run('mutation { run(id: 2) }');
    await run('{ run(id: 3) }');
    slow.open();
    expect([firstFields(await first), calls]).toEqual([[['nobody', 7]], [[7], [7], [7]]]);
  });

  test('a plugin with just the hooks of useEngine that sets a fieldResolver is obeyed', async () => {
    const fieldResolver = (parent, _, __, { fieldName }) => parent[fieldName.toUpperCase()];
    const lookalike = {
      onParse() {},
      onValidate() {},
      onSubscribe() {},
      onExecute: ({ executeFn, setExecuteFn }) =>
        setExecuteFn((args) => executeFn({ ...args, fieldResolver: args.fieldResolver ?? fieldResolver })),
    };
    const { post } = serve({
      typeDefs: 'type Query { user: User } type User { name: String }',
      resolvers: { Query: { user: () => ({ NAME: 'Ada' }) } },
      plugins: [lookalike],
      options: { share: [] },
    });
    expect(await post('{ user { name } }')).toEqual({ data: { user: { name: 'Ada' } } });
  });

  test('a plugin that is an instance of a class with private fields keeps working', async () => {
    class Counter {
      #schemas = 0;
      onSchemaChange() {
        this.#schemas++;
      }
      onExecute = ({ extendContext }) => extendContext({ schemas: this.#schemas });
    }
    const app = () => ({
      ...running(({ schemas }) => schemas),
      plugins: [new Counter()],
      options: { share: [] },
    });
    expect(await serve(app()).post('{ run }')).toEqual(await plain(app()).post('{ run }'));
  });
});
