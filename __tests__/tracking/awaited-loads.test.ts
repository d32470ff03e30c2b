import SchemaBuilder from '@pothos/core';
import DataloaderPlugin from '@pothos/plugin-dataloader';
import DataLoader from 'dataloader';
import { batchLoader, cacheLoader } from 'envelop-batch-dispatch';
import { versionInfo } from 'graphql';
import { createSchema } from 'graphql-yoga';
import { range, useFakeClock } from '../support/io.js';
import { strategies } from '../support/server.js';
import { loads, sleep, timeline } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

const typeDefs = `
  type Query { items(count: Int!): [Item] }
  type Item { id: Int owner: Item other: Item }`;
const Query = { items: (_, { count }) => sleep(2).then(() => range(count).map((id) => ({ id }))) };
const query = (count, selection = 'owner { id }') => `{ items(count: ${count}) { ${selection} } }`;
const owners = (...ids) => ({ data: { items: ids.map((id) => ({ owner: { id } })) } });

function memoised({ memo, loaders }, id) {
  if (!memo.has(id)) memo.set(id, (async () => ({ ...(await loaders.user.load(id)) }))());
  return memo.get(id);
}

describe.each(strategies)('%s', (strategy) => {
  const app = (Item, options) =>
    timeline({ strategy, typeDefs, resolvers: { Query, Item }, speeds: { user: 3, team: 3 }, ...options });

  /** Enough requests for every field to be known, and to be no longer followed unless it needs to be. */
  async function expectAlways({ run }, operations, expected) {
    for (const _ of range(20)) expect(await run(operations)).toMatchObject(expected);
  }

  // graphql-shield does not run on graphql 17.
  (versionInfo.major < 17 ? test : test.skip)(
    'a cached graphql-shield rule that loads the viewer',
    async () => {
      const { applyMiddleware } = await import('graphql-middleware');
      const { rule, shield } = await import('graphql-shield');
      const signedIn = rule({ cache: 'contextual' })(async (_, __, { loaders }) =>
        Boolean(await loaders.user.load(99)),
      );
      const schema = applyMiddleware(
        createSchema({ typeDefs, resolvers: { Query, Item: { owner: loads('user', 10) } } }),
        shield({ Item: { owner: signedIn } }),
      );
      await expectAlways(app({}, { schema }), query(2), {
        result: owners(11, 12),
        calls: ['user 99 at 2', 'user 11,12 at 5'],
        ms: 8,
      });
    },
  );

  test("a Pothos loadableObject that forwards to a definition's loadMany", async () => {
    const builder = new SchemaBuilder({ plugins: [DataloaderPlugin] });
    const User = builder.loadableObjectRef('User', {
      load: (ids, { loaders }) => loaders.user.loadMany(ids),
    });
    User.implement({
      fields: (t) => ({
        id: t.exposeInt('id'),
        owner: t.field({ type: User, resolve: ({ id }) => id + 10 }),
      }),
    });
    builder.queryType({
      fields: (t) => ({ items: t.field({ type: [User], resolve: () => sleep(2, [1, 2]) }) }),
    });
    await expectAlways(app({}, { schema: builder.toSchema() }), '{ items { owner { id } } }', {
      result: owners(11, 12),
      calls: ['user 1,2 at 2', 'user 11,12 at 5'],
      ms: 8,
    });
  });

  test("two of another library's DataLoaders in front of ours", async () => {
    function owner({ id }, _, context) {
      const inner = new DataLoader((ids) => context.loaders.user.loadMany(ids));
      context.front ??= new DataLoader((ids) => inner.loadMany(ids));
      return context.front.load(id);
    }
    await expectAlways(app({ owner }), query(3), {
      result: owners(1, 2, 3),
      calls: ['user 1,2,3 at 2'],
      ms: 5,
    });
  });

  test('items that share a load, then do I/O of their own, then load from the same loader', async () => {
    async function owner({ id }, _, context) {
      await memoised(context, 99);
      return context.loaders.user.load(await sleep(id, id));
    }
    await expectAlways(app({ owner }), query(3), {
      result: owners(1, 2, 3),
      calls: ['user 99 at 2', 'user 1,2,3 at 8'],
    });
  });

  test('children of staggered parents that share a load', async () => {
    const server = app({
      other: ({ id }) => sleep(id, { id }),
      owner: (_, __, context) => memoised(context, 99),
    });
    const { result, calls } = await server.run(query(3, 'other { owner { id } }'));
    expect(result).toEqual({ data: { items: range(3).map(() => ({ other: { owner: { id: 99 } } })) } });
    expect(calls).toEqual(['user 99 at 5']);
    await expectAlways(server, query(3, 'other { owner { id } }'), { result, calls });
  });

  test.each([
    ['batch', (fetch) => batchLoader((ids, env) => fetch(env).then(() => ids.map((id) => ({ id }))))],
    ['cacheLoader', (fetch) => cacheLoader((id, env) => fetch(env).then(() => ({ id })))],
  ])('%s functions that share a load', async (_, define) => {
    const viewer = ({ context }) => memoised(context, 99);
    const server = app(
      { owner: loads('a'), other: loads('b') },
      { extraLoaders: { a: define(viewer), b: define(viewer) } },
    );
    await expectAlways(server, query(2, 'owner { id } other { id }'), {
      result: { data: { items: range(2).map((id) => ({ owner: { id }, other: { id } })) } },
      calls: ['user 99 at 2'],
      ms: 5,
    });
  });

  test.each([
    ['one load', (context) => memoised(context, 99), () => 99],
    ['one of two loads', (context, id) => memoised(context, 90 + (id % 2)), (id) => 90 + (id % 2)],
    ['one of five loads', (context, id) => memoised(context, 90 + (id % 5)), (id) => 90 + (id % 5)],
    ['one load, and more I/O', (context) => memoised(context, 99).then((user) => sleep(1, user)), () => 99],
    [
      'one load, and load again',
      (context, id) => memoised(context, 99).then(() => context.loaders.user.load(id)),
      (id) => id,
    ],
  ])('items that each do I/O and then share %s wait in vain only once', async (_, share, ownerOf) => {
    const { run } = app({ owner: ({ id }, _, context) => sleep(id).then(() => share(context, id)) });
    const waited = [];
    for (const request of range(30)) {
      const { result, ms } = await run(query(6));
      expect(result).toEqual(owners(...range(6).map(ownerOf)));
      if (ms > 20) waited.push(request);
    }
    expect(waited).toEqual([1]);
  });

  describe('a check before each load', () => {
    const checked = (delayOf) =>
      app({ owner: ({ id }, _, { loaders }) => sleep(delayOf(id)).then(() => loaders.user.load(id)) });

    test('that always outlasts maxWaitMs is waited for once', async () => {
      const server = checked((id) => (id === 1 ? 1 : 80));
      expect((await server.run(query(2))).calls).toEqual(['user 1 at 53', 'user 2 at 82']);
      await expectAlways(server, query(2), { result: owners(1, 2), calls: ['user 1 at 3', 'user 2 at 82'] });
    });

    test('that was slow once is soon waited for again', async () => {
      let slow = true;
      const { run, repeat } = checked((id) => (slow && id > 1 ? 60 : id));
      expect((await run(query(4))).reasons[0]).toBe('maxWait:outsideWork');
      slow = false;
      expect(await repeat(4, query(4))).toMatchObject({
        result: owners(1, 2, 3, 4),
        calls: ['user 1,2,3,4 at 6'],
      });
    });
  });
});
