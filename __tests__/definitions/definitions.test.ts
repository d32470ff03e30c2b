import DataLoader from 'dataloader';
import {
  batchLoader,
  cacheLoader,
  fetchOnce,
  fieldResult,
  getLoader,
  groupLoader,
  mappedLoader,
} from 'envelop-batch-dispatch';
import { testLoader } from 'envelop-batch-dispatch/testing';
import { io, range, until } from '../support/io.js';
import { errorAt, server, staggeredContext, strategies } from '../support/server.js';
import { missionsQuery, missionsResult, sharedBatches, space } from '../support/space.js';

describe.each(strategies)('%s', (strategy) => {
  /** Sends each key in an operation of its own. Gives each one's value, or its error message. */
  async function loadEach(definition, keys, options) {
    const { post } = server({
      strategy,
      typeDefs: 'scalar JSON type Query { value(index: Int): JSON }',
      resolvers: { Query: { value: (_, { index }, { loaders }) => loaders.subject.load(keys[index]) } },
      loaders: { subject: definition },
      ...options,
    });
    const results = await post(keys.map((_, index) => `{ value(index: ${index}) }`));
    return results.map(({ data, errors }) => errors?.[0].message ?? data.value);
  }
  const keyOf = (row) => row.id;

  test('batchLoader may be sync, and an Error fails its key alone', async () => {
    const fetch = jest.fn((ids) => ids.map((id) => (id === 2 ? new Error('no 2') : id * 10)));
    expect(await loadEach(batchLoader(fetch), [1, 2, 3, 1])).toEqual([10, 'no 2', 30, 10]);
    expect(fetch.mock.calls.map(([ids]) => ids)).toEqual([[1, 2, 3]]);
  });

  test('mappedLoader copes with missing, reordered and numeric rows', async () => {
    const fetch = jest.fn(async () => [{ id: 3 }, null, { id: 1 }, { id: null }]);
    expect(await loadEach(mappedLoader(fetch, { keyOf }), ['1', '2', '3'])).toEqual([
      { id: 1 },
      null,
      { id: 3 },
    ]);
    expect(fetch).toHaveBeenCalledTimes(1);
  });

  test('an exact match wins over a similar one', async () => {
    const rows = new Map([
      [7, 'number'],
      ['7', 'string'],
      [8n, 'bigint'],
      ['9', 'string'],
      [0, 0],
    ]);
    expect(
      await loadEach(
        mappedLoader(() => rows),
        [7, '7', '8', 8, 9n, '07', 0],
      ),
    ).toEqual(['number', 'string', 'bigint', 'bigint', 'string', null, 0]);
  });

  test('a function that sorts its keys in place still gives each its own row', async () => {
    const definition = mappedLoader((ids) => ids.sort().map((id) => ({ id })), { keyOf });
    expect(await loadEach(definition, [3, 1, 2])).toEqual([{ id: 3 }, { id: 1 }, { id: 2 }]);
  });

  test('groupLoader groups rows, and gives [] for a missing key', async () => {
    const rows = [
      { id: 2, n: 1 },
      { id: 1, n: 2 },
      { id: 2, n: 3 },
    ];
    expect(
      await loadEach(
        groupLoader(() => rows, { keyOf }),
        ['1', '2', '3'],
      ),
    ).toEqual([[rows[1]], [rows[0], rows[2]], []]);
  });

  test('groupLoader takes a Map of arrays', async () => {
    const groups = new Map([
      [1, ['a']],
      [2, new Error('hidden')],
      [3, 'a'],
    ]);
    expect(
      await loadEach(
        groupLoader(() => groups),
        [1, 2, 3, 4],
      ),
    ).toEqual([
      ['a'],
      'hidden',
      'Loader "subject" must return a Map of arrays, but one entry holds a string.',
      [],
    ]);
  });

  test('a key of two columns is loaded once, in either order, and finds its row', async () => {
    const fetch = jest.fn(() => [{ org: 1, user: 2 }]);
    const definition = mappedLoader(fetch, { keyOf: ({ user, org }) => ({ user, org }) });
    const row = { org: 1, user: 2 };
    expect(
      await loadEach(definition, [
        { org: '1', user: '2' },
        { user: '2', org: '1' },
      ]),
    ).toEqual([row, row]);
    expect(fetch.mock.calls.map(([keys]) => keys)).toEqual([[{ org: '1', user: '2' }]]);
  });

  test('cacheKeyFn decides which keys and rows are equal', async () => {
    const fetch = jest.fn(() => [{ id: 'ADA' }]);
    const definition = mappedLoader(fetch, { keyOf, cacheKeyFn: (id) => id.toLowerCase() });
    expect(await loadEach(definition, ['Ada', 'ada'])).toEqual([{ id: 'ADA' }, { id: 'ADA' }]);
    expect(fetch.mock.calls.map(([keys]) => keys)).toEqual([['Ada']]);
  });

  test.each([
    ['maxBatchSize', { maxBatchSize: 2 }, undefined, [[1, 2], [3]]],
    ['cache: false', { cache: false }, undefined, [[1, 2, 1, 3]]],
    ['loaderDefaults', {}, { maxBatchSize: 1 }, [[1], [2], [3]]],
    [
      'its own options over loaderDefaults',
      { maxBatchSize: 3 },
      { maxBatchSize: 1, cache: false },
      [[1, 2, 1], [3]],
    ],
  ])('a loader obeys %s', async (_, options, loaderDefaults, batches) => {
    const fetch = jest.fn((ids) => ids);
    expect(await loadEach(batchLoader(fetch, options), [1, 2, 1, 3], { loaderDefaults })).toEqual([
      1, 2, 1, 3,
    ]);
    expect(fetch.mock.calls.map(([ids]) => ids)).toEqual(batches);
  });

  const throwing = () => {
    throw new Error('down');
  };
  test.each([
    ['throws', batchLoader, throwing, {}, /^down$/],
    ['rejects', batchLoader, async () => throwing(), {}, /^down$/],
    ['rejects with a string', batchLoader, () => Promise.reject('down'), {}, /down/],
    [
      'returns too few',
      batchLoader,
      () => [],
      {},
      /^Loader "mission" must return an array of 1.* an array of 0\./,
    ],
    ['returns nothing', batchLoader, () => {}, {}, /^Loader "mission" must .* returned undefined/],
    [
      'returns a fieldResult',
      batchLoader,
      (ids) => ids.map((data) => fieldResult({ data })),
      {},
      /"mission" returned a fieldResult/,
    ],
    [
      'returns rows without keyOf',
      mappedLoader,
      () => [{}],
      {},
      /^Loader "mission" must return a Map, or rows together/,
    ],
    [
      'returns a driver result',
      groupLoader,
      () => ({ rows: [] }),
      { keyOf },
      /^Loader "mission" .* an object/,
    ],
    [
      'returns rows without their key',
      mappedLoader,
      () => [{}],
      { keyOf },
      /^Loader "mission" .* keyOf gives undefined/,
    ],
  ])(
    'a function that %s fails its own keys, which leave the cache',
    async (_, define, fn, options, message) => {
      const fetch = jest.fn(fn);
      let loader: unknown;
      const mission = (_, { id }, { loaders }) => {
        loader = loaders.mission;
        return loader.load(id);
      };
      const { post } = space({
        strategy,
        extraLoaders: { mission: define(fetch, options) },
        resolvers: { Query: { mission } },
      });
      const results = await post([
        '{ mission(id: 4711) { id } }',
        '{ mission(id: 4712) { id } }',
        missionsQuery(1),
      ]);
      const failed = {
        data: { mission: null },
        errors: [errorAt(['mission'], expect.stringMatching(message))],
      };
      expect(results).toEqual([failed, failed, missionsResult(1)]);
      expect(JSON.stringify(results)).not.toContain('471');
      await loader.loadMany([4711]);
      expect(fetch.mock.calls.map(([ids]) => ids)).toEqual([[4711, 4712], [4711], [4712], [4711]]);
    },
  );

  test('getLoader gives real DataLoaders: those of context.loaders, and unregistered ones', async () => {
    const registered = batchLoader((ids) => ids);
    const fetch = jest.fn((ids) => ids.map((id) => ({ id })));
    const unregistered = batchLoader(fetch);
    const mission = (_, { id }, context) => {
      expect(getLoader(context, registered)).toBe(context.loaders.registered);
      expect({ ...context.loaders }.registered).toBeInstanceOf(DataLoader);
      expect(context.loaders.registered.name).toBe('registered');
      return getLoader(context, unregistered).load(id);
    };
    const { post } = space({ strategy, extraLoaders: { registered }, resolvers: { Query: { mission } } });
    expect(await post([1, 2].map((id) => `{ mission(id: ${id}) { id } }`))).toEqual(
      [1, 2].map((id) => ({ data: { mission: { id } } })),
    );
    expect(fetch.mock.calls.map(([ids]) => ids)).toEqual([[1, 2]]);
  });

  test('cacheLoader is never held, and is called once per key', async () => {
    const fetch = jest.fn((id) => io(3, id * 10));
    let first = true;
    const context = async () => {
      const mustWait = !first;
      first = false;
      if (mustWait) await until(() => fetch.mock.calls.length > 0);
      return {};
    };
    expect(await loadEach(cacheLoader(fetch), [1, 2, 1], { context })).toEqual([10, 20, 10]);
    expect(fetch.mock.calls.map(([id]) => id)).toEqual([1, 2]);
  });

  test('loads that follow cacheLoader and fetchOnce values still make one batch', async () => {
    const fetchViewer = jest.fn(() => io(2, 'viewer'));
    const extraLoaders = { viewer: fetchOnce(fetchViewer), permit: cacheLoader((id) => io(id * 3, id)) };
    async function astronaut(_, { id }, { loaders }) {
      expect(await loaders.viewer.get()).toBe('viewer');
      return loaders.astronaut.load(await loaders.permit.load(id));
    }
    const { post, calls } = space({ strategy, extraLoaders, resolvers: { Query: { astronaut } } });
    expect(await post(range(4).map(missionsQuery))).toEqual(range(4).map(missionsResult));
    expect(calls).toEqual(sharedBatches(range(4)));
    expect(fetchViewer).toHaveBeenCalledTimes(1);
    await post(missionsQuery(1));
    expect(fetchViewer).toHaveBeenCalledTimes(2);
  });

  test.each([
    ['the first operation of the request', undefined, ['a:1', 'a:2', 'a:3', 'a:1'], 1],
    ['the first operation of its partition', ({ tenant }) => ({ tenant }), ['a:1', 'b:2', 'a:3', 'b:1'], 2],
  ])('a batch function sees the context of %s', async (_, partitionBy, values, batches) => {
    const fetch = jest.fn((ids, { context }) => ids.map((id) => `${context.tenant}:${id}`));
    const context = staggeredContext((_, index) => ({ tenant: 'ab'[index % 2] }));
    expect(await loadEach(batchLoader(fetch), [1, 2, 3, 1], { context, partitionBy })).toEqual(values);
    expect(fetch).toHaveBeenCalledTimes(batches);
  });
});

