import { AsyncLocalStorage } from 'node:async_hooks';
import { batchLoader, fieldResult } from 'envelop-batch-dispatch';
import { gate, io, range, useFakeClock } from '../support/io.js';
import { strategies } from '../support/server.js';
import { missionsQuery, missionsResult, space } from '../support/space.js';
import { loads, sleep, timeline } from '../support/timeline.js';

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

const typeDefs = `
  type Query { items: [Item] slow: Int things: [Thing] }
  union Thing = Item
  type Item { id: Int owner: Item }`;
const items = () => range(3).map((id) => ({ id }));
const owners = { data: { items: range(3).map((id) => ({ owner: { id } })) } };

describe.each(strategies)('%s', (strategy) => {
  function app({ Query, ...resolvers }, options) {
    useFakeClock();
    return timeline({
      strategy,
      typeDefs,
      resolvers: { Query: { items, things: items, ...Query }, ...resolvers },
      speeds: { user: 3 },
      ...options,
    });
  }

  test('an item that makes several separate late loads counts once', async () => {
    async function owner({ id }, _, { loaders }) {
      await sleep(id);
      const first = loaders.user.load(id);
      const second = loaders.user.load(id + 10);
      await second;
      return first;
    }
    expect(await app({ Item: { owner } }).run('{ items { owner { id } } }')).toMatchObject({
      result: owners,
      calls: ['user 1,11,2,12,3,13 at 3'],
    });
  });

  test("a batch function's late load does not wait for work that is known not to feed it", async () => {
    const boss = batchLoader((ids, { context }) => sleep(2).then(() => context.loaders.user.loadMany(ids)));
    const { repeat } = app(
      { Query: { slow: () => sleep(30, 1) }, Item: { owner: loads('boss') } },
      { extraLoaders: { boss } },
    );
    expect(await repeat(2, '{ slow items { owner { id } } }')).toMatchObject({
      result: { data: { slow: 1, ...owners.data } },
      calls: ['user 1,2,3 at 2'],
    });
  });

  test('loads in an async resolveType make one batch', async () => {
    const __resolveType = ({ id }, { loaders }) =>
      sleep(id)
        .then(() => loaders.user.load(id))
        .then(() => 'Item');
    expect(await app({ Thing: { __resolveType } }).run('{ things { ... on Item { id } } }')).toMatchObject({
      result: { data: { things: items() } },
      calls: ['user 1,2,3 at 3'],
    });
  });

  test('a field that starts to load late is right at once, and batched again from the next request', async () => {
    let late = false;
    const owner = async ({ id }, _, { loaders }) => loaders.user.load(late ? await sleep(id, id) : id);
    const { run, repeat } = app({ Item: { owner } });
    await repeat(40, '{ items { owner { id } } }');
    late = true;
    expect(await run('{ items { owner { id } } }')).toMatchObject({ result: owners, ms: 6 });
    expect(await run('{ items { owner { id } } }')).toMatchObject({
      result: owners,
      calls: ['user 1,2,3 at 3'],
    });
  });

  test('known async resolvers that nothing observes still batch, unwrap and fail by item', async () => {
    async function owner({ id }, _, { loaders }) {
      const user = await loaders.user.load(id);
      if (id === 2) throw new Error('no owner');
      return fieldResult({ data: await sleep(id, user) });
    }
    const { repeat } = app(
      { Item: { owner, id: ({ id }, _, { loaders }) => loaders.team.load(id).then(() => id) } },
      { onBatch: undefined, speeds: { user: 3, team: 3 } },
    );
    expect(await repeat(25, '{ items { owner { id } } }')).toMatchObject({
      result: {
        data: { items: [{ owner: { id: 1 } }, { owner: null }, { owner: { id: 3 } }] },
        errors: [{ path: ['items', 1, 'owner'] }],
      },
      calls: ['user 1,2,3 at 0', 'team 1,3 at 6'],
    });
  });

  test("a load in another request's async-local state is sent, and gets its own request's value", async () => {
    const jobs = [];
    const ready = gate();
    // The first request to arrive runs the jobs of both, as a connection pool might.
    const astronaut = (_, { id }, { loaders }) =>
      new Promise((resolve) => {
        if (jobs.push(() => resolve(loaders.astronaut.load(id))) === 2) ready.open();
        else ready.promise.then(() => io().then(() => jobs.map((job) => job())));
      });
    const { post } = space({ strategy, resolvers: { Query: { astronaut } } });
    expect(await Promise.all([1, 2].map((id) => post(missionsQuery(id))))).toEqual(
      [1, 2].map(missionsResult),
    );
  });

  // Jest fails a test during which a rejection goes unhandled.
  test.each([
    ['fails as a whole', () => Promise.reject(new Error('down'))],
    ['fails by key', (ids) => ids.map(() => new Error('down'))],
    ['fails by promise', (ids) => ids.map(() => Promise.reject(new Error('down')))],
  ])('a forgotten late load whose batch %s raises no unhandled rejection', async (_, fetch) => {
    const mission = jest.fn(fetch);
    async function motto(_, __, { loaders }) {
      loaders.mission.load(await io(1, 7));
      return io(10, 'ad astra');
    }
    const { post } = space({
      strategy,
      extraLoaders: { mission: batchLoader(mission) },
      resolvers: { Query: { motto } },
    });
    expect(await post('{ motto }')).toEqual({ data: { motto: 'ad astra' } });
    expect(mission).toHaveBeenCalledTimes(1);
  });

  test.each([
    // The operation and the batch function have one each.
    ['at once', 2],
    ['late', 5],
  ])('with known resolvers that load %s, AsyncLocalStorage gets %i stores', async (when, runs) => {
    const owner = async ({ id }, _, { loaders }) =>
      loaders.user.load(when === 'late' ? await sleep(1, id) : id);
    const { run, repeat } = app({ Item: { owner } });
    await repeat(30, '{ items { owner { id } } }');
    const stores = jest.spyOn(AsyncLocalStorage.prototype, 'run');
    expect((await run('{ items { owner { id } } }')).result).toEqual(owners);
    expect(new Set(stores.mock.calls.map(([store]) => store)).size).toBe(runs);
  });
});

test('LEVEL_DISPATCHED gives late keys of two levels a call each', async () => {
  useFakeClock();
  const owner = ({ id }, _, { loaders }) => sleep(1).then(() => loaders.user.load(id + 10));
  const { run } = timeline({
    strategy: 'LEVEL_DISPATCHED',
    typeDefs: 'type Query { item: Item } type Item { id: Int owner: Item next: Item }',
    resolvers: { Query: { item: () => ({ id: 1, next: { id: 2 } }) }, Item: { owner } },
    speeds: { user: 3 },
  });
  expect(await run('{ item { owner { id } next { owner { id } } } }')).toMatchObject({
    result: { data: { item: { owner: { id: 11 }, next: { owner: { id: 12 } } } } },
    calls: ['user 11 at 1', 'user 12 at 4'],
  });
});
