import 'reflect-metadata';
import { useGenericAuth } from '@envelop/generic-auth';
import { batchDelegateToSchema } from '@graphql-tools/batch-delegate';
import DataLoader from 'dataloader';
import { parse } from 'graphql';
import * as modules from 'graphql-modules';
import { createSchema, createYoga } from 'graphql-yoga';
import { blog, eventQuery, expectFreshEvents, typeDefs } from '../support/blog.js';
import { io, range } from '../support/io.js';
import { firstFields, placements, servers } from '../support/plain.js';
import { logged } from '../support/queued.js';
import { recipesOf } from '../support/recipes.js';
import { client, eventStream, payloads, staggeredContext, strategies } from '../support/server.js';

describe.each(strategies)("%s with the docs' recipe for", (strategy) => {
  // The recipes name no strategy, and a test needs more patience than their default.
  const library = require('envelop-batch-dispatch');
  const useBatchDispatch = (options) => library.useBatchDispatch({ ...options, strategy, maxWaitMs: 4000 });

  async function expectAll(db, options, members = () => ({})) {
    const session = library.fetchOnce(db.lookUpSession);
    const context = staggeredContext(async (initial) => ({
      ...(await library.getLoader(initial, session).get()),
      ...members(),
    }));
    const { post, send } = client(createYoga({ batching: true, logging: false, context, ...options }));
    await db.expectOneCallPerLevel(post);
    await db.expectFreshMutations(post);
    await expectFreshEvents(payloads(await send(eventQuery, eventStream)));
  }
  const resolversOf = (db, reach) =>
    db.resolvers(...['team', 'user'].map((name) => (context, id) => reach(context)[name].load(id)));
  const loadersOf = (db) => ({ team: db.teamLoader(), user: db.userLoader() });

  test('Pothos, whose operations keep their own loaders and share one call', async () => {
    const { calls, fetchRows: fetchUsers } = logged((id) => (id === '3' ? null : { name: `user ${id}` }));
    const load = recipesOf(
      'docs/stacks.md',
      { fetchUsers },
      { 'envelop-batch-dispatch': { ...library, useBatchDispatch } },
    );
    const { builder, User } = load('pothos');
    builder.queryType({
      fields: (t) => ({
        user: t.field({ type: User, args: { id: t.arg.id() }, resolve: (_, { id }) => id }),
      }),
    });
    const { post } = client(
      createYoga({
        schema: builder.toSchema(),
        batching: true,
        logging: false,
        maskedErrors: false,
        context: staggeredContext(() => ({})),
        plugins: [load('set-up').plugin],
      }),
    );
    const ask = () => post(range(3).map((id) => `{ user(id: ${id}) { name } }`));
    // The first request shows that the loaders end in one function.
    await ask();
    calls.length = 0;
    expect(await ask()).toEqual([
      { data: { user: { name: 'user 1' } } },
      { data: { user: { name: 'user 2' } } },
      { data: { user: null }, errors: [expect.objectContaining({ message: 'No user 3' })] },
    ]);
    expect(calls).toEqual([['1', '2', '3']]);
  });

  test('data sources', async () => {
    const db = blog();
    const schema = createSchema({ typeDefs, resolvers: resolversOf(db, ({ dataSources }) => dataSources) });
    const plugin = useBatchDispatch({ adopt: true, share: ['dataSources'] });
    await expectAll(db, { schema, plugins: [plugin] }, () => ({
      dataSources: loadersOf(db),
    }));
  });

  test("@envelop/dataloader's pattern", async () => {
    const db = blog();
    const schema = createSchema({ typeDefs, resolvers: resolversOf(db, (context) => context) });
    const useDataLoaders = { onContextBuilding: ({ extendContext }) => extendContext(loadersOf(db)) };
    const plugin = useBatchDispatch({ adopt: true, share: ['user', 'team'] });
    await expectAll(db, { schema, plugins: [plugin, useDataLoaders] });
  });

  test('GraphQL Modules, whose providers are destroyed once each', async () => {
    const db = blog();
    const repositories = [];
    @modules.Injectable({ scope: modules.Scope.Operation })
    class Repository {
      loaders = loadersOf(db);
      onDestroyCalls = 0;
      constructor() {
        repositories.push(this);
      }
      onDestroy() {
        this.onDestroyCalls++;
      }
    }
    const resolvers = resolversOf(db, ({ injector }) => injector.get(Repository).loaders);
    const application = modules.createApplication({
      modules: [
        modules.createModule({ id: 'blog', typeDefs: parse(typeDefs), resolvers, providers: [Repository] }),
      ],
    });
    const plugin = useBatchDispatch({
      adopt: true,
      context(context) {
        const controller = application.createOperationController({ context });
        return { ...controller.context, controller };
      },
      disposeContext: ({ controller }) => controller.destroy(),
    });
    await expectAll(db, { schema: application.schema, plugins: [plugin] });
    // Two requests of three queries, a mutation and a subscription.
    expect(repositories.map(({ onDestroyCalls }) => onDestroyCalls)).toEqual([1, 1, 1, 1]);
  });
});

describe.each(placements)('%s, listed %s', (strategy, place) => {
  const { serve } = servers(strategy, place);

  test('useGenericAuth loads the user from context.loaders', async () => {
    const calls = [];
    const fetch = (ids) => io(1, calls.push([...ids]) && ids.map((id) => ({ id })));
    const { post } = serve({
      typeDefs: 'type Query { pair(id: Int): [Int] }',
      resolvers: {
        Query: {
          pair: async (_, { id }, { currentUser, loaders }) => [
            currentUser.id,
            (await loaders.user.load(id)).id,
          ],
        },
      },
      context: staggeredContext(() => ({ loaders: { user: new DataLoader(fetch) } })),
      plugins: [
        useGenericAuth({ mode: 'resolve-only', resolveUserFn: ({ loaders }) => loaders.user.load(7) }),
      ],
    });
    expect(firstFields(await post(['{ pair(id: 1) }', '{ pair(id: 2) }']))).toEqual([
      [7, 1],
      [7, 2],
    ]);
    expect(calls).toEqual([[7], [7], [1, 2]]);
  });

  test('batch-delegate merges within each operation, and each gets its own variables', async () => {
    const calls = [];
    const price = 'type Price { amount(currency: String): String }';
    const remote = createSchema({
      typeDefs: `type Query { prices(ids: [Int]): [Price] } ${price}`,
      resolvers: {
        Query: { prices: (_, { ids }) => calls.push(ids) && ids.map((id) => ({ id })) },
        Price: { amount: ({ id }, { currency }) => `${id} ${currency}` },
      },
    });
    const delegate = (key, _, context, info) =>
      io(key * 2).then(() =>
        batchDelegateToSchema({
          schema: remote,
          operation: 'query',
          fieldName: 'prices',
          key,
          context,
          info,
        }),
      );
    const { post } = serve({
      typeDefs: `type Query { items: [Item] } type Item { price: Price } ${price}`,
      resolvers: { Query: { items: () => range(2) }, Item: { price: delegate } },
      options: { share: [] },
    });
    const query = 'query ($c: String) { items { price { amount(currency: $c) } } }';
    expect(firstFields(await post(['EUR', 'USD'].map((c) => ({ query, variables: { c } }))))).toEqual(
      ['EUR', 'USD'].map((c) => range(2).map((id) => ({ price: { amount: `${id} ${c}` } }))),
    );
    expect(calls).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });
});
