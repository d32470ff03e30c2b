// The plugin joins and delays DataLoader's ticks. These apps would notice if it did so carelessly.
import { AsyncResource } from 'node:async_hooks';
import DataLoader from 'dataloader';
import { io, range, useFakeClock } from '../support/io.js';
import { comparison, logged } from '../support/queued.js';
import { strategies } from '../support/server.js';
import { inVirtualTime, sleep } from '../support/timeline.js';

/** Runs callbacks as a driver's socket does: in the async-local state of the moment when it was made. */
function driver() {
  const socket = new AsyncResource('socket');
  return (callback) =>
    new Promise((resolve) => io(1).then(() => socket.runInAsyncScope(() => resolve(callback()))));
}
const noteIn = (order) => (value) => order.push(value);
const staggeredItems = (value) => ({
  typeDefs: 'type Query { items: [Item] } type Item { value: String }',
  resolvers: {
    Query: { items: () => range(2) },
    Item: { value: (id, _, context) => io(4 * id).then(() => value(id, context)) },
  },
});
const askItems = ({ post }) => post('{ items { value } }');
const valuesOf = ({ data }) => data.items.map(({ value }) => value);

describe.each(strategies)('%s', (strategy) => {
  const { both, serve } = comparison(strategy);
  const unwatched = { onBatch: undefined };
  /** Enough runs for the plugin to step aside. */
  const often =
    (query) =>
    async ({ post }) => {
      const results = new Set();
      for (const _ of range(40)) results.add(JSON.stringify(await post(query)));
      return [...results].map((text) => JSON.parse(text));
    };

  test('a load that the factory has not awaited is in one tick with the first resolvers', async () => {
    const app = () => ({
      typeDefs: 'type Query { order: [String] }',
      context() {
        const users = new DataLoader(logged(String).fetchRows).prime('primed', 'primed');
        return { users, viewer: users.load('me') };
      },
      resolvers: {
        Query: {
          async order(_, __, { users }) {
            const order = [];
            await Promise.all(['me', 'primed'].map((key) => users.load(key).then(noteIn(order))));
            return order;
          },
        },
      },
    });
    expect(await both(app, often('{ order }'), unwatched)).toEqual([{ data: { order: ['me', 'primed'] } }]);
  });

  test("a resolver's cache hit waits for a load that a driver's callback has made in that tick", async () => {
    const inCallback = driver();
    const app = () => ({
      typeDefs: 'type Query { order: [String] }',
      context: () => ({ users: new DataLoader(logged(String).fetchRows).prime('primed', 'primed') }),
      resolvers: {
        Query: {
          async order(_, __, { users }) {
            const order = [];
            const [first] = await inCallback(() => [users.load('new').then(noteIn(order))]);
            await Promise.all([first, users.load('primed').then(noteIn(order))]);
            return order;
          },
        },
      },
    });
    expect(await both(app, often('{ order }'), unwatched)).toEqual([{ data: { order: ['new', 'primed'] } }]);
  });

  test.each([
    ['primed', (users) => users.prime(0, new Error('refused'))],
    ['cached', (users) => users.load(0).catch(() => {})],
  ])('a %s error comes no sooner than a held key that is loaded with it', async (_, prepare) => {
    const order = [];
    const { fetchRows } = logged((id) => (id === 0 ? new Error('refused') : id), 1);
    const steps = [
      (users) => users.load(1),
      (users) =>
        Promise.all([1, 0].map((id) => users.load(id).then(noteIn(order), () => order.push('refused')))),
      (users) => users.load(3),
    ];
    const { post } = serve({
      typeDefs: 'type Query { items: [Item] } type Item { value: Boolean }',
      async context() {
        const users = new DataLoader(fetchRows);
        await prepare(users);
        return { users };
      },
      resolvers: {
        Query: { items: () => range(3) },
        Item: {
          value: (id, _, { users }) => io(10 * id).then(async () => Boolean(await steps[id - 1](users))),
        },
      },
    });
    for (const _ of range(3)) expect(valuesOf(await askItems({ post }))).toEqual([true, true, true]);
    expect(order).toEqual(range(3).flatMap(() => [1, 'refused']));
  });

  test('without a cache, two loads of one key in different ticks get a row each', async () => {
    function fetchRows(ids) {
      const rows = new Map(ids.map((id) => [id, { tags: [] }]));
      return io(
        1,
        ids.map((id) => rows.get(id)),
      );
    }
    async function tag(id, { rows }) {
      const { tags } = await rows.load(7);
      tags.push(id);
      return tags.join();
    }
    const app = () => ({
      ...staggeredItems(tag),
      context: () => ({ rows: new DataLoader(fetchRows, { cache: false }) }),
    });
    expect(valuesOf(await both(app, askItems))).toEqual(['1', '2']);
  });

  test('a function that turns a failure into an error of its own for each key fails one tick', async () => {
    const fetchRows = (ids) => io(1, ids.includes(2) ? ids.map((id) => new Error(`No row ${id}`)) : ids);
    const app = () => ({
      ...staggeredItems((id, { rows }) => rows.load(id)),
      context: () => ({ rows: new DataLoader(fetchRows) }),
    });
    expect(valuesOf(await both(app, askItems))).toEqual(['1', null]);
  });

  test("without keepCaches, a payload shows what its mutation has primed in a driver's callback", async () => {
    const inCallback = driver();
    async function write(_, __, { rows }) {
      await rows.load(1);
      await inCallback(() => rows.clear(1).prime(1, 'new'));
      return {};
    }
    const app = () => ({
      typeDefs: 'type Query { no: Int } type Mutation { write: Payload } type Payload { row: String }',
      context: () => ({ rows: new DataLoader(logged(() => 'old').fetchRows) }),
      resolvers: { Mutation: { write }, Payload: { row: (_, __, { rows }) => rows.load(1) } },
    });
    expect(await both(app, ({ post }) => post('mutation { write { row } }'), { keepCaches: false })).toEqual({
      data: { write: { row: 'new' } },
    });
  });

  test('a batch that is full says so', async () => {
    const reasons = [];
    const { post } = serve({
      ...staggeredItems((id, { rows }) => rows.load(id)),
      context: () => ({ rows: new DataLoader(logged(String).fetchRows, { maxBatchSize: 1 }) }),
      options: { onBatch: ({ reason }) => reasons.push(reason) },
    });
    expect([valuesOf(await askItems({ post })), reasons]).toEqual([
      ['1', '2'],
      ['full', 'full'],
    ]);
  });

  describe('a function that waits for its own key through a promise that the app has kept', () => {
    beforeEach(useFakeClock);
    afterEach(() => jest.useRealTimers());

    test('is split after ten seconds, and not held in the next request', async () => {
      function context() {
        const kept = new Map();
        const pathOf = async (id) => `${id > 1 ? await get(id - 1) : ''}/${id}`;
        const paths = new DataLoader((ids) => io(1).then(() => Promise.all(ids.map(pathOf))));
        const get = (id) => kept.get(id) ?? kept.set(id, paths.load(id)).get(id);
        return { get };
      }
      const app = staggeredItems((id, { get }) => sleep(id).then(() => get(id)));
      const server = serve({ ...app, context, options: { maxWaitMs: 50 } });
      const stuck = askItems(server);
      for (const ms of [1, 1, 1, 10_000]) await io(30).then(() => jest.advanceTimersByTime(ms));
      expect(valuesOf(await stuck)).toEqual(['/1', '/1/2']);
      const start = performance.now();
      expect(valuesOf(await inVirtualTime(askItems(server)))).toEqual(['/1', '/1/2']);
      expect(performance.now() - start).toBeLessThan(50);
    });
  });
});
