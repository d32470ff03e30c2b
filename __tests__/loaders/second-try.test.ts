import DataLoader from 'dataloader';
import { batchLoader, globalLoader, projectionLoader } from 'envelop-batch-dispatch';
import { gate, io, never, range, until } from '../support/io.js';
import { kinds } from '../support/kinds.js';
import { server, strategies } from '../support/server.js';

const BAD = 13;
const parents = range(20, 0).map((id) => ({ id }));
const typeDefs = 'type Query { items(ids: [Int]): [Item] } type Item { row: Row } type Row { id: Int }';
const query = (ids) => `{ items(ids: [${ids}]) { row { id } } }`;

describe.each(strategies)('%s', (strategy) => {
  function app(kind, fail = (ids) => ids.includes(BAD) && new Error('bad key'), options = {}) {
    const calls = [];
    async function fetch(ids) {
      calls.push([...ids]);
      const error = await io(2, fail(ids));
      if (error) throw error;
      return ids.map((id) => ({ id }));
    }
    const { resolve, ...plugin } = kind(fetch);
    const { post, events } = server({
      strategy,
      typeDefs,
      resolvers: { Query: { items: (_, { ids }) => ids.map((id) => parents[id]) }, Item: { row: resolve } },
      ...plugin,
      ...options,
    });
    /** Sends one operation per list of ids. Gives each one's rows, or its first error. */
    const get = async (...lists) =>
      (await post(lists.map(query))).map(({ data, errors }) =>
        data.items.map(({ row }) => row?.id ?? errors[0].message),
      );
    return { get, post, calls, events };
  }

  describe.each(Object.keys(kinds))('%s', (name) => {
    const kind = kinds[name];

    test('a bad key fails its own operation alone, also where keys overlap', async () => {
      const { get, calls, events } = app(kind);
      expect(await get([1, BAD], [1, 2], [3])).toEqual([['bad key', 'bad key'], [1, 2], [3]]);
      expect(calls).toEqual([[1, BAD, 2, 3], [1, BAD], [1, 2], [3]]);
      expect(events.map((event) => [event.keyCount, event.reason === 'retry', 'error' in event])).toEqual([
        [4, false, true],
        [2, true, true],
        [2, true, false],
        [1, true, false],
      ]);
    });

    test('an operation gets its own outcome for a key that another asked for first', async () => {
      expect(await app(kind).get([1], [1, BAD])).toEqual([[1], ['bad key', 'bad key']]);
    });

    test('a batch that is too large for the back end is split', async () => {
      const { get, calls } = app(kind, (ids) => ids.length > 2 && new Error('too large'));
      expect(await get([1, 2], [3, 4])).toEqual([
        [1, 2],
        [3, 4],
      ]);
      expect(calls).toEqual([
        [1, 2, 3, 4],
        [1, 2],
        [3, 4],
      ]);
    });

    test.each([
      ['of one operation', [[1, BAD]], undefined],
      ['whose operations all want the same keys', [[BAD], [BAD]], undefined],
      ['that was aborted', [[1], [2]], () => Object.assign(new Error('bad key'), { name: 'AbortError' })],
      ['that timed out', [[1], [2]], () => Object.assign(new Error('bad key'), { name: 'TimeoutError' })],
    ])('a batch %s is not tried again', async (_, lists, fail) => {
      const { get, calls } = app(kind, fail);
      expect(await get(...lists)).toEqual(lists.map((ids) => ids.map(() => 'bad key')));
      expect(calls).toHaveLength(1);
    });
  });

  const resolve = ({ id }, _, { loaders }) => loaders.outer.load(id);
  describe.each([
    ['loadMany', (inner, ids) => inner.loadMany(ids)],
    ['Promise.all', (inner, ids) => Promise.all(ids.map((id) => inner.load(id)))],
    ['an array of promises', async (inner, ids) => ids.map((id) => inner.load(id))],
  ])('a function that loads from another loader with %s', (_, load) => {
    test.each([
      [
        'definitions',
        (fetch) => ({
          inner: batchLoader(fetch),
          outer: batchLoader((ids, { context }) => load(context.loaders.inner, ids)),
        }),
      ],
      [
        'DataLoaders',
        (fetch) => () => {
          const inner = new DataLoader(fetch);
          return { inner, outer: new DataLoader((ids) => load(inner, ids)) };
        },
      ],
      [
        'a global loader',
        (fetch) => ({
          inner: globalLoader(batchLoader(fetch, { cache: false })),
          outer: batchLoader((ids, { context }) => load(context.loaders.inner, ids)),
        }),
      ],
    ])('fails no neighbour, on %s', async (_, loadersOf) => {
      const { get } = app((fetch) => ({ resolve, loaders: loadersOf(fetch) }));
      expect(await get([1], [BAD], [2])).toEqual([[1], ['bad key'], [2]]);
    });
  });

  test.each(['batchLoader', 'the loaders function'])(
    '%s: failed keys leave the cache, and those that got through stay',
    async (name) => {
      let loader: unknown;
      const { get, calls } = app(kinds[name], undefined, {
        after: [
          {
            onExecute({ context }) {
              loader = context.loaders.subject;
            },
          },
        ],
      });
      await get([1, BAD], [2]);
      calls.length = 0;
      expect(await loader.loadMany([1, 2])).toEqual([{ id: 1 }, { id: 2 }]);
      expect(calls).toEqual([[1]]);
    },
  );

  test.each(['batchLoader', 'the loaders function'])(
    '%s: a load that arrives during the second try does not fail with it',
    async (name) => {
      const late = gate();
      const { get, calls } = app(
        kinds[name],
        (ids) =>
          ids.includes(BAD) && (calls.length === 2 ? io(20, new Error('bad key')) : new Error('bad key')),
        {
          maxWaitMs: 1,
          context: ({ params }) => (params.query.includes('[1]') ? late.promise : {}),
        },
      );
      const results = get([1, BAD], [2], [1]);
      await until(() => calls.length === 3);
      late.open({});
      expect(await results).toEqual([['bad key', 'bad key'], [2], [1]]);
    },
  );

  test('a batch that outlasts timeoutMs is not tried again', async () => {
    const fetch = jest.fn(never);
    const { get } = app(() => ({ resolve, loaders: { outer: batchLoader(fetch, { timeoutMs: 5 }) } }));
    expect((await get([1], [2])).flat()).toEqual(
      range(2).map(() => expect.stringContaining('did not answer')),
    );
    expect(fetch).toHaveBeenCalledTimes(1);
  });

  test("a projection's bad field fails only the operation that asked for it", async () => {
    const outer = projectionLoader((ids, { fields }) =>
      fields.includes('b') ? Promise.reject(new Error('no b')) : new Map(ids.map((id) => [id, { id }])),
    );
    const { post } = app(() => ({
      loaders: { outer },
      resolve: ({ id }, _, { loaders }, { path }) => loaders.outer.load(id, [path.key]),
    }));
    const results = await post(['a', 'b'].map((alias) => `{ items(ids: [1]) { ${alias}: row { id } } }`));
    expect(results.map(({ data }) => data.items)).toEqual([[{ a: { id: 1 } }], [{ b: null }]]);
  });

  test("one request's bad key fails no other request in a global loader's batch", async () => {
    const dispatch = { policy: 'sozu', capacity: 3, timeoutMs: 10_000 };
    const { get, calls } = app((fetch) => ({
      resolve,
      loaders: { outer: globalLoader(batchLoader(fetch, { cache: false, dispatch })) },
    }));
    expect((await Promise.all([get([1]), get([BAD]), get([2])])).flat(2)).toEqual([1, 'bad key', 2]);
    expect(calls).toEqual([[1, BAD, 2], [1], [BAD], [2]]);
  });

  test('the report shows the second try, and counts only the keys that failed in the end', async () => {
    const [{ extensions }] = await app(kinds.batchLoader, undefined, { report: true }).post(
      [[1], [BAD]].map(query),
    );
    expect(extensions.batching).toMatchObject({
      loaders: { subject: { loads: 2, batches: 3, keys: 4, errors: 1 } },
      waves: [{ wave: 1 }, { wave: 2, reason: 'retry', batches: [{ keyCount: 1 }, { keyCount: 1 }] }],
    });
  });
});
