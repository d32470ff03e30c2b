import { batchResolver, projectionLoader } from 'envelop-batch-dispatch';
import { testLoader } from 'envelop-batch-dispatch/testing';
import { graphql } from 'graphql';
import { createSchema } from 'graphql-yoga';
import { io, range } from '../support/io.js';
import { errorAt, server, strategies } from '../support/server.js';

const users = range(4, 0).map((id) => ({ id }));
const typeDefs = `
  input Filter { a: Int b: Int }
  type Query { users(ids: [Int]): [User] total: Int }
  type User { id: Int posts(filter: Filter): [Post] }
  type Post { id: Int title: String author: User }`;
const Query = {
  users: (_, { ids }) =>
    io(
      ids[0],
      ids.map((id) => users[id]),
    ),
};

describe.each(strategies)('%s', (strategy) => {
  function app(fn, options) {
    const calls = [];
    const posts = batchResolver((parents, args, env) => {
      calls.push([parents.map(({ id }) => id), { ...args.filter }, env.selection.fieldNames]);
      return fn(parents, args);
    }, options);
    return { calls, ...server({ strategy, typeDefs, resolvers: { Query, User: { posts } } }) };
  }
  const postsOf = (parents, { filter }) =>
    io(
      2,
      parents.map(({ id }) => [{ id: id + (filter?.a ?? 0), title: 'T' }]),
    );

  test('one call serves all aliases and operations, with each parent once and the selections merged', async () => {
    const { post, calls } = app(postsOf);
    expect(
      await post([
        '{ users(ids: [1, 2]) { posts { id } again: posts { id } } }',
        '{ users(ids: [3, 2]) { posts { title } } }',
      ]),
    ).toEqual([
      { data: { users: [1, 2].map((id) => ({ posts: [{ id }], again: [{ id }] })) } },
      { data: { users: [3, 2].map(() => ({ posts: [{ title: 'T' }] })) } },
    ]);
    expect(calls).toEqual([[[1, 2, 3], {}, ['id', 'title']]]);
  });

  test('distinct arguments are never mixed, and equal ones always are', async () => {
    const { post, calls } = app(postsOf);
    const query = 'query ($f: Filter) { users(ids: [2]) { posts(filter: $f) { id } } }';
    expect(
      await post([
        '{ users(ids: [1]) { x: posts(filter: { a: 10, b: 1 }) { id } y: posts(filter: { a: 20 }) { id } } }',
        { query, variables: { f: { b: 1, a: 10 } } },
      ]),
    ).toEqual([
      { data: { users: [{ x: [{ id: 11 }], y: [{ id: 21 }] }] } },
      { data: { users: [{ posts: [{ id: 12 }] }] } },
    ]);
    expect(calls).toEqual([
      [[1, 2], { a: 10, b: 1 }, ['id']],
      [[1], { a: 20 }, ['id']],
    ]);
  });

  test('a parent met again in a later wave is fetched again, for its new selection', async () => {
    const { post, calls } = app((parents) => parents.map((author) => [{ title: 'T', author }]));
    expect(await post('{ users(ids: [1]) { posts { author { posts { title } } } } }')).toEqual({
      data: { users: [{ posts: [{ author: { posts: [{ title: 'T' }] } }] }] },
    });
    expect(calls).toEqual([
      [[1], {}, ['author']],
      [[1], {}, ['title']],
    ]);
  });

  test('a Map may leave a parent out, and an Error fails one parent', async () => {
    const { post } = app(
      ([a, b]) =>
        new Map([
          [b, new Error('private')],
          [a, [{ id: 1 }]],
        ]),
    );
    expect(await post('{ users(ids: [1, 2, 3]) { posts { id } } }')).toEqual({
      data: { users: [{ posts: [{ id: 1 }] }, { posts: null }, { posts: null }] },
      errors: [errorAt(['users', 1, 'posts'], 'private')],
    });
  });

  test('maxBatchSize applies', async () => {
    const { post, calls } = app(postsOf, { maxBatchSize: 2 });
    expect(await post([1, 2, 3].map((id) => `{ users(ids: [${id}]) { posts { id } } }`))).toEqual(
      [1, 2, 3].map((id) => ({ data: { users: [{ posts: [{ id }] }] } })),
    );
    expect(calls.map(([ids]) => ids)).toEqual([[1, 2], [3]]);
  });

  test.each([
    [() => [], 'Loader "User.posts" must return an array of 1, one value per parent'],
    [() => new Map([[1, []]]), 'Use the parent objects, not ids'],
  ])('a wrong result is named (%#)', async (fn, message) => {
    expect(await app(fn).post('{ users(ids: [1]) { posts { id } } }')).toEqual({
      data: { users: [{ posts: null }] },
      errors: [errorAt(['users', 0, 'posts'], expect.stringContaining(message))],
    });
  });

  test('a root field, which has no parent, is called once for all operations', async () => {
    const count = jest.fn((parents) => parents.map(() => 4));
    const { post } = server({ strategy, typeDefs, resolvers: { Query: { total: batchResolver(count) } } });
    expect(await post(['{ total }', '{ total }'])).toEqual([{ data: { total: 4 } }, { data: { total: 4 } }]);
    expect(count).toHaveBeenCalledTimes(1);
  });

  test('projectionLoader fetches the union for two operations', async () => {
    const calls = [];
    const row = { id: 1, title: 'T', body: 'B', secret: 'S' };
    const fetch = (ids, { fields }) => {
      calls.push([ids, fields]);
      return io(1, [Object.fromEntries(['id', ...fields].map((field) => [field, row[field]]))]);
    };
    const { post } = server({
      strategy,
      typeDefs: 'type Query { column(name: String): String }',
      resolvers: {
        Query: { column: async (_, { name }, { loaders }) => (await loaders.post.load('1', [name]))[name] },
      },
      loaders: { post: projectionLoader(fetch, { keyOf: ({ id }) => id }) },
    });
    expect(await post(['{ column(name: "title") }', '{ column(name: "body") }'])).toEqual([
      { data: { column: 'T' } },
      { data: { column: 'B' } },
    ]);
    expect(calls).toEqual([[['1'], ['title', 'body']]]);
  });
});

