import { readFileSync } from 'node:fs';
import DataLoader from 'dataloader';
import { batchLoader, batchResolver, cacheLoader, getLoader, globalLoader } from 'envelop-batch-dispatch';
import { recordBatches } from 'envelop-batch-dispatch/testing';
import { io, range } from '../support/io.js';
import { server, staggeredContext, strategies } from '../support/server.js';

const typeDefs = `
  type Query { items(count: Int = 6): [Item] item(id: Int): Item values: [Int] }
  type Mutation { item(id: Int): Item }
  type Item { id: Int value: Int }`;
const echo = (ids) => io(2, ids);
const list = '{ items { value } }';
const aliases = (count, field) => `{ ${range(count).map((id) => `a${id}: ${field}(id: ${id}) { id }`)} }`;
const operations = (count) => range(count).map((id) => `{ item(id: ${id}) { value } }`);

/** The location of the line of this file that ends in the comment `mark`. */
function at(mark) {
  const line = readFileSync(__filename, 'utf8')
    .split('\n')
    .findIndex((text) => text.endsWith(`// ${mark}`));
  return expect.stringMatching(new RegExp(`^__tests__/observability/findings.test.ts:${line + 1}:\\d+$`));
}

function otherCopy() {
  let Copy: unknown;
  jest.isolateModules(() => {
    Copy = require('dataloader');
  });
  return Copy;
}

