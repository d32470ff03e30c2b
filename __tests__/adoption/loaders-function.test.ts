import { envelop, useEngine, useSchema } from '@envelop/core';
import DataLoader from 'dataloader';
import { batchLoader, runBatch, useBatchDispatch } from 'envelop-batch-dispatch';
import * as graphql from 'graphql';
import { createSchema } from 'graphql-yoga';
import { io, range } from '../support/io.js';
import { server, strategies } from '../support/server.js';
import {
  backend,
  missionsQuery,
  missionsResult,
  sharedBatches,
  space,
  typeDefs,
  withMissions,
} from '../support/space.js';

describe.each(strategies)('%s', (strategy) => {
  /** Runs `script` as a resolver, once in each of `count` operations. */
  async function run(loaders, script, count = 1) {
    const { post } = server({
      strategy,
      loaders,
      typeDefs: 'scalar JSON type Query { run(id: Int): JSON }',
      resolvers: { Query: { run: (_, { id }, context) => script(context.loaders, id) } },
    });
    const results = await post(range(count).map((id) => `{ run(id: ${id}) }`));
    return results.map(({ data, errors }) => errors ?? data.run);
  }

  test("an app's loaders keep their own options, and the factory runs once per request", async () => {
    const fetch = jest.fn(async (keys) => keys.map((key) => key.id));
    const factory = jest.fn(() => ({
      user: new DataLoader(fetch, { maxBatchSize: 2, cacheKeyFn: (key) => key.id % 3 }),
    }));
    expect(await run(factory, ({ user }, id) => user.load({ id }), 4)).toEqual([1, 2, 3, 1]);
    expect(fetch.mock.calls).toEqual([[[{ id: 1 }, { id: 2 }]], [[{ id: 3 }]]]);
    expect(factory).toHaveBeenCalledTimes(1);
  });

  test('prime, clear and clearAll act as without the plugin, also while a load is held', async () => {
    function factory() {
      let version = 0;
      return {
        user: new DataLoader(async (ids) =>
          ids.map((id) => (id < 0 ? new Error('no') : `${id}v${++version}`)),
        ),
      };
    }
    async function script({ user }) {
      const seen = [user.prime(1, 'primed') === user, await user.load(1)];
      const held = user.load(2);
      user.clear(2);
      seen.push(await held, await user.load(2));
      const alsoHeld = user.load(3);
      user.clear(3).prime(3, 'written');
      await alsoHeld;
      seen.push(
        await user.load(3),
        (await user.clearAll().loadMany([1, -1])).map((value) => value instanceof Error),
      );
      return seen;
    }
    expect(await run(factory, script)).toEqual([await script(factory())]);
  });

  test('other members, subclasses, getters and definitions pass through', async () => {
    const fetch = jest.fn(async (ids) => ids);
    class Users extends DataLoader {
      #table = 'users';
      table() {
        return this.#table;
      }
    }
    const doubled = batchLoader((ids) => ids.map((id) => id * 2));
    class Loaders {
      #user = new Users(fetch);
      region = 'eu';
      doubled = doubled;
      get user() {
        return this.#user;
      }
      describe() {
        return this.#user.table();
      }
    }
    const script = async (loaders, id) => [
      ...(await Promise.all([loaders.user.load(id), loaders.doubled.load(id)])),
      [loaders.region, loaders.describe(), loaders.user.table(), ...Object.keys(loaders)].join(),
      loaders instanceof Loaders && loaders.user instanceof Users,
    ];
    expect(await run(() => Object.freeze(new Loaders()), script, 2)).toEqual(
      [1, 2].map((id) => [id, id * 2, 'eu,users,users,region,doubled', true]),
    );
    expect(fetch.mock.calls).toEqual([[[1, 2]]]);
  });

  test("a mutation also empties a loader that only the app's other loaders use", async () => {
    let stored = 1;
    function loaders() {
      const row = new DataLoader(async (ids) => ids.map(() => stored));
      return { row, view: new DataLoader((ids) => row.loadMany(ids)) };
    }
    const bump = async (_, __, context) => {
      stored = (await context.loaders.view.load(1)) + 1;
      return stored;
    };
    const { post } = server({
      strategy,
      loaders,
      typeDefs: 'type Query { a: Int } type Mutation { bump: Int }',
      resolvers: { Mutation: { bump } },
    });
    expect(await post('mutation { a: bump b: bump }')).toEqual({ data: { a: 2, b: 3 } });
  });

  test('a later plugin can put the loaders directly on the context, as @envelop/dataloader does', async () => {
    const { post, calls } = space({
      strategy,
      adopt: true,
      after: [{ onExecute: ({ context }) => void Object.assign(context, context.loaders) }],
      resolvers: { Query: { astronaut: (_, { id }, context) => context.astronaut.load(id) } },
    });
    expect(await post([1, 2].map(missionsQuery))).toEqual([1, 2].map(missionsResult));
    expect(calls).toEqual(sharedBatches([1, 2]));
  });

  test('a request that a resolver makes with its own context shares nothing with the outer one', async () => {
    async function motto(_, __, context) {
      await context.loaders.astronaut.load(1);
      const response = await yoga.fetch(
        'http://localhost/graphql?query={astronaut(id:1){name}}',
        { method: 'GET' },
        context,
      );
      return (await response.json()).data.astronaut.name;
    }
    const { post, calls, yoga } = space({ strategy, resolvers: { Query: { motto } } });
    expect(await post(['{ motto }'])).toEqual([{ data: { motto: 'A1' } }]);
    expect(calls).toEqual([
      ['astronaut', [1]],
      ['astronaut', [1]],
    ]);
  });

  test('loaders that call each other directly still batch', async () => {
    const fetch = jest.fn((ids) => io(2, ids));
    function factory() {
      const user = new DataLoader(fetch);
      return {
        user,
        boss: new DataLoader(async (ids) =>
          user.loadMany(
            await io(
              1,
              ids.map((id) => id + 10),
            ),
          ),
        ),
      };
    }
    expect(await run(factory, ({ boss }, id) => boss.load(id), 2)).toEqual([11, 12]);
    expect(fetch.mock.calls).toEqual([[[11, 12]]]);
  });

  /** Envelop with graphql's own executor, and no Yoga. */
  function enveloped(schema, loaders, args) {
    const events = [];
    const plugin = useBatchDispatch({
      strategy,
      loaders,
      maxWaitMs: 4000,
      onBatch: (event) => events.push(event),
    });
    const getEnveloped = envelop({ plugins: [useEngine(graphql), useSchema(schema), plugin] });
    async function execute(query, initialContext, delay = 0) {
      const { parse, contextFactory, execute } = getEnveloped(initialContext);
      const document = parse(query);
      await io(delay);
      const result = await execute({ schema, document, contextValue: await contextFactory(), ...args });
      expect(events.filter(({ reason }) => reason.startsWith('maxWait'))).toEqual([]);
      return result;
    }
    return execute;
  }

  test('runBatch shares loaders, and an operation that throws holds nothing', async () => {
    const { calls, resolvers, definitions } = backend();
    const execute = enveloped(createSchema({ typeDefs, resolvers }), definitions);
    const results = await runBatch([1, 0, 2], (id, shared) =>
      execute(id ? missionsQuery(id) : '{', { ...shared }, id * 3).catch((error) => error.message),
    );
    expect(results).toEqual([missionsResult(1), expect.stringContaining('Syntax Error'), missionsResult(2)]);
    expect(calls).toEqual(sharedBatches([1, 2]));
    expect(await runBatch([], execute)).toEqual([]);
    await expect(runBatch(['{'], execute)).rejects.toThrow('Syntax Error');
  });

  test('operations that reuse one context object share no loaders', async () => {
    const { calls, resolvers, definitions } = backend();
    const execute = enveloped(createSchema({ typeDefs, resolvers }), definitions);
    const context = {};
    expect(await Promise.all([1, 1, 1].map((id) => execute(missionsQuery(id), context)))).toEqual(
      [1, 1, 1].map(missionsResult),
    );
    expect(calls).toHaveLength(6);
  });

  const crewQuery = '{ crew(size: 20) { missions { id } } }';
  class Astronaut {
    constructor(readonly id) {}
    async missions(_, { loaders }) {
      await io(this.id);
      return loaders.missions.load(this.id);
    }
  }
  const rootValue = { crew: ({ size }) => range(size).map((id) => new Astronaut(id)) };

  test.each([
    ['methods on rootValue and on source objects', { rootValue }],
    ["calls through the app's own fieldResolver", { rootValue, fieldResolver: graphql.defaultFieldResolver }],
  ])('%s are coordinated', async (_, args) => {
    const { calls, definitions } = backend();
    const execute = enveloped(graphql.buildSchema(typeDefs), definitions, args);
    expect(await execute(crewQuery, {})).toEqual({ data: { crew: range(20).map(withMissions) } });
    expect(calls).toEqual([['missions', range(20)]]);
  });

  test('methods are coordinated under Yoga too', async () => {
    const { calls, definitions } = backend();
    const resolvers = { Query: { crew: (_, args) => rootValue.crew(args) } };
    const { post } = server({ strategy, typeDefs, resolvers, loaders: definitions });
    expect(await post(crewQuery)).toEqual({ data: { crew: range(20).map(withMissions) } });
    expect(calls).toEqual([['missions', range(20)]]);
  });

  test('servers that share a schema wrap it once, and it still runs without the plugin', async () => {
    const { calls, resolvers, definitions, plainLoaders } = backend();
    const schema = createSchema({ typeDefs, resolvers });
    const resolver = () => schema.getQueryType().getFields().astronaut.resolve;
    await server({ strategy, schema, loaders: definitions }).post(missionsQuery(1));
    const wrapped = resolver();
    calls.length = 0;
    await server({ strategy, schema, loaders: definitions }).post([1, 2].map(missionsQuery));
    expect(resolver()).toBe(wrapped);
    expect(calls).toEqual(sharedBatches([1, 2]));
    const contextValue = { loaders: plainLoaders() };
    expect(await graphql.graphql({ schema, source: missionsQuery(1), contextValue })).toEqual(
      missionsResult(1),
    );
  });
});
