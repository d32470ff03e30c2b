import { envelop, useEngine, useSchema } from '@envelop/core';
import DataLoader from 'dataloader';
import {
  batchLoader,
  batchResolver,
  connectionResolver,
  connectionTypeDefs,
  fieldResult,
  getLoader,
  getLocalContext,
  groupLoader,
  lookAhead,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { testLoader } from 'envelop-batch-dispatch/testing';
import * as graphql from 'graphql';
import { createSchema } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import { io, range } from '../support/io.js';
import { errorAt, server, strategies } from '../support/server.js';

const items = range(3).map((id) => ({ id }));
const noted = (data, message = 'note') =>
  fieldResult({ data, errors: [new graphql.GraphQLError(message)], localContext: message });

describe.each(strategies)('%s', (strategy) => {
  describe('the arguments of a batchResolver', () => {
    class Secret {
      #text;
      constructor(text) {
        this.#text = text;
      }
      reveal() {
        return this.#text;
      }
    }
    const scalar = (name, parseValue) =>
      new graphql.GraphQLScalarType({ name, parseValue, serialize: () => '***' });
    function app(wrap = (resolve) => resolve) {
      const calls = [];
      const echo = batchResolver((parents, { url, secret, where }) => {
        calls.push(parents.map(({ id }) => id));
        return parents.map(() => url?.href ?? (secret ?? where.secrets?.[0])?.reveal() ?? 'filtered');
      });
      const { post } = server({
        strategy,
        typeDefs: `scalar URL scalar Secret input Where { and: [Where] secrets: [Secret] }
          type Query { items(ids: [Int]): [Item] } type Item { echo(url: URL, secret: Secret, where: Where): String }`,
        resolvers: {
          URL: scalar('URL', (text) => new URL(text)),
          Secret: scalar('Secret', (text) => new Secret(text)),
          Query: { items: (_, { ids }) => ids.map((id) => items[id - 1]) },
          Item: { echo: wrap(echo) },
        },
      });
      const echoes = async (operations) =>
        (await post(operations)).map(({ data, errors }) => errors ?? data.items.map((item) => item.echo));
      return { echoes, calls };
    }
    const nested = (depth) => range(depth).reduce((inner) => ({ and: [inner] }), {});

    test.each([
      ['a URL', 'url', 'URL', 'a:b', 'a:b'],
      ['an instance with private state', 'secret', 'Secret', 's', 's'],
      ['such an instance inside an input', 'where', 'Where', { secrets: ['s'] }, 's'],
      ['a filter 100 deep', 'where', 'Where', nested(100), 'filtered'],
    ])('%s makes one call, as a literal or a variable', async (_, name, type, value, echo) => {
      const { echoes, calls } = app();
      const literal = JSON.stringify(value).replace(/"(\w+)":/g, '$1:');
      expect(
        await echoes([
          `{ items(ids: [1, 2]) { echo(${name}: ${literal}) } }`,
          { query: `query ($v: ${type}) { items(ids: [3]) { echo(${name}: $v) } }`, variables: { v: value } },
        ]),
      ).toEqual([[echo, echo], [echo]]);
      expect(calls).toEqual([[1, 2, 3]]);
    });

    test('instances that differ only in private state are never mixed', async () => {
      expect(
        await app().echoes(['a', 'b'].map((text) => `{ items(ids: [1]) { echo(secret: "${text}") } }`)),
      ).toEqual([['a'], ['b']]);
    });

    test('arguments that a middleware sets for each parent are never mixed', async () => {
      const { echoes } = app(
        (resolve) =>
          (parent, _, ...rest) =>
            resolve(parent, { secret: new Secret(`s${parent.id}`) }, ...rest),
      );
      expect(await echoes(['{ items(ids: [1, 2]) { echo } }'])).toEqual([['s1', 's2']]);
    });
  });

  describe("a batchResolver's local contexts", () => {
    function app(fn) {
      const resolve = jest.fn(fn);
      const { post } = server({
        strategy,
        typeDefs: 'type Query { item(local: String): Item } type Item { seen: String }',
        resolvers: {
          Query: { item: (_, { local }) => fieldResult({ data: items[0], localContext: local }) },
          Item: { seen: batchResolver(resolve) },
        },
      });
      const seen = async () =>
        (await post(['a', 'b'].map((local) => `{ item(local: "${local}") { seen } }`))).map(
          ({ data }) => data.item.seen,
        );
      return { seen, sizes: () => resolve.mock.calls.map(([parents]) => parents.length) };
    }

    test('one parent under two gets the answer for each', async () => {
      const { seen, sizes } = app((_, __, { localContexts }) => localContexts);
      expect([await seen(), await seen()]).toEqual(range(2).map(() => ['a', 'b']));
      expect(sizes()).toEqual([1, 1, 2]);
    });

    test('a function that does not read them gets each parent once', async () => {
      const { seen, sizes } = app((parents) => parents.map(() => 'x'));
      expect([await seen(), sizes()]).toEqual([['x', 'x'], [1]]);
    });
  });

  describe('a connection', () => {
    const sdl = `type Query { items: [Item] } type Item { rows(first: Int, after: String, tag: String): RowConnection }
      type Row { n: Int local: String } extend type RowConnection { about: String }`;
    const app = (fetch, options) =>
      server({
        strategy,
        typeDefs: [sdl, connectionTypeDefs(sdl)],
        resolvers: {
          Query: { items: () => items.map((data) => fieldResult({ data, localContext: `of ${data.id}` })) },
          Item: { rows: connectionResolver(fetch, { cursorOf: ({ n }) => n, ...options }) },
          Row: { local: (_, __, ___, info) => getLocalContext(info) },
          RowConnection: {
            about: (connection) =>
              `${connection.parent.id} ${connection.args.tag} ${Object.keys(connection)}`,
          },
        },
        yoga: { maskedErrors: true },
      }).post;
    const ownRow = (parents) => parents.map(({ id }) => [{ n: id }]);

    test('knows its parent and arguments, without listing them', async () => {
      expect(await app(ownRow)('{ items { rows(tag: "t") { about } } }')).toEqual({
        data: { items: items.map(({ id }) => ({ rows: { about: `${id} t edges,pageInfo` } })) },
      });
    });

    test('reads local contexts, returns field results, and fails by parent', async () => {
      const fetch = (_, __, { localContexts }) => [
        noted([{ n: 1 }], localContexts[0].toUpperCase()),
        [{}],
        io(1, [{ n: 3 }]),
      ];
      expect(await app(fetch)('{ items { rows { edges { node { local } } } } }')).toEqual({
        data: {
          items: [
            { edges: [{ node: { local: 'OF 1' } }] },
            null,
            { edges: [{ node: { local: 'of 3' } }] },
          ].map((rows) => ({ rows })),
        },
        errors: [errorAt(['items', 1, 'rows'], 'Unexpected error.'), errorAt(['items', 0, 'rows'], 'OF 1')],
      });
    });

    const cursor = Buffer.from('[1,1]').toString('base64url');
    const cursorEncoder = { encode: (text) => `x${text}`, decode: (text) => /^x(.*)/.exec(text)[1] };
    test.each([
      ['isPosition throws', { isPosition: ([n]) => n > 0 }, cursor, false],
      ['isPosition refuses the arguments', { isPosition: (_, { tag }) => tag === 'other' }, cursor, false],
      ['isPosition accepts them', { isPosition: (_, { tag }) => tag === 't' }, cursor, true],
      ['decode throws', { cursorEncoder }, cursor, false],
      ['decode accepts it', { cursorEncoder }, `x${cursor}`, true],
    ])('takes or refuses a cursor when %s', async (_, options, after, isTaken) => {
      const { data, errors } = await app(
        ownRow,
        options,
      )(`{ items { rows(tag: "t", after: "${after}") { pageInfo { endCursor } } } }`);
      expect([data.items[0].rows?.pageInfo.endCursor, errors?.[0].extensions.code]).toEqual(
        isTaken ? [after, undefined] : [undefined, 'BAD_USER_INPUT'],
      );
    });
  });

  describe('a fieldResult', () => {
    const app = (list, options) =>
      server({
        strategy,
        typeDefs: 'type Query { list: [[Item]] } type Item { id: Int local: String }',
        resolvers: { Query: { list }, Item: { local: (_, __, ___, info) => getLocalContext(info) } },
        ...options,
      }).post('{ list { id local } }');
    const row = () => [{ id: 1 }, noted({ id: 2 })];
    function* generate(values) {
      yield* values;
    }
    async function* generateLater(values) {
      yield* await io(1, values);
    }

    test.each([
      ['a nested list', () => [row()]],
      ['a Set', () => new Set([new Set(row())])],
      ['a generator', () => generate([generate(row())])],
      ['an async generator', () => generateLater([row()])],
      ['promises in a nested list', () => io(1, [row().map((item) => io(1, item))])],
    ])('inside %s is unwrapped', async (_, list) => {
      expect(await app(list)).toEqual({
        data: {
          list: [
            [
              { id: 1, local: null },
              { id: 2, local: 'note' },
            ],
          ],
        },
        errors: [errorAt(['list', 0, 1], 'note')],
      });
    });

    test.each([
      ["a loader's promised values", { subject: batchLoader(() => [io(1, [[noted({})]])]) }],
      ["a group's rows", { subject: groupLoader(() => new Map([[1, [[noted({})]]]])) }],
      ["an app's DataLoader", () => ({ subject: new DataLoader(async () => [[[noted({})]]]) })],
    ])('among %s is refused by name', async (_, loaders) => {
      const { errors } = await app((_, __, context) => context.loaders.subject.load(1), { loaders });
      expect(errors).toEqual(
        ['id', 'local'].map((field) =>
          errorAt(['list', 0, 0, field], expect.stringContaining('got a fieldResult as its parent')),
        ),
      );
    });

    (graphql.versionInfo.major >= 17 ? test : test.skip)(
      "keeps its errors in graphql 17's incremental results",
      async () => {
        const schema = createSchema({
          typeDefs:
            'directive @defer(if: Boolean! = true, label: String) on INLINE_FRAGMENT type Query { now: Int later: Int }',
          resolvers: {
            Query: { now: () => noted(1, 'now'), later: () => io(5).then(() => noted(2, 'later')) },
          },
        });
        const engine = useEngine({ ...graphql, execute: graphql.experimentalExecuteIncrementally });
        const { execute } = envelop({
          plugins: [engine, useSchema(schema), useBatchDispatch({ strategy })],
        })();
        const { initialResult, subsequentResults } = await execute({
          schema,
          document: graphql.parse('{ now ... @defer { later } }'),
          contextValue: {},
        });
        const errors = [initialResult.errors];
        for await (const payload of subsequentResults) errors.push(payload.errors);
        expect(errors).toEqual(['now', 'later'].map((name) => [errorAt([name], name)]));
      },
    );
  });

  describe('a loader defined in place', () => {
    const app = (value) =>
      server({
        strategy,
        report: true,
        typeDefs: 'type Query { items(first: Int): [Item] } type Item { value: Int other: Int }',
        resolvers: {
          Query: { items: (_, { first }) => range(first).map((id) => ({ id, first })) },
          Item: { value, other: value },
        },
      });
    const values = (count) => ({ items: range(count).map((value) => ({ value })) });

    test("takes a 'standard' policy's capacity from the first argument", async () => {
      const fetch = jest.fn((ids) => ids);
      const define = jest.fn((capacity) =>
        batchLoader(fetch, { dispatch: { policy: 'standard', capacity, timeoutMs: 60_000 } }),
      );
      const { post, events } = app(({ id, first }, _, context) =>
        io(id).then(() => getLoader(context, 'page', () => define(first)).load(id)),
      );
      for (const first of [3, 5])
        expect((await post(`{ items(first: ${first}) { value } }`)).data).toEqual(values(first));
      expect(fetch.mock.calls.map(([ids]) => ids)).toEqual([range(3), range(5)]);
      expect(events).toMatchObject(range(2).map(() => ({ loader: 'page', reason: 'capacity' })));
      expect(define).toHaveBeenCalledTimes(2);
    });

    test.each([
      [
        'without a name',
        (context) =>
          getLoader(
            context,
            batchLoader((ids) => ids),
          ),
      ],
      [
        'under a name of its own',
        (context, id) => getLoader(context, `page ${id}`, () => batchLoader((ids) => ids)),
      ],
    ])('for every item, %s, is named as an N+1', async (_, loaderOf) => {
      const { data, extensions } = await app(({ id }, _, context) => loaderOf(context, id).load(id)).post(
        '{ items(first: 4) { value } }',
      );
      expect(data).toEqual(values(4));
      expect(extensions.batching.findings).toMatchObject([
        { kind: 'N_PLUS_ONE', subject: 'Item.value', message: expect.stringContaining('anew 4 times') },
      ]);
    });

    test('two anonymous definitions have an entry each in the report, and no finding', async () => {
      const [value, other] = range(2).map(() => batchLoader((ids) => ids));
      const { post } = app(({ id }, _, context, { fieldName }) =>
        getLoader(context, { value, other }[fieldName]).load(id),
      );
      const { loaders, findings } = (await post('{ items(first: 2) { value other } }')).extensions.batching;
      expect([Object.keys(loaders), findings]).toEqual([['batchLoader', 'batchLoader #2'], []]);
    });

    test('whose function returns no definition is named', async () => {
      const { errors } = await app((_, __, context) =>
        getLoader(context, 'page', () => new DataLoader(String)),
      ).post('{ items(first: 1) { value } }');
      expect(errors[0].message).toContain(`getLoader's function for "page" needs a definition`);
    });
  });
});

test("cacheMap makes each instance's cache", async () => {
  const maps = [];
  const definition = batchLoader((ids) => ids, {
    cacheMap: () => maps[maps.push(new LRUCache({ max: 2 })) - 1],
  });
  for (const _ of range(2)) {
    const { loader, dispatch, batches } = testLoader(definition);
    for (const id of [1, 2, 2, 3, 1]) expect((await Promise.all([loader.load(id), dispatch()]))[0]).toBe(id);
    expect(batches).toEqual([[1], [2], [3], [1]]);
  }
  expect(await Promise.all(maps.map((map) => map.get(3)))).toEqual([3, 3]);
  expect(() => batchLoader(String, { cacheMap: new Map() })).toThrow('a function that makes a map');
  expect(() => testLoader(batchLoader(String, { cacheMap: () => ({}) })).loader.load(1)).toThrow(
    'get, set, delete and clear',
  );
});

describe('lookAhead', () => {
  async function ask(query, question, variableValues) {
    let answer: unknown;
    const post = (_, __, ___, info) => {
      answer = question(lookAhead(info));
      return { title: 'T' };
    };
    const schema = createSchema({
      typeDefs:
        'type Query { post: Post } type Post { id: ID title: String notes(first: Int!, tag: String): [Note!] } type Note { id: ID! text: String }',
      resolvers: { Query: { post } },
    });
    const result = await graphql.graphql({ schema, source: query, variableValues });
    return { answer, result };
  }
  const query = '{ post { title id notes(first: 1) { id text } } }';

  test.each([
    [['?d'], ['id']],
    [['t???', 'n?tes/t???'], ['notes/text']],
    [
      ['**/id', 'id', 'title'],
      ['title', 'id', 'notes/id'],
    ],
  ])('getFields(...%j) gives each match once, in order', async (globs, paths) => {
    expect(
      (await ask(query, (selection) => selection.getFields(...globs).map(({ path }) => path))).answer,
    ).toEqual(paths);
  });

  test('a field has its type and its parent, also where that did not match', async () => {
    const { answer } = await ask(query, (selection) => [
      selection.getFields('notes/id')[0],
      selection.getFields('notes')[0].selection.getFields('id')[0],
    ]);
    for (const { type, parent } of answer)
      expect([`${type}`, parent.name, `${parent.type}`, parent.parent]).toEqual([
        'ID!',
        'notes',
        '[Note!]',
        undefined,
      ]);
  });

  test("a null for a child's required argument fails only the child", async () => {
    const source = 'query ($n: Int = 1) { post { title notes(first: $n, tag: "t") { id } } }';
    expect(await ask(source, (selection) => selection.getFields('notes')[0].args, { n: null })).toEqual({
      answer: { tag: 't' },
      result: {
        data: { post: { title: 'T', notes: null } },
        errors: [errorAt(['post', 'notes'], expect.stringContaining('first'))],
      },
    });
  });
});
