import { getEventListeners } from 'node:events';
import { envelop, useEngine, useEnvelop, useSchema } from '@envelop/core';
import { batchLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import * as graphql from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { gate, io, range, until } from '../support/io.js';
import { client, listen, orders, server, staggeredContext, strategies, toBody } from '../support/server.js';
import {
  backend,
  checkedMissions,
  missionsQuery,
  missionsResult,
  sharedBatches,
  space,
  typeDefs,
  withMissions,
} from '../support/space.js';

describe.each(strategies)('%s', (strategy) => {
  describe.each(orders)('a plugin listed %s', (order) => {
    const snakeCase = (source, _, __, { fieldName }) =>
      source[fieldName.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)];

    test.each([
      ['wraps the executor', (executeFn) => executeFn],
      ['replaces the executor', () => graphql.execute],
    ])('that %s and supplies a missing fieldResolver is obeyed', async (_, pick) => {
      const plugin = {
        onExecute: ({ executeFn, setExecuteFn }) =>
          setExecuteFn((args) =>
            pick(executeFn)({ ...args, fieldResolver: args.fieldResolver ?? snakeCase }),
          ),
      };
      const fetch = jest.fn((ids) => ids.map((id) => ({ first_name: `N${id}` })));
      const { post } = server({
        strategy,
        typeDefs: 'type Query { user(id: Int): User } type User { firstName: String }',
        resolvers: { Query: { user: (_, { id }, { loaders }) => loaders.user.load(id) } },
        loaders: { user: batchLoader(fetch) },
        [order]: [plugin],
      });
      expect(await post([1, 2].map((id) => `{ user(id: ${id}) { firstName } }`))).toEqual(
        [1, 2].map((id) => ({ data: { user: { firstName: `N${id}` } } })),
      );
      expect(fetch.mock.calls.map(([ids]) => ids)).toEqual([[1, 2]]);
    });

    test.each([
      ['useEngine', useEngine({ execute: graphql.execute })],
      ['setExecuteFn', { onExecute: ({ setExecuteFn }) => setExecuteFn(graphql.execute) }],
    ])("that brings graphql's executor by %s leaves methods coordinated", async (_, plugin) => {
      const { calls, definitions: loaders } = backend();
      const crew = () =>
        range(5).map((id) => ({
          missions: (args, context) => checkedMissions.Astronaut.missions({ id }, args, context),
        }));
      const { post } = server({
        strategy,
        typeDefs,
        resolvers: { Query: { crew } },
        loaders,
        [order]: [plugin],
      });
      expect(await post('{ crew(size: 5) { missions { id } } }')).toEqual({
        data: { crew: range(5).map(withMissions) },
      });
      expect(calls).toEqual([['missions', range(5)]]);
    });
  });

  test.each([
    ['the engine', {}],
    [
      "a plugin's own function",
      { onExecute: ({ setExecuteFn }) => setExecuteFn((args) => graphql.execute(args)) },
    ],
  ])('mutations that are methods of rootValue empty the caches under %s', async (_, executor) => {
    class Root {
      #count = 0;
      counter = batchLoader((ids) => ids.map(() => this.#count));
      bump(_, { loaders }) {
        this.#count++;
        return loaders.counter.load(1);
      }
    }
    const rootValue = new Root();
    const schema = graphql.buildSchema('type Query { a: Int } type Mutation { bump: Int }');
    const plugin = useBatchDispatch({ strategy, loaders: { counter: rootValue.counter } });
    const { execute } = envelop({ plugins: [useEngine(graphql), useSchema(schema), plugin, executor] })();
    const document = graphql.parse('mutation { a: bump b: bump }');
    expect(await execute({ schema, document, rootValue, contextValue: {} })).toEqual({
      data: { a: 1, b: 2 },
    });
  });

  test('through useEnvelop, an invalid operation neither holds nor splits the others', async () => {
    const { calls, resolvers, definitions: loaders } = backend();
    const inner = envelop({ plugins: [useBatchDispatch({ strategy, loaders, maxWaitMs: 60_000 })] });
    const { post } = client(
      createYoga({
        schema: createSchema({ typeDefs, resolvers }),
        batching: true,
        logging: false,
        context: staggeredContext(),
        plugins: [useEnvelop(inner)],
      }),
    );
    expect(await post([missionsQuery(1), '{ comet }', missionsQuery(2)])).toEqual([
      missionsResult(1),
      { errors: [expect.anything()] },
      missionsResult(2),
    ]);
    expect(calls).toEqual(sharedBatches([1, 2]));
  });

  test('AbortSignal.any over env.signal sees a disconnect', async () => {
    const answer = gate();
    let combined: AbortSignal;
    const mission = batchLoader((_, { signal }) => {
      combined = AbortSignal.any([signal, new AbortController().signal]);
      return answer.promise;
    });
    const { url } = await listen(space({ strategy, extraLoaders: { mission } }).yoga);
    const controller = new AbortController();
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      signal: controller.signal,
    };
    fetch(url, { ...init, body: toBody('{ mission(id: 7) { id } }') }).catch(() => {});
    await until(() => combined);
    expect(combined.aborted).toBe(false);
    controller.abort();
    await until(() => combined.aborted);
    answer.open([null]);
  });

  test.each([
    ['native', (signal) => signal],
    [
      'foreign',
      (signal) => new Proxy({}, { get: (_, name) => signal[name]?.bind?.(signal) ?? signal[name] }),
    ],
  ])('500 operations leave no listener on a long-lived %s signal', async (_, wrap) => {
    const { resolvers, definitions } = backend(checkedMissions);
    const crew = {
      async *subscribe() {
        yield* range(2).map((id) => ({ crew: { id } }));
      },
    };
    const schema = createSchema({
      typeDefs: `${typeDefs} type Subscription { crew: Astronaut }`,
      resolvers: { ...resolvers, Subscription: { crew } },
    });
    const plugin = useBatchDispatch({
      strategy,
      loaders: definitions,
      loaderDefaults: { timeoutMs: 60_000 },
    });
    const { execute, subscribe } = envelop({ plugins: [useEngine(graphql), useSchema(schema), plugin] })();
    const { signal } = new AbortController();
    const argsOf = (query) => ({
      schema,
      document: graphql.parse(query),
      contextValue: { request: { signal: wrap(signal) } },
    });
    for (const n of range(250)) {
      expect(await execute(argsOf('{ crew(size: 2) { missions { id } } }'))).toEqual({
        data: { crew: range(2).map(withMissions) },
      });
      for await (const _ of await subscribe(argsOf('subscription { crew { missions { id } } }')))
        if (n % 2) break;
    }
    await io();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});
