import SchemaBuilder, { initContextCache } from '@pothos/core';
import DataloaderPlugin from '@pothos/plugin-dataloader';
import DataLoader from 'dataloader';
import { batchLoader, globalLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import { createSchema, createYoga, filter, pipe } from 'graphql-yoga';
import { blog, eventQuery, expectFreshEvents, typeDefs } from '../support/blog.js';
import { io, range } from '../support/io.js';
import { client, eventStream, payloads, server, strategies } from '../support/server.js';

/** Each gives what its context factory makes, and how resolvers reach a loader by name. */
const shapes = {
  'nested groups': (db) => [
    () => ({ loaders: { by: { id: { team: db.teamLoader(), user: db.userLoader() } } } }),
    (context, name) => context.loaders.by.id[name],
  ],
  'a lazy registry': (db) => [
    () => {
      const made = new Map();
      const get = (name) => made.get(name) ?? made.set(name, db[`${name}Loader`]()).get(name);
      return { registry: { get } };
    },
    (context, name) => context.registry.get(name),
  ],
  'private fields of data sources'(db) {
    class Source {
      #loader;
      constructor(fetch) {
        this.#loader = new DataLoader(fetch);
      }
      load(id) {
        return this.#loader.load(id);
      }
    }
    return [
      () => ({ dataSources: { team: new Source(db.fetchTeams), user: new Source(db.fetchUsers) } }),
      (context, name) => context.dataSources[name],
    ];
  },
  'a closure': (db) => [
    () => {
      const loaders = { team: db.teamLoader(), user: db.userLoader() };
      return { find: (name, id) => loaders[name].load(id) };
    },
    (context, name) => ({ load: (id) => context.find(name, id) }),
  ],
  "@envelop/dataloader's pattern": (db) => [
    () => ({ team: db.teamLoader(), user: db.userLoader() }),
    (context, name) => context[name],
  ],
};

describe.each(strategies)('%s', (strategy) => {
  function app(db, services, options) {
    const context = async () => ({ ...(await db.lookUpSession()), ...services() });
    return server({ strategy, adopt: true, sharedContext: context, ...options });
  }

  function shaped(shape, options) {
    const db = blog();
    const [services, reach] = shapes[shape](db);
    const resolvers = db.resolvers(
      ...['team', 'user'].map((name) => (context, id) => reach(context, name).load(id)),
    );
    return { db, ...app(db, services, { typeDefs, resolvers, ...options }) };
  }

  test.each(Object.keys(shapes))('%s: one call per level, and fresh mutations and events', async (shape) => {
    const { db, post, send } = shaped(shape);
    await db.expectOneCallPerLevel(post);
    await db.expectFreshMutations(post);
    await expectFreshEvents(payloads(await send(eventQuery, eventStream)));
  });

  test('@pothos/plugin-dataloader: one call per level, and fresh mutations and events', async () => {
    const db = blog();
    const builder = new SchemaBuilder({ plugins: [DataloaderPlugin] });
    const Team = builder.loadableObjectRef('Team', { load: db.fetchTeams });
    const User = builder.loadableObjectRef('User', { load: db.fetchUsers });
    const checked = ({ id }) => db.check(id).then(() => id + 100);
    const { Query, Mutation, Subscription } = db.resolvers((context, id) =>
      Team.getDataloader(context).load(id),
    );
    User.implement({
      fields: (t) => ({ id: t.exposeInt('id'), team: t.field({ type: Team, resolve: checked }) }),
    });
    Team.implement({
      fields: (t) => ({ name: t.exposeString('name'), owner: t.field({ type: User, resolve: checked }) }),
    });
    builder.queryType({
      fields: (t) => ({
        users: t.field({ type: [User], args: { from: t.arg.int() }, resolve: Query.users }),
      }),
    });
    builder.mutationType({
      fields: (t) => ({
        rename: t.field({ type: User, args: { name: t.arg.string() }, resolve: Mutation.rename }),
      }),
    });
    builder.subscriptionType({
      fields: (t) => ({
        renamed: t.field({ type: User, ...Subscription.renamed, resolve: ({ renamed }) => renamed }),
      }),
    });
    const { post, send } = app(db, initContextCache, { schema: builder.toSchema() });
    await db.expectOneCallPerLevel(post);
    await db.expectFreshMutations(post);
    await expectFreshEvents(payloads(await send(eventQuery, eventStream)));
  });

  const crew = '{ users(from: 1) { team { id } } }';

  test('without adopt, the report names the loaders and the option, and advises no loader', async () => {
    const { post, db } = shaped('nested groups', { adopt: false, report: true });
    expect((await post(crew)).extensions.batching.findings).toEqual([
      {
        kind: 'UNCOORDINATED_LOADER',
        subject: 'DataLoader',
        message: expect.stringContaining('User.team'),
        remedy: expect.stringContaining('adopt: true'),
      },
    ]);
    expect(db.calls).toHaveLength(10);
  });

  const valueTypeDefs =
    'type Query { value(id: Int): String } type Mutation { value(id: Int): String } type Subscription { value: String }';
  const valueServer = (value, options) =>
    server({
      strategy,
      typeDefs: valueTypeDefs,
      resolvers: { Query: { value }, Mutation: { value } },
      ...options,
    });
  const valueQueries = (...ids) => ids.map((id) => `{ value(id: ${id}) }`);
  const values = (...texts) => texts.map((value) => ({ data: { value: String(value) } }));
  function recording() {
    const calls = [];
    return { calls, fetch: (ids) => io(calls.push([...ids]) % 3, ids) };
  }

  test('a server without adopt, in the same process, keeps its batches', async () => {
    const run = async (adopt) => {
      const { calls, fetch } = recording();
      const value = (_, { id }, { loader }) => io(id * 3).then(() => loader.load(id));
      const { post } = valueServer(value, {
        adopt,
        sharedContext: () => ({ loader: new DataLoader(fetch) }),
      });
      expect(await post(valueQueries(1, 2))).toEqual(values(1, 2));
      return calls;
    };
    expect(await Promise.all([run(true), run(false)])).toEqual([[[1, 2]], [[1], [2]]]);
  });

  test('a module-level DataLoader serves 200 concurrent requests, and is then not held, and never emptied', async () => {
    const { calls, fetch } = recording();
    const loader = new DataLoader(fetch);
    const value = (_, { id }) => io(id % 7).then(() => loader.load(id));
    const { post, events } = valueServer(value, { adopt: true });
    const other = client(
      createYoga({
        schema: createSchema({ typeDefs: valueTypeDefs, resolvers: { Query: { value } } }),
        batching: true,
        logging: false,
      }),
    );
    const ids = (n) => [n, n + 1, 1000 - n];
    const results = await Promise.all(
      range(200).map((n) => (n % 5 ? post : other.post)(valueQueries(...ids(n)))),
    );
    expect(results).toEqual(range(200).map((n) => values(...ids(n))));
    expect(calls.flat()).toEqual([...new Set(calls.flat())]);

    calls.length = events.length = 0;
    expect(await post('mutation { a: value(id: 1) b: value(id: 1) }')).toEqual({ data: { a: '1', b: '1' } });
    expect(await post(valueQueries(2002, 2008, 7))).toEqual(values(2002, 2008, 7));
    expect(calls).toEqual([[1], [1], [2002], [2008]]);
    expect(events.map(({ reason }) => reason)).toEqual(calls.map(() => 'immediate'));
  });

  test('a loader that the app shares between the queries and the mutation of a request is still emptied', async () => {
    let stored = 0;
    const made = new WeakMap();
    const context = ({ request }) => ({
      loader:
        made.get(request) ??
        made.set(request, new DataLoader(async (ids) => ids.map(() => stored))).get(request),
    });
    async function value(_, { id = 0 }, { loader }) {
      const before = await loader.load(1);
      stored += id;
      return before;
    }
    const { post } = valueServer(value, { adopt: true, context });
    const [, { data }] = await post(['{ value }', 'mutation { a: value(id: 1) b: value(id: 1) c: value }']);
    expect(data).toEqual({ a: '0', b: '1', c: '2' });
  });

  test('a loader that was filled while the context was built is fresh in a mutation', async () => {
    let stored = 'old';
    async function sharedContext() {
      const loader = new DataLoader(async (ids) => ids.map(() => stored));
      await loader.load(1);
      return { loader };
    }
    function value(_, __, { loader }) {
      stored = 'new';
      return loader.load(1);
    }
    expect(await valueServer(value, { adopt: true, sharedContext }).post('mutation { value }')).toEqual(
      values('new')[0],
    );
  });

  test("a loader that only a subscription's filter uses is fresh for each event", async () => {
    let stored = 0;
    async function* changes() {
      for (const n of range(4)) {
        stored = await io(5, n);
        yield { value: n };
      }
    }
    const subscribe = (_, __, { loader }) =>
      pipe(
        changes(),
        filter(async () => (await loader.load(1)) % 2 === 0),
      );
    const { send } = server({
      strategy,
      adopt: true,
      typeDefs: valueTypeDefs,
      resolvers: { Subscription: { value: { subscribe } } },
      sharedContext: () => ({ loader: new DataLoader(async (ids) => ids.map(() => stored)) }),
    });
    const events = [];
    for await (const event of payloads(await send('subscription { value }', eventStream))) events.push(event);
    expect(events).toEqual(values(2, 4));
  });

  test("a global loader's function may use a DataLoader of its own", async () => {
    const own = new DataLoader(async (ids) => ids);
    const shared = globalLoader(batchLoader((ids) => own.loadMany(ids), { cache: false }));
    const { post } = valueServer((_, { id }, { loaders }) => loaders.shared.load(id), {
      adopt: true,
      loaders: { shared },
    });
    expect(await post(valueQueries(1, 2))).toEqual(values(1, 2));
  });

  test('another copy of the package is adopted when its class is named', async () => {
    let Copy: unknown;
    jest.isolateModules(() => {
      Copy = require('dataloader');
    });
    const run = async (adopt) => {
      const { calls, fetch } = recording();
      const value = (_, { id }, { loader }) => io(id * 3).then(() => loader.load(id));
      await valueServer(value, { adopt, sharedContext: () => ({ loader: new Copy(fetch) }) }).post(
        valueQueries(1, 2),
      );
      return calls;
    };
    expect([await run([Copy]), await run(true)]).toEqual([[[1, 2]], [[1], [2]]]);
  });
});

test.each([
  [[class Cache {}], '"adopt" needs the DataLoader class of dataloader 2, but Cache does not'],
  ['all', '"adopt" must be true, false or an array of DataLoader classes'],
])('a bad adopt option is refused at start-up (%#)', (adopt, message) => {
  expect(() => useBatchDispatch({ adopt })).toThrow(message);
});
