import DataLoader from 'dataloader';
import { batchLoader, getLoader } from 'envelop-batch-dispatch';
import { Repeater } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import { countAlive } from '../support/garbage.js';
import { gate, io, range } from '../support/io.js';
import { firstFields, placements, servers } from '../support/plain.js';
import { eventStream, payloads } from '../support/server.js';

const typeDefs = `
  type Query { name(id: Int): String }
  type Mutation { rename(id: Int, to: String): User }
  type Subscription { name: String }
  type User { name: String }`;

function users() {
  const names = {};
  const calls = [];
  const fetch = (ids) => io(1, calls.push([...ids]) && ids.map((id) => names[id] ?? 'old'));
  const resolvers = {
    Query: { name: (_, { id }, { loaders }) => loaders.name.load(id) },
    Mutation: {
      rename(_, { id, to }) {
        names[id] = to;
        return { id };
      },
    },
    User: { name: ({ id }, _, { loaders }) => loaders.name.load(id) },
  };
  return { calls, fetch, resolvers };
}
const rename = (to) => `mutation { rename(id: 1, to: "${to}") { name } }`;

describe.each(placements)('%s, listed %s', (strategy, place) => {
  const { serve } = servers(strategy, place);

  /** The kinds of loader that can stand over a cache of the app's. */
  const overCache = {
    'adopted DataLoaders': (fetch, cacheMap) => ({
      context: () => ({ loaders: { name: new DataLoader(fetch, { cacheMap }) } }),
    }),
    'the loaders function': (fetch, cacheMap) => ({
      options: { adopt: false, loaders: () => ({ name: new DataLoader(fetch, { cacheMap }) }) },
    }),
    'a definition': (fetch, cacheMap) => ({
      options: { loaders: { name: batchLoader(fetch, { cacheMap: () => cacheMap }) } },
    }),
    "a member that only has DataLoader's methods": (fetch, cache) => {
      const name = {
        load: (id) =>
          cache.get(id) ??
          cache
            .set(
              id,
              fetch([id]).then(([value]) => value),
            )
            .get(id),
        loadMany: (ids) => Promise.all(ids.map(name.load)),
        prime: (id, value) => cache.set(id, Promise.resolve(value)),
        clear: (id) => cache.delete(id),
        clearAll: () => cache.clear(),
      };
      return { options: { adopt: false, loaders: () => ({ name }) } };
    },
  };

  test.each(Object.keys(overCache))(
    'with %s over one cache for the process, a mutation is fresh and leaves the other keys',
    async (kind) => {
      const { fetch, resolvers, calls } = users();
      const cache = new LRUCache({ max: 200 });
      const { post } = serve({ typeDefs, resolvers, ...overCache[kind](fetch, cache) });
      await post(`{ ${range(200).map((id) => `n${id}: name(id: ${id})`)} }`);
      calls.length = 0;
      for (const to of ['new', 'newer']) expect(firstFields(await post(rename(to)))).toEqual([{ name: to }]);
      expect(firstFields(await post('{ name(id: 2) }'))).toEqual(['old']);
      expect(calls).toEqual([[1], [1]]);
      expect(cache.size).toBeGreaterThanOrEqual(199);
    },
  );

  test.each(['adopted DataLoaders', 'a definition'])(
    "with %s, a key in another request's held batch is answered, although that request's client goes away",
    async (kind) => {
      const { fetch, resolvers } = users();
      const slow = gate();
      const { context, options } = overCache[kind](fetch, new Map());
      const { post, send } = serve({
        typeDefs,
        resolvers,
        options,
        context: ({ params }) => (params.query.includes('9') ? slow.promise : context?.()),
      });
      const controller = new AbortController();
      const holding = send(['{ name(id: 1) }', '{ name(id: 9) }'], controller).catch(() => 'gone');
      await io(20);
      const other = post('{ name(id: 1) }');
      controller.abort();
      expect(firstFields(await other)).toEqual(['old']);
      slow.open(context?.());
      await holding;
    },
  );

  test('a viewer that the factory only primes is fresh after a mutation', async () => {
    const { fetch, resolvers } = users();
    const context = () => ({ loaders: { name: new DataLoader(fetch).prime(1, 'primed') } });
    const { post } = serve({ typeDefs, resolvers, context });
    expect(firstFields([await post(rename('new')), await post('{ name(id: 1) }')])).toEqual([
      { name: 'new' },
      'primed',
    ]);
  });

  test("what a mutation's payload primes is served", async () => {
    const { fetch, resolvers, calls } = users();
    resolvers.User.name = ({ id }, _, { loaders }) => loaders.name.prime(id, 'primed anew').load(id);
    const context = () => ({ loaders: { name: new DataLoader(fetch).prime(1, 'primed') } });
    const results = await serve({ typeDefs, resolvers, context }).post(rename('new'));
    expect([firstFields(results), calls]).toEqual([[{ name: 'primed anew' }], []]);
  });

  test.each(['adopt', 'the loaders function'])(
    "with %s, a subscription's listener reads fresh values, although it runs outside the operation",
    async (way) => {
      let stored = 0;
      let listener: unknown;
      const loaders = () => ({ name: new DataLoader(async (ids) => ids.map(() => stored)) });
      const subscribe = (_, __, context) =>
        new Repeater(async (push, stop) => {
          if (way === 'adopt') await context.loaders.name.load(0);
          listener = async () => push({ name: await context.loaders.name.load(1) });
          await stop;
        });
      const { send } = serve({
        typeDefs,
        resolvers: { Subscription: { name: { subscribe } } },
        ...(way === 'adopt'
          ? { context: () => ({ loaders: loaders() }) }
          : { options: { adopt: false, loaders } }),
      });
      const events = payloads(await send('subscription { name }', eventStream));
      for (const value of range(3)) {
        const next = events.next();
        await io(10);
        stored = value;
        listener();
        expect((await next).value).toEqual({ data: { name: String(value) } });
      }
      await events.return();
    },
  );

  if (place === 'last') return;

  test.each([
    ['DataLoaders', (fetch) => new DataLoader(fetch)],
    ['definitions', (fetch, context) => getLoader(context, batchLoader(fetch))],
  ])('%s that a subscription makes for each of 1,000 events do not stay alive', async (_, make) => {
    const clearAll = jest.spyOn(DataLoader.prototype, 'clearAll');
    const made = [];
    async function* subscribe() {
      for (;;) yield {};
    }
    function resolve(_, __, context) {
      const loader = make(async (ids) => ids, context);
      return loader.load(made.push(new WeakRef(loader)));
    }
    const { yoga } = serve({
      typeDefs,
      resolvers: { Subscription: { name: { subscribe, resolve } } },
      options: { share: [] },
    });
    const enveloped = yoga.getEnveloped({});
    const document = enveloped.parse('subscription { name }');
    const events = await enveloped.subscribe({
      ...enveloped,
      document,
      contextValue: await enveloped.contextFactory(),
    });
    for (const n of range(1000)) expect((await events.next()).value.data.name).toBe(String(n));
    expect(await countAlive(made.slice(0, -2))).toBe(0);
    expect(clearAll).not.toHaveBeenCalled();
    clearAll.mockRestore();
    await events.return();
  });

  test('a DataLoader per tenant, and a timer that a request starts, keep no context alive', async () => {
    const { fetch, resolvers } = users();
    const tenants = new Map();
    const contexts = [];
    const timers = [];
    const startTimer = () => timers.push(setTimeout(range, 60_000, 0));
    function context(initial) {
      const tenant = initial.request.headers.get('tenant');
      contexts.push(new WeakRef(initial));
      startTimer();
      tenants.set(tenant, tenants.get(tenant) ?? new DataLoader((ids) => startTimer() && fetch(ids)));
      return { loaders: { name: tenants.get(tenant) } };
    }
    resolvers.Subscription = {
      name: {
        async *subscribe() {
          yield {};
        },
        resolve: (_, __, { loaders }) => loaders.name.load(3),
      },
    };
    const { post, send } = serve({ typeDefs, resolvers, context });
    for (const tenant of range(10)) {
      const headers = { tenant: String(tenant) };
      await post(tenant % 2 ? ['{ name(id: 1) }', '{ name(id: 2) }'] : rename('new'), { headers });
      const stream = await send('subscription { name }', { headers: { ...headers, ...eventStream.headers } });
      for await (const event of payloads(stream)) expect(event).toEqual({ data: { name: 'old' } });
    }
    // The test's own variables still refer to the last tenant's requests.
    expect([contexts.length, await countAlive(contexts.slice(0, -2))]).toEqual([25, 0]);
    for (const timer of timers) clearTimeout(timer);
    expect(tenants.size).toBe(10);
  });
});