test('prime, clear, clearAll and loadMany mean what they mean on a DataLoader', async () => {
  const fetch = (calls) => async (ids) => {
    calls.push(ids);
    return ids.map((id) => (id === 9 ? new Error('nine') : `fetched ${id}`));
  };
  async function exercise(loader, dispatch) {
    const load = async (keys) => (await Promise.all([loader.loadMany(keys), dispatch()]))[0];
    loader
      .prime(1, 'primed')
      .prime(1, 'ignored')
      .prime(2, new Error('two'))
      .prime(4, Promise.resolve('later'));
    const first = await load([1, 2, 3, 4, 9]);
    loader.clear(1);
    const second = await load([1, 3, 9]);
    loader.clearAll();
    return [first, second, await load([3])];
  }
  const plainCalls = [];
  const expected = await exercise(new DataLoader(fetch(plainCalls)), () => {});
  const { loader, dispatch, batches } = testLoader(batchLoader(fetch([])));
  expect(await exercise(loader, dispatch)).toEqual(expected);
  expect(batches).toEqual(plainCalls);
  expect(() => loader.load(undefined)).toThrow('Loader "under test": load needs a key, but got undefined.');
  expect(() => loader.loadMany('ab')).toThrow('loadMany needs an array of keys, but got a string');
});
