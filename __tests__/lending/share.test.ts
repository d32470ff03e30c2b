import { AsyncLocalStorage } from 'node:async_hooks';
import { useGraphQlJit } from '@envelop/graphql-jit';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import { useResponseCache } from '@graphql-yoga/plugin-response-cache';
import DataLoader from 'dataloader';
import { batchLoader, fetchOnce, getLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import { GraphQLError } from 'graphql';
import { blog, typeDefs as blogTypeDefs, eventQuery, expectFreshEvents } from '../support/blog.js';
import { gate, io, range, until } from '../support/io.js';
import { firstFields, placements, servers } from '../support/plain.js';
import { eventStream, payloads, staggeredContext } from '../support/server.js';

afterEach(() => jest.restoreAllMocks());

const typeDefs = `
  type Query { ping: String note(id: Int = 1, after: Int = 0): String }
  type Mutation { note(id: Int = 1, after: Int = 0): String }`;
const noteFrom = (load) => {
  const note = (_, { id, after }, context) => io(after).then(() => load(context, id));
  return { Query: { ping: () => io(2, 'pong'), note }, Mutation: { note } };
};
const resolvers = noteFrom(({ loaders }, id) => loaders.note.load(id));
const notes = (...ids) => ids.map((id) => `{ note(id: ${id}) }`);

describe.each(placements)('%s, listed %s', (strategy, place) => {
  const { serve, plain } = servers(strategy, place);

  /** Each operation's loader answers with the number of the factory's run that made it. */
  function numbered(app = {}) {
    const calls = [];
    const context = staggeredContext((_, index) => ({
      index,
      loaders: {
        note: new DataLoader((ids) =>
          io(
            calls.push([...ids]),
            ids.map((id) => `${id} by ${index}`),
          ),
        ),
      },
    }));
    return { calls, ...serve({ typeDefs, resolvers, context, ...app }) };
  }

  test('one call per level and one session look-up, with fresh mutations and events', async () => {
    const db = blog();
    const session = fetchOnce(db.lookUpSession);
    const staggered = staggeredContext();
    const { post, send } = serve({
      typeDefs: blogTypeDefs,
      resolvers: db.resolvers(
        ({ loaders }, id) => loaders.team.load(id),
        ({ loaders }, id) => loaders.user.load(id),
      ),
      async context(context) {
        await staggered(context);
        const loaders = { team: db.teamLoader(), user: db.userLoader() };
        return { ...(await getLoader(context, session).get()), loaders };
      },
    });
    await db.expectOneCallPerLevel(post);
    await db.expectFreshMutations(post);
    await expectFreshEvents(payloads(await send(eventQuery, eventStream)));
  });

  test('queries borrow from the first, and a mutation neither lends nor borrows', async () => {
    const { post, calls } = numbered();
    const results = await post(['mutation { note(id: 9) }', ...notes(1, 2), 'mutation { note(id: 1) }']);
    expect(firstFields(results)).toEqual(['9 by 0', '1 by 1', '2 by 1', '1 by 3']);
    expect(calls.toSorted()).toEqual([[1], [1, 2], [9]]);
  });

  test('partitionBy sees the finished context', async () => {
    const { post, calls } = numbered({
      plugins: [
        { onContextBuilding: ({ context, extendContext }) => extendContext({ odd: context.index % 2 }) },
      ],
      options: { partitionBy: ({ odd }) => odd },
    });
    expect(firstFields(await post(notes(1, 2, 3, 4)))).toEqual(['1 by 0', '2 by 1', '3 by 0', '4 by 1']);
    expect(calls).toEqual([
      [1, 3],
      [2, 4],
    ]);
  });

  const isFirst = ({ index }) => index === 0;
  test.each([
    [
      'refused',
      {
        onExecute: ({ context, setResultAndStopExecution: stop }) =>
          void (isFirst(context) && stop({ data: { note: 'no' } })),
      },
    ],
    [
      'answered by another executor',
      {
        onExecute: ({ context, setExecuteFn }) =>
          void (isFirst(context) && setExecuteFn(() => io(20, { data: { note: 'no' } }))),
      },
    ],
  ])('a query that is %s lends nothing', async (_, plugin) => {
    const { post, calls } = numbered({ plugins: [plugin] });
    expect(firstFields(await post(notes(1, 2, 3)))).toEqual(['no', '2 by 1', '3 by 1']);
    expect(calls).toEqual([[2, 3]]);
  });

  test('a query that starts after the lender has ended lends anew', async () => {
    const { post } = numbered({
      resolvers: { ...resolvers, Query: { ...resolvers.Query, ping: () => 'pong' } },
    });
    expect(firstFields(await post(['{ ping }', ...notes(1, 2)]))).toEqual(['pong', '1 by 1', '2 by 1']);
  });

  test('a query that streams keeps its own members', async () => {
    const { post, calls } = numbered({ plugins: [useDeferStream()] });
    const results = await post([notes(1)[0], '{ note(id: 2) ... @defer(if: false) { ping } }', notes(3)[0]]);
    expect(firstFields(results)).toEqual(['1 by 0', '2 by 1', '3 by 0']);
    expect(calls).toEqual([[1, 3], [2]]);
  });

  test("hooks before and after execution see the operation's own members", async () => {
    const seen = [];
    const plugin = {
      onExecute({ context }) {
        const own = context.loaders;
        return { onExecuteDone: () => void seen.push(context.loaders === own) };
      },
    };
    const { post, calls } = numbered({ plugins: [plugin] });
    expect(firstFields(await post(notes(1, 2)))).toEqual(['1 by 0', '2 by 0']);
    expect([calls, seen]).toEqual([[[1, 2]], [true, true]]);
  });

  test('a lazy getter under a symbol stays lazy', async () => {
    const KEY = Symbol('loaders');
    const fetch = jest.fn((ids) => io(1, ids));
    const made = jest.fn(() => new DataLoader(fetch));
    const { post } = serve({
      typeDefs,
      resolvers: noteFrom((context, id) => context[KEY].load(id)),
      context: staggeredContext((context) => {
        let loader: unknown;
        Object.defineProperty(context, KEY, { configurable: true, get: () => (loader ??= made()) });
        return {};
      }),
      options: { share: [KEY] },
    });
    expect(firstFields(await post(['{ ping }', '{ ping }']))).toEqual(['pong', 'pong']);
    expect(made).not.toHaveBeenCalled();
    expect(firstFields(await post(notes(1, 2)))).toEqual(['1', '2']);
    expect([made.mock.calls.length, fetch.mock.calls]).toEqual([1, [[[1, 2]]]]);
  });

  test('a name that the context lacks brings one warning, and the other names are shared', async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    const { post } = numbered({ options: { share: ['laoders', 'loaders'] } });
    for (const _ of range(2)) expect(firstFields(await post(notes(1, 2)))).toEqual(['1 by 0', '2 by 0']);
    expect(warn.mock.calls).toEqual([
      [expect.stringContaining('"laoders", but the context has no such member')],
    ]);
  });

  test('a member that cannot be replaced stays its own, with a warning', async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    const fix = ({ context }) =>
      void Object.defineProperty(context, 'loaders', { writable: false, configurable: false });
    const { post } = numbered({ plugins: [{ onContextBuilding: fix }] });
    expect(firstFields(await post(notes(1, 2)))).toEqual(['1 by 0', '2 by 1']);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('not configurable')]]);
  });

  /** The three ways in which loaders can come to use an operation's context. `read` gets that context. */
  const ways = {
    share: (read) => ({
      members: (context) => ({ loaders: { note: new DataLoader((ids) => read(context, ids)) } }),
    }),
    'the loaders function': (read) => ({
      options: { share: [], loaders: (context) => ({ note: new DataLoader((ids) => read(context, ids)) }) },
    }),
    'env.context': (read) => ({
      options: { share: [], loaders: { note: batchLoader((ids, { context }) => read(context, ids)) } },
    }),
  };

  describe.each(Object.keys(ways))('through %s', (way) => {
    const release = ({ connection }) => {
      connection.isOpen = false;
    };
    const inHook = { onExecute: ({ context }) => ({ onExecuteDone: () => release(context) }) };
    const inExecutor = {
      onExecute: ({ context, executeFn, setExecuteFn }) =>
        setExecuteFn((args) => Promise.resolve(executeFn(args)).finally(() => release(context))),
    };

    test.each([
      ['an onExecuteDone hook', [inHook]],
      ['an executor', [inExecutor]],
      ['an executor around graphql-jit', [useGraphQlJit(), inExecutor]],
    ])("%s releases the lender's connection only when all have finished", async (_, plugins) => {
      const calls = [];
      const { members, options } = ways[way](({ connection }, ids) =>
        io(
          calls.push([...ids]),
          ids.map(() => (connection.isOpen ? 'open' : 'released')),
        ),
      );
      const context = (initial) => ({ connection: { isOpen: true }, ...members?.(initial) });
      const { post } = serve({ typeDefs, resolvers, context, plugins, options });
      const results = await post(['{ ping }', '{ note(id: 1, after: 10) }', '{ note(id: 2, after: 15) }']);
      expect([firstFields(results), calls]).toEqual([['pong', 'open', 'open'], [[1, 2]]]);
    });

    test('when a cache answers the first query, loaders see the user that a later hook sets', async () => {
      const { members, options } = ways[way](({ user }, ids) =>
        io(
          1,
          ids.map((id) => `${id} ${user}`),
        ),
      );
      const signIn = {
        onExecute: ({ context, executeFn, setExecuteFn }) =>
          setExecuteFn((args) =>
            executeFn({ ...args, contextValue: Object.assign(context, { user: 'ada' }) }),
          ),
      };
      const plugins = [signIn, useResponseCache({ session: () => 'ada' })];
      const cache = {
        onExecute: ({ context, setResultAndStopExecution: stop }) =>
          void (context.params.query === notes(1)[0] && stop({ data: { note: 'cached' } })),
      };
      const later = { onExecute: ({ extendContext }) => extendContext({ user: 'ada' }) };
      const app = { typeDefs, resolvers, context: members, options };
      expect(firstFields(await serve({ ...app, plugins: [cache, later] }).post(notes(1, 2, 3)))).toEqual([
        'cached',
        '2 ada',
        '3 ada',
      ]);
      const { post } = serve({ ...app, plugins });
      await post(notes(1));
      expect(firstFields(await post(notes(1, 2)))).toEqual(['1 ada', '2 ada']);
    });
  });

  test("a loader that a borrower makes on first use keeps that borrower's connection open", async () => {
    function load({ loaders, connection }, id) {
      loaders.note ??= new DataLoader((ids) =>
        io(
          1,
          ids.map(() => (connection.isOpen ? 'open' : 'released')),
        ),
      );
      return loaders.note.load(id);
    }
    const ended = [];
    const release = ({ connection, params }) => {
      connection.isOpen = false;
      ended.push(params.query);
    };
    const { post } = serve({
      typeDefs,
      resolvers: noteFrom(load),
      context: () => ({ connection: { isOpen: true }, loaders: {} }),
      plugins: [{ onExecute: ({ context }) => ({ onExecuteDone: () => release(context) }) }],
      options: { maxWaitMs: 0, onBatch: undefined },
    });
    const operations = ['{ ping }', '{ note(id: 1) }', '{ note(id: 2, after: 20) }'];
    expect(firstFields(await post(operations))).toEqual(['pong', 'open', 'open']);
    expect(ended).toEqual([...operations.slice(1), operations[0]]);
  });

  test('where nothing is lent, no result is kept back, so queries can take turns at one connection', async () => {
    const free = gate();
    const note = batchLoader((ids) => io(1, ids));
    const { post } = serve({
      typeDefs,
      resolvers: noteFrom(async (context, id) =>
        getLoader(context, note).load(id === 1 ? id : await free.promise),
      ),
      plugins: [{ onExecute: () => ({ onExecuteDone: () => free.open(2) }) }],
      options: { share: [], maxWaitMs: 0, onBatch: undefined },
    });
    expect(firstFields(await post(notes(1, 2)))).toEqual(['1', '2']);
  });

  test('the lender waits for no operation that has not started', async () => {
    const login = gate();
    const done = [];
    const { post } = serve({
      typeDefs,
      resolvers,
      async context({ params }) {
        if (params.query.includes('note')) await login.promise;
        return { loaders: { note: new DataLoader(async (ids) => ids) } };
      },
      plugins: [{ onExecutionResult: ({ result }) => void done.push(result) }],
    });
    const response = post(['{ ping }', '{ note }']);
    await until(() => done.length === 1);
    login.open();
    expect(firstFields(await response)).toEqual(['pong', '1']);
  });

  test('a factory that lets anonymous callers only introspect still refuses the other operation', async () => {
    function context({ params }) {
      if (!params.query.includes('__schema')) throw new GraphQLError('Sign in.');
      return { loaders: { note: new DataLoader(async (ids) => ids) } };
    }
    const operations = ['{ __schema { queryType { name } } }', '{ note }'];
    const expected = await plain({ typeDefs, resolvers, context }).post(operations);
    expect(await serve({ typeDefs, resolvers, context }).post(operations)).toEqual(expected);
    expect(firstFields(expected)[1]).toBe('Sign in.');
  });

  test('a tenant that the factory takes from params.extensions makes two partitions', async () => {
    const fetch = jest.fn((ids, tenantId) =>
      io(
        1,
        ids.map((id) => `${id} of ${tenantId}`),
      ),
    );
    const { post } = serve({
      typeDefs,
      resolvers,
      context: ({ params: { extensions } }) => ({
        ...extensions,
        loaders: { note: new DataLoader((ids) => fetch(ids, extensions.tenantId)) },
      }),
      options: { partitionBy: (context) => [context.tenantId, context.userId] },
    });
    const results = await post(
      [...'ABA'].map((tenantId, id) => ({ query: notes(id)[0], extensions: { tenantId, userId: 1 } })),
    );
    expect(firstFields(results)).toEqual(['0 of A', '1 of B', '2 of A']);
    expect(fetch.mock.calls).toEqual([
      [[0, 2], 'A'],
      [[1], 'B'],
    ]);
  });

  test('a store that the factory enters reaches every query, also when an onParams hook awaits', async () => {
    const storage = new AsyncLocalStorage();
    const app = {
      typeDefs,
      resolvers: noteFrom(() => storage.getStore()),
      context({ params }) {
        storage.enterWith(params.query);
        return { loaders: {} };
      },
      plugins: [{ onParams: () => io(1) }],
    };
    expect(firstFields(await serve(app).post(notes(1, 2, 3)))).toEqual(notes(1, 2, 3));
  });

  describe('getLoader before the context is finished', () => {
    function sessions() {
      const calls = [];
      const session = batchLoader((tokens) =>
        io(
          calls.push([...tokens]),
          tokens.map((token) => `user ${token}`),
        ),
      );
      return { calls, session };
    }
    const viewer = noteFrom((context) => context.viewer);

    test.each(['the factory', 'a hook'])('in %s looks a session up once, without a wait', async (where) => {
      const { calls, session } = sessions();
      const late = gate();
      async function lookUp(context) {
        if (context.params.query.includes('2')) await late.promise;
        return { loaders: {}, viewer: await getLoader(context, session).load(7) };
      }
      const hook = { onContextBuilding: ({ context, extendContext }) => lookUp(context).then(extendContext) };
      const app = where === 'a hook' ? { plugins: [hook] } : { context: lookUp };
      const response = serve({ typeDefs, resolvers: viewer, ...app }).post(notes(1, 2, 3));
      await until(() => calls.length === 1).then(() => io(10));
      late.open();
      expect([firstFields(await response), calls]).toEqual([range(3).map(() => 'user 7'), [[7]]]);
    });

    test.each([
      ['a mutation', {}, ['{ note }', 'mutation { note }']],
      ['each operation under partitionBy', { partitionBy: () => 1 }, notes(1, 2)],
    ])('keeps the loads of %s apart', async (_, options, operations) => {
      const { calls, session } = sessions();
      const context = async (initial) => ({ loaders: {}, viewer: await getLoader(initial, session).load(7) });
      const results = await serve({ typeDefs, resolvers: viewer, context, options }).post(operations);
      expect([firstFields(results), calls]).toEqual([
        ['user 7', 'user 7'],
        [[7], [7]],
      ]);
    });

    test.each(["Yoga's factory", 'the context option'])(
      'in %s does not wait when a fetchOnce loads from another loader',
      async (where) => {
        const { calls, session } = sessions();
        const me = fetchOnce(async ({ context }) => getLoader(context, session).load(await io(1, 7)));
        const context = async (initial) => ({ loaders: {}, viewer: await getLoader(initial, me).get() });
        const app = where === 'the context option' ? { options: { context } } : { context };
        const results = await serve({ typeDefs, resolvers: viewer, ...app }).post(notes(1, 2));
        expect([firstFields(results), calls]).toEqual([['user 7', 'user 7'], [[7]]]);
      },
    );
  });
});

test.each([
  [{ share: 'loaders' }, `"share" must be an array of names or symbols`],
  [{ share: [1] }, `"share" must be an array of names or symbols`],
  [{ share: ['params'] }, '"share" cannot name "params"'],
  [{ disposeContext() {} }, '"disposeContext" cleans up after the "context" option'],
])('a bad option is refused at start-up (%#)', (options, message) => {
  expect(() => useBatchDispatch(options)).toThrow(message);
});