test('without the plugin, a batchResolver says how to add it', async () => {
  const schema = createSchema({ typeDefs, resolvers: { Query: { total: batchResolver(() => [1]) } } });
  const { errors } = await graphql({ schema, source: '{ total }' });
  expect(errors[0].message).toMatch(/batchResolver of Query\.total .* plugins: \[useBatchDispatch\(\)\]/);
});

describe('projectionLoader', () => {
  function harness() {
    const calls = [];
    const fetch = (ids, { fields }) => {
      calls.push(`${ids}:${fields}`);
      return io(2, new Map(ids.map((id) => [id, fields.join('')])));
    };
    const { loader, dispatch } = testLoader(projectionLoader(fetch));
    return {
      calls,
      loader,
      dispatch,
      load: (...call) => Promise.all([loader.load(...call), dispatch()]).then(([row]) => row),
    };
  }

  test('reuses a row only if it covers the fields', async () => {
    const { calls, load, loader } = harness();
    expect([
      await load(1, ['a', 'b']),
      await load(1, ['b']),
      await load(1, ['b', 'c']),
      await load(1, ['a']),
    ]).toEqual(['ab', 'ab', 'bc', 'ab']);
    loader.clear(1);
    await load(1, ['a']);
    expect(calls).toEqual(['1:a,b', '1:b,c', '1:a']);
  });

  test('does not add fields to a batch that has left', async () => {
    const { calls, load, loader } = harness();
    const first = load(1, ['a']);
    await io();
    expect(await Promise.all([first, loader.load(1, ['b']), loader.loadMany([1], ['a'])])).toEqual([
      'a',
      'b',
      ['a'],
    ]);
    expect(calls).toEqual(['1:a', '1:b']);
  });

  test('a primed row covers its own properties', async () => {
    const { calls, load, loader } = harness();
    loader.prime(1, { a: 1 }).prime(2, null).prime(3, 'row', ['a']);
    expect([await load(1, ['a']), await load(1, ['b']), await load(2, ['b']), await load(3, ['a'])]).toEqual([
      { a: 1 },
      'b',
      null,
      'row',
    ]);
    expect(calls).toEqual(['1:b']);
    expect(() => loader.load(1)).toThrow('needs an array of field names, but got undefined');
  });
});
