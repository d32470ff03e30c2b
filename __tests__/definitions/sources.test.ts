import {
  batchLoader,
  batchResolver,
  cacheLoader,
  connectionResolver,
  connectionTypeDefs,
  globalLoader,
  groupLoader,
  mappedLoader,
  projectionLoader,
} from 'envelop-batch-dispatch';
import { buildSchema } from 'graphql';
import { io, range } from '../support/io.js';
import { codesOf, cursorAt, paged, ways } from '../support/pages.js';
import { recipesOf } from '../support/recipes.js';
import { server, strategies } from '../support/server.js';

describe.each(strategies)('%s', (strategy) => {
  /** Runs `script` in a resolver with the definition's instance, and gives its outcome. */
  async function run(subject, script, options) {
    const { post } = server({
      strategy,
      loaders: { subject },
      typeDefs: 'scalar Any type Query { run: Any }',
      resolvers: { Query: { run: (_, __, { loaders }) => script(loaders.subject) } },
      ...options,
    });
    const { data, errors } = await post('{ run }');
    return errors?.[0].message ?? data.run;
  }

  describe('a function that returns an async iterable', () => {
    async function* rows(ids) {
      for (const id of ids) yield await io(1, { id });
    }
    const keyOf = ({ id }) => id;

    test.each([
      ['batchLoader', batchLoader(rows), { id: 2 }],
      [
        'mappedLoader, in a promise',
        mappedLoader(async (ids) => rows(ids.toReversed()), { keyOf }),
        { id: 2 },
      ],
      ['groupLoader', groupLoader(rows, { keyOf }), [{ id: 2 }]],
      ['projectionLoader', projectionLoader(rows, { keyOf }), { id: 2 }],
      ['globalLoader', globalLoader(batchLoader(rows, { cache: false })), { id: 2 }],
    ])('has its items collected: %s', async (_, subject, value) => {
      expect((await run(subject, (loader) => loader.loadMany([1, 2], ['id'])))[1]).toEqual(value);
    });

    test('fails its batch if it throws, and is a value like any other to a cacheLoader', async () => {
      async function* broken() {
        yield 1;
        throw new Error('cut off');
      }
      expect(await run(batchLoader(broken), (loader) => Promise.all([loader.load(1), loader.load(2)]))).toBe(
        'cut off',
      );
      const first = async (loader) => (await (await loader.load([7])).next()).value;
      expect(await run(cacheLoader(rows), first)).toEqual({ id: 7 });
    });

    test('serves batch resolvers and connections', async () => {
      const others = batchResolver(async function* (parents) {
        for (const { id } of parents) yield { totalCount: id };
      });
      async function* pages(parents) {
        for (const { id } of parents) yield [{ id }];
      }
      const { post } = paged(connectionResolver(pages, { cursorOf: keyOf }), {
        strategy,
        others,
        parents: [1, 2],
      });
      expect(
        (await post('{ parents { rows { nodes { id } } others { totalCount } } }')).data.parents,
      ).toEqual([1, 2].map((id) => ({ rows: { nodes: [{ id: `${id}` }] }, others: { totalCount: id } })));
    });
  });

  describe('batchScheduleFn', () => {
    let calls: unknown[];
    const echo = (ids) => calls.push(ids) && io(1, ids);
    beforeEach(() => {
      calls = [];
    });
    const staggered = (loader) => Promise.all(range(5).map((id) => io(id * 2).then(() => loader.load(id))));

    test.each([
      ['a definition', (definition) => definition],
      ['a global loader', globalLoader],
    ])('decides when the batches of %s leave, in place of the default policy', async (_, wrap) => {
      const batchScheduleFn = jest.fn((send) => io(5).then(send));
      const loaderDefaults = { dispatch: { policy: 'sozu', capacity: 1 } };
      expect(
        await run(wrap(batchLoader(echo, { batchScheduleFn, cache: false })), staggered, { loaderDefaults }),
      ).toEqual(range(5));
      expect([calls, batchScheduleFn.mock.calls.length]).toEqual([
        [
          [1, 2, 3],
          [4, 5],
        ],
        2,
      ]);
    });

    test('may call back at once, or twice', async () => {
      const batchScheduleFn = (send) => [send(), send()];
      expect(await run(batchLoader(echo, { batchScheduleFn }), (loader) => loader.loadMany([1, 2]))).toEqual([
        1, 2,
      ]);
      expect(calls).toEqual([[1, 2]]);
    });

    test('may forget its earlier callbacks', async () => {
      let latest: unknown;
      const batchScheduleFn = (send) => {
        latest = send;
        io(9).then(() => latest === send && send());
      };
      expect(await run(batchLoader(echo, { batchScheduleFn, maxBatchSize: 2 }), staggered)).toEqual(range(5));
      expect(calls).toEqual([[1, 2], [3, 4], [5]]);
    });

    test('that throws fails the load, and strands no key', async () => {
      const batchScheduleFn = () => JSON.parse('{');
      const script = async (loader) => [
        await (async () => loader.load(1))().catch(({ name }) => name),
        await loader.load(1),
      ];
      expect(await run(batchLoader(echo, { batchScheduleFn }), script)).toEqual(['SyntaxError', 1]);
    });
  });

  describe("the docs' REST source, which caps its pages", () => {
    const all = range(250).map((id) => ({ id }));
    const api = {
      posts: (_, { offset, limit }) =>
        io(1, { items: all.slice(offset, offset + Math.min(limit, 100)), total: 250 }),
    };
    const app = () => paged(recipesOf('docs/connections.md', { api })('rest').posts, { strategy });

    test.each(ways.flatMap((way) => [100, 50, 33].map((size) => [way, size])))(
      'is paged %s by %i',
      async (way, size) => {
        expect(await app().walk(way, size)).toEqual(range(250));
        expect(await app().walk(way, size, { after: cursorAt(9), before: cursorAt(210) })).toEqual(
          range(200, 11),
        );
      },
    );

    test('has its total, and refuses a position that is out of range', async () => {
      expect(await app().page({ first: 0 }, 'totalCount nodes { id }')).toEqual({
        totalCount: 250,
        nodes: [],
      });
      expect(codesOf(await app().ask({ after: cursorAt(3_000_000_000) }))).toEqual(['BAD_USER_INPUT']);
    });
  });

  test('a connection knows the field that made it', async () => {
    const rows = connectionResolver((parents) => parents.map(() => []), { cursorOf: String });
    const sdl =
      'type Query { a: RowConnection b: RowConnection } type Row { id: ID } extend type RowConnection { field: String }';
    const { post } = server({
      strategy,
      typeDefs: [sdl, connectionTypeDefs(sdl)],
      resolvers: { Query: { a: rows, b: rows } },
    });
    expect(await post('{ a { field } b { field } }')).toEqual({
      data: { a: { field: 'Query.a' }, b: { field: 'Query.b' } },
    });
  });
});

test('batchScheduleFn excludes dispatch', () => {
  expect(() => batchLoader(String, { batchScheduleFn: String, dispatch: { policy: 'whenIdle' } })).toThrow(
    'Set only one',
  );
});

test("connectionTypeDefs adds nodes of an own edge's type, and no field that the app adds itself", () => {
  const sdl = `type Query { a: FriendConnection } type User { id: ID } type FriendEdge { node: User cursor: String! }
    extend type FriendConnection { totalCount: Float }`;
  const fields = buildSchema(sdl + connectionTypeDefs(sdl, { nodes: true, totalCount: true }))
    .getType('FriendConnection')
    .getFields();
  expect([fields.nodes, fields.totalCount].map(({ type }) => String(type))).toEqual(['[User]!', 'Float']);
  expect(() => connectionTypeDefs(sdl, { total: true })).toThrow('unknown option "total"');
});
