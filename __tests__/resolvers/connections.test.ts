import { connectionResolver, connectionTypeDefs } from 'envelop-batch-dispatch';
import { buildSchema, parse } from 'graphql';
import { io, range } from '../support/io.js';
import { server, strategies } from '../support/server.js';

const typeDefs = `
  type Query { shelves(count: Int): [Shelf] }
  type Shelf { books(first: Int, after: String, last: Int, before: String): BookConnection }
  type Book { n: Int }`;
const books = range(7).map((n) => ({ n }));
const cursorOf = (n) => Buffer.from(`[1,${n}]`).toString('base64url');

describe.each(strategies)('%s', (strategy) => {
  function app(options, fetch) {
    const calls = [];
    function pageOfEach(shelves, { after = 0, before = 99, direction, limit }) {
      calls.push(shelves.length);
      const rows = books.filter(({ n }) => n > after && n < before);
      return io(
        1,
        shelves.map(() => (direction === 'forward' ? rows : rows.toReversed()).slice(0, limit)),
      );
    }
    const resolver = connectionResolver(fetch ?? pageOfEach, {
      cursorOf: ({ n }) => n,
      defaultPageSize: 3,
      maxPageSize: 10,
      ...options,
    });
    const { post } = server({
      strategy,
      typeDefs: [typeDefs, connectionTypeDefs(typeDefs)],
      resolvers: {
        Query: { shelves: (_, { count }) => range(count).map((id) => ({ id })) },
        Shelf: { books: resolver },
      },
      yoga: { maskedErrors: !fetch },
    });
    const query = `query ($count: Int = 1, $first: Int, $after: String, $last: Int, $before: String) {
      shelves(count: $count) { books(first: $first, after: $after, last: $last, before: $before) {
        edges { cursor node { n } } pageInfo { hasPreviousPage hasNextPage startCursor endCursor }
      } } }`;
    return { calls, post: (...pages) => post(pages.map((variables) => ({ query, variables }))) };
  }
  const connection = (ns, hasPreviousPage, hasNextPage) => ({
    books: {
      edges: ns.map((n) => ({ cursor: cursorOf(n), node: { n } })),
      pageInfo: {
        hasPreviousPage,
        hasNextPage,
        startCursor: ns.length ? cursorOf(ns[0]) : null,
        endCursor: ns.length ? cursorOf(ns.at(-1)) : null,
      },
    },
  });

  test.each([
    [{}, [1, 2, 3], false, true],
    [{ first: null, after: null }, [1, 2, 3], false, true],
    [{ first: 7 }, range(7), false, false],
    [{ first: 0 }, [], false, true],
    [{ first: 2, after: cursorOf(4) }, [5, 6], false, true],
    [{ first: 2, after: cursorOf(7) }, [], false, false],
    [{ last: 2 }, [6, 7], true, false],
    [{ last: 0 }, [], true, false],
    [{ before: cursorOf(6) }, [3, 4, 5], true, false],
    [{ last: 5, before: cursorOf(3) }, [1, 2], false, false],
    [{ first: 9, after: cursorOf(2), before: cursorOf(5) }, [3, 4], false, false],
    [{ first: 4, last: 2 }, [3, 4], true, true],
    [{ first: 2, last: 4 }, [1, 2], true, true],
  ])('%j gives %j', async (variables, ...page) => {
    expect(await app().post(variables)).toEqual([{ data: { shelves: [connection(...page)] } }]);
  });

  test('hundreds of parents in two operations get their pages from one call', async () => {
    const { post, calls } = app();
    const result = { data: { shelves: range(200).map(() => connection([1, 2], false, true)) } };
    expect(await post({ count: 200, first: 2 }, { count: 200, first: 2 })).toEqual([result, result]);
    expect(calls).toEqual([400]);
  });

  test.each([
    [{ first: -1 }, 'Argument "first" must be between 0 and 10, but is -1.'],
    [{ last: 11 }, 'Argument "last" must be between 0 and 10, but is 11.'],
    ...[
      '',
      'nonsense',
      `${cursorOf(1)}!`,
      cursorOf('"text"'),
      cursorOf('["Map",1]'),
      Buffer.from('[2,1]').toString('base64url'),
    ].map((after) => [
      { after },
      'Argument "after" is not a cursor of this connection. Use one that it returned.',
    ]),
  ])('%j is a client error that masking lets through', async (variables, message) => {
    const { post, calls } = app({ isPosition: Number.isInteger });
    const [result] = await post(variables);
    expect(result).toMatchObject({
      data: { shelves: [{ books: null }] },
      errors: [{ message, extensions: { code: 'BAD_USER_INPUT' } }],
    });
    expect(calls).toEqual([]);
  });

  test('a cursor of format 1 opens, with its dates and bigints', async () => {
    const position = [new Date(5), 2n ** 64n, null, { id: 'é' }];
    const stored = Buffer.from(
      '[1,["Array",[["Date",5],["bigint","18446744073709551616"],null,{"id":"é"}]]]',
    ).toString('base64url');
    const fetch = jest.fn(() => [[{ n: 1 }]]);
    const [{ data }] = await app({ cursorOf: () => position }, fetch).post({ after: stored });
    expect(fetch.mock.calls[0][1].after).toEqual(position);
    expect(data.shelves[0].books.pageInfo.endCursor).toBe(stored);
  });

  test('a Map may leave a parent out or fail it, and a wrong result is named', async () => {
    const [result] = await app(
      {},
      ([a, b]) =>
        new Map([
          [a, new Error('locked')],
          [b, 5],
        ]),
    ).post({ count: 3 });
    expect(result.data.shelves).toEqual([{ books: null }, { books: null }, connection([], false, false)]);
    expect(result.errors.map(({ message }) => message)).toEqual([
      'locked',
      'Loader "Shelf.books" must return an array of rows for each parent, but one is a number.',
    ]);
  });

  test('a cursorOf that gives nothing is named', async () => {
    const [{ errors }] = await app({ cursorOf: () => undefined }, () => [books]).post({});
    expect(errors[0].message).toBe('Loader "Shelf.books" cannot use what cursorOf gave: it is undefined.');
  });
});

describe('connectionTypeDefs', () => {
  const made = (sdl) => [...connectionTypeDefs(sdl).matchAll(/^type (\w+)/gm)].map(([, name]) => name);

  test('adds only what is used and lacking', () => {
    expect(made(typeDefs)).toEqual(['BookConnection', 'BookEdge', 'PageInfo']);
    expect(made([parse(typeDefs), 'type BookEdge { node: Book } type PageInfo { a: Int }'])).toEqual([
      'BookConnection',
    ]);
    expect(made('type Query { db: DbConnection } type DbConnection { url: String }')).toEqual([]);
  });

  test('its types can be extended', () => {
    const sdl = `${typeDefs} extend type BookConnection { total: Int }`;
    const fields = buildSchema(sdl + connectionTypeDefs(sdl))
      .getType('BookConnection')
      .getFields();
    expect(Object.values(fields).map(({ name, type }) => `${name}: ${type}`)).toEqual([
      'edges: [BookEdge!]!',
      'pageInfo: PageInfo!',
      'total: Int',
    ]);
  });

  test('says which node type is missing', () => {
    expect(() => connectionTypeDefs('type Query { a: GhostConnection }')).toThrow('needs a type Ghost');
  });
});