describe.each(strategies)('%s', (strategy) => {
  function app({
    Item,
    Query,
    Mutation,
    extend = () => ({ loaders: { row: new DataLoader(echo) } }),
    ...options
  }) {
    const recorder = recordBatches();
    const { post } = server({
      strategy,
      typeDefs,
      resolvers: {
        Query: {
          items: (_, { count }) => range(count).map((id) => ({ id })),
          item: (_, args) => args,
          ...Query,
        },
        Mutation: { ...Mutation },
        Item: { value: ({ id }, _, { loaders }) => loaders.row.load(id), ...Item },
      },
      context: staggeredContext(extend),
      adopt: true,
      share: ['loaders'],
      after: [recorder.plugin],
      ...options,
    });
    async function findings(request = list) {
      recorder.reset();
      expect([await post(request)].flat().flatMap(({ errors = [] }) => errors)).toEqual([]);
      return [...recorder.findings];
    }
    return { findings, recorder, post };
  }
  const nPlusOne = (subject, message, remedy, location) => ({
    kind: 'N_PLUS_ONE',
    subject,
    message: expect.stringContaining(message),
    remedy: expect.stringContaining(remedy),
    location: at(location),
  });

  describe('an N+1 is named with its remedy and its line', () => {
    const query = async (id) => await io(id, id);

    test('a query for each item, in the first request and after the fields are well known', async () => {
      const { findings } = app({
        Item: {
          async value({ id }, _, { loaders }) {
            const key = await loaders.row.load(id);
            return await query(key); // per item
          },
        },
      });
      for (const _ of range(20))
        expect(await findings()).toEqual([
          nPlusOne('Item.value', 'per list item, 6 times', 'loader', 'per item'),
        ]);
    });

    test("behind a middleware's await, and where the first items need no query", async () => {
      const value = ({ id }) => (id < 5 ? id : query(id)); // wrapped
      const { findings } = app({ Item: { value: async (parent) => value(await parent) } });
      const everyItem = '{ items(count: 9) { value } }';
      expect(await findings(everyItem)).toMatchObject([{ subject: 'Item.value' }]);
      expect(await findings('{ item(id: 7) { value } }')).toEqual([]);
      expect(await findings(everyItem)).toEqual([nPlusOne('Item.value', '5 times', 'loader', 'wrapped')]);
    });

    test('inside a wrapper, and after a query that the items share', async () => {
      const timed =
        (resolver) =>
        async (...call) =>
          ({ result: await resolver(...call) }).result;
      const value = timed(async ({ id }, _, context) => {
        context.viewer ??= query(1);
        await context.viewer;
        await context.loaders.row.load(id);
        return query(id); // in wrapper
      });
      expect(await app({ Item: { value } }).findings()).toEqual([
        nPlusOne('Item.value', '6 times', 'loader', 'in wrapper'),
      ]);
    });

    test('a list of queries', async () => {
      const values = () => range(6).map(query); // list
      expect(await app({ Query: { values } }).findings('{ values }')).toEqual([
        nPlusOne('Query.values', '6 times', 'loader', 'list'),
      ]);
    });

    test.each([
      ['20 aliases', aliases(20, 'item'), 20],
      ['8 operations', operations(8), 8],
    ])('a direct query under %s', async (_, request, times) => {
      const item = ({ id }) => query(id).then(() => ({ id })); // direct
      expect(await app({ Query: { item: (_, args) => item(args) } }).findings(request)).toEqual([
        nPlusOne('Query.item', `${times} times in one request`, 'loader', 'direct'),
      ]);
    });

    test.each([true, false])('a DataLoader that is made in each call, with adopt: %s', async (adopt) => {
      const value = ({ id }) => new DataLoader(echo).load(id); // new loader
      expect(await app({ Item: { value }, adopt }).findings()).toEqual([
        nPlusOne('Item.value', 'new DataLoader for each of 6 calls', 'in your context factory', 'new loader'),
      ]);
    });

    test.each([
      [list, 6],
      [operations(4), 4],
    ])('a batchResolver that is made in each call', async (request, times) => {
      const value = (...call) => batchResolver((items) => echo(items.map(({ id }) => id)))(...call); // new resolver
      expect(await app({ Item: { value } }).findings(request)).toEqual([
        nPlusOne('Item.value', `batchResolver anew ${times} times`, 'at module level', 'new resolver'),
      ]);
    });

    test.each([
      ['a DataLoader', (context) => context.loaders.row],
      [
        'a definition',
        (
          (definition) => (context) =>
            getLoader(context, definition)
        )(batchLoader(echo)),
      ],
      [
        'a global loader',
        (
          (definition) => (context) =>
            getLoader(context, definition)
        )(globalLoader(batchLoader(echo, { cache: false }))),
      ],
    ])('loads from %s that are awaited in a loop', async (_, loaderOf) => {
      async function values(_, __, context) {
        const all = [];
        for (const id of range(30)) all.push(await loaderOf(context).load(id)); // loop
        return all;
      }
      expect(await app({ Query: { values } }).findings('{ values }')).toEqual([
        nPlusOne('Query.values', 'awaited 30 loads', 'loadMany', 'loop'),
      ]);
    });
  });

  test('a loader of another copy of dataloader is uncoordinated, until its class is listed', async () => {
    const Copy = otherCopy();
    const setting = {
      extend: () => ({ loaders: { row: new Copy(echo, { batch: false }) } }),
      Item: { value: ({ id }, _, { loaders }) => loaders.row.load(id) }, // copy
    };
    expect(await app(setting).findings()).toEqual([
      {
        kind: 'UNCOORDINATED_LOADER',
        subject: 'echo',
        message: expect.stringContaining('Item.value'),
        remedy: expect.stringContaining('another copy'),
        location: at('copy'),
      },
    ]);
    expect(await app({ ...setting, adopt: [Copy] }).findings()).toEqual([]);
  });

  test('operations that each call their own copy of a loader are told to merge its function', async () => {
    const setting = {
      extend: () => ({ sources: { row: new DataLoader((ids) => io(30, ids)) } }),
      Item: { value: ({ id }, _, { sources }) => sources.row.load(id) }, // own copy
    };
    expect(await app({ ...setting, share: [] }).findings(operations(3))).toEqual([
      {
        kind: 'UNSHARED_LOADER',
        subject: 'sources.row',
        message: '3 operations of one request each called their own copy of "sources.row", for Item.value.',
        remedy: expect.stringContaining('queue.merge'),
        location: at('own copy'),
      },
    ]);
    expect(await app({ ...setting, share: ['sources'] }).findings(operations(3))).toEqual([]);
    const partitionBy = ({ params }) => params.query;
    expect(await app({ ...setting, share: ['sources'], partitionBy }).findings(operations(3))).toEqual([]);
  });

  test('loaders that a framework keeps to itself are named after the field that loads from them', async () => {
    const [first, second] = range(2).map(() => new DataLoader((ids) => echo(ids)));
    const { findings, recorder } = app({
      Item: { value: ({ id }) => first.load(id).then(() => second.load(id)) },
    });
    expect(await findings()).toEqual([]);
    expect(recorder.batches.map(({ loader }) => loader)).toEqual([
      'DataLoader of Item.value',
      'DataLoader of Item.value #2',
    ]);
  });

  describe('there is no finding for', () => {
    const perKey = cacheLoader((id) => io(id, id));
    const lazily = ({ kept }, key) => kept.get(key) ?? kept.set(key, new DataLoader(echo)).get(key);
    test.each([
      [
        'a batch resolver',
        { Item: { value: batchResolver((items) => echo(items.map(({ id }) => id))) } },
        list,
      ],
      [
        'a query that the items of each operation share',
        { extend: () => ({ viewer: io(9, 1) }), share: [], Item: { value: (_, __, { viewer }) => viewer } },
        range(3).map(() => '{ items(count: 3) { value } }'),
      ],
      [
        'a tree that is loaded level by level',
        {
          Query: {
            async values(_, __, { loaders }) {
              let ids = [1];
              for (const _ of range(7))
                ids = (await loaders.row.loadMany(ids)).flatMap((id) => [2 * id, 2 * id + 1]);
              return ids;
            },
          },
        },
        '{ values }',
      ],
      [
        'a cacheLoader',
        { Item: { value: ({ id }, _, context) => getLoader(context, perKey).load(id) } },
        list,
      ],
      [
        'a list of loads',
        { Query: { values: (_, __, { loaders }) => range(9).map((id) => loaders.row.load(id)) } },
        '{ values }',
      ],
      [
        'a short chain',
        {
          Item: {
            value: async ({ id }, _, { loaders: { row } }) =>
              row.load(10 + (await row.load(10 + (await row.load(id))))),
          },
        },
        list,
      ],
      [
        'a loop over keys that are cached',
        {
          Query: {
            async values(_, __, { loaders: { row } }) {
              const ids = await row.loadMany(range(9));
              for (const id of ids) await row.load(id);
              return ids;
            },
          },
        },
        '{ values }',
      ],
      [
        'loaders that are made on first use, by language',
        {
          extend: () => ({ kept: new Map() }),
          share: [],
          Item: { value: ({ id }, _, context) => lazily(context, id % 4).load(id) },
        },
        '{ items(count: 12) { value } }',
      ],
      [
        'a loader on the context for each type of item',
        {
          extend: () => ({
            loaders: Object.fromEntries(range(6).map((id) => [`type${id}`, new DataLoader(echo)])),
          }),
          Item: { value: ({ id }, _, { loaders }) => loaders[`type${id}`].load(id) },
        },
        list,
      ],
      [
        'the writes of a mutation',
        { Mutation: { item: (_, args) => io(1, args) } },
        `mutation ${aliases(6, 'item')}`,
      ],
      [
        'the loaders of batched mutations',
        { Mutation: { item: (_, args) => io(1, args) } },
        operations(4).map((query) => `mutation ${query}`),
      ],
    ])('%s', async (_, setting, request) => {
      expect(await app(setting).findings(request)).toEqual([]);
    });
  });

  test('assertNoFindings fails on an N+1 that uses no loader, and lists it once', async () => {
    const { post, recorder } = app({ Item: { value: ({ id }) => io(id, id) } });
    await post('{ items { id } }');
    recorder.assertNoFindings();
    for (const _ of range(2)) await post(list);
    expect(() => recorder.assertNoFindings()).toThrow(
      /^Expected no findings, but there was 1:\nN_PLUS_ONE: Item.value .*\n {2}Move .*\n {2}at __tests__\/observability\/findings.test.ts:\d+:\d+$/,
    );
  });

  test("a client's report has the same finding, without the server's paths", async () => {
    const { post, recorder } = app({
      Item: { value: ({ id }) => new DataLoader(echo).load(id) },
      report: true,
    });
    const { findings } = (await post(list)).extensions.batching;
    expect(findings).toEqual([{ ...recorder.findings[0], location: undefined }]);
  });
});
