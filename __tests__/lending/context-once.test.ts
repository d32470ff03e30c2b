import { batchLoader, getLoader } from 'envelop-batch-dispatch';
import { GraphQLError } from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { io, range } from '../support/io.js';
import { client, server, staggeredContext, strategies } from '../support/server.js';

const typeDefs = 'scalar JSON type Query { read: JSON } type Mutation { read: JSON }';
const reads = (...values) => values.map((read) => ({ data: { read } }));

describe.each(strategies)('%s', (strategy) => {
  const app = (sharedContext, read, options) => {
    const field = { read: (_, __, context) => read(context) };
    return server({
      strategy,
      typeDefs,
      resolvers: { Query: field, Mutation: field },
      sharedContext,
      ...options,
    });
  };
  function counting() {
    let runs = 0;
    return () => ({ run: ++runs });
  }

  test.each([
    ['sync', (make) => make],
    ['async', (make) => async () => io(3, make())],
  ])('a %s factory runs once for the queries of a request, and once for each mutation', async (_, wrap) => {
    const { post } = app(wrap(counting()), ({ run }) => run);
    expect(await post(['{ read }', 'mutation { read }', '{ read }', 'mutation { read }'])).toEqual(
      reads(1, 2, 1, 3),
    );
    const both = 'query Q { read } mutation M { read }';
    expect(await post(['Q', 'M', 'Q'].map((operationName) => ({ query: both, operationName })))).toEqual(
      reads(4, 5, 4),
    );
  });

  test('concurrent users and partitions never share one', async () => {
    let runs = 0;
    const factory = ({ request, tenant }) =>
      io(++runs % 4, { who: `${request.headers.get('user')}${tenant}` });
    const { post } = app(factory, ({ who }) => who, {
      context: staggeredContext((_, index) => ({ tenant: 'ab'[index % 2] })),
      partitionBy: ({ tenant }) => tenant,
    });
    const results = await Promise.all(
      range(20).map((user) =>
        post(
          range(4).map(() => '{ read }'),
          { headers: { user: String(user) } },
        ),
      ),
    );
    expect(results).toEqual(range(20).map((user) => reads(...[...'abab'].map((tenant) => user + tenant))));
    expect(runs).toBe(40);
  });

  const symbol = Symbol('member');
  test.each([
    ['returns its members', () => ({ [symbol]: 's' })],
    ['spreads its argument', (context) => ({ ...context, [symbol]: 's' })],
    ['writes to its argument', (context) => Object.assign(context, { [symbol]: 's' })],
  ])('when it %s, each operation gets them and keeps its own params', async (_, factory) => {
    const { post } = app(factory, (context) => `${context[symbol]} ${context.params.query}`);
    expect(await post(['query A { read }', 'query B { read }'])).toEqual(
      reads('s query A { read }', 's query B { read }'),
    );
  });

  test("it runs at the plugin's place among the context hooks", async () => {
    const adding = (name) => ({
      onContextBuilding: ({ context, extendContext }) => extendContext({ [name]: context.seen ?? name }),
    });
    const { post } = app(
      ({ early, late }) => ({ seen: `${early} ${late}` }),
      ({ late }) => late,
      {
        before: [adding('early')],
        after: [adding('late')],
      },
    );
    expect(await post(['{ read }', '{ read }'])).toEqual(reads('early undefined', 'early undefined'));
  });

  test('getLoader works inside it, on the cache that resolvers use', async () => {
    const fetch = jest.fn((ids) => io(1, ids));
    const user = batchLoader(fetch);
    const factory = async (context) => ({ viewer: await getLoader(context, user).load(7) });
    const { post } = app(factory, (context) => context.loaders.user.load(context.viewer), {
      loaders: { user },
    });
    expect(await post(['{ read }', '{ read }'])).toEqual(reads(7, 7));
    expect(fetch).toHaveBeenCalledTimes(1);
  });

  test('the loaders function sees its members', async () => {
    const { post } = app(counting(), ({ loaders }) => loaders.run, { loaders: ({ run }) => ({ run }) });
    expect(await post(['{ read }', '{ read }'])).toEqual(reads(1, 1));
  });

  test.each([
    ['throws', () => JSON.parse('')],
    [
      'rejects',
      () => Promise.reject(new GraphQLError('Sign in.', { extensions: { http: { status: 401 } } })),
    ],
  ])("if it %s, each operation fails as under Yoga's own option", async (_, fail) => {
    const factory = jest.fn(fail);
    const yoga = createYoga({
      schema: createSchema({ typeDefs }),
      batching: true,
      logging: false,
      context: fail,
    });
    const outcome = async ({ send }) => {
      const response = await send(['{ read }', '{ read }']);
      return [response.status, await response.json()];
    };
    expect(await outcome(app(factory, () => 1, { yoga: { maskedErrors: true } }))).toEqual(
      await outcome(client(yoga)),
    );
    expect(factory).toHaveBeenCalledTimes(1);
  });

  test.each([
    [{ sharedContext: () => 'user' }, '"context" must return an object, but returned a string'],
    [{ sharedContext: () => ({ loaders: {} }), loaders: {} }, 'the context already has "loaders"'],
  ])('a mistake is named (%#)', async (options, message) => {
    const [{ errors }] = await app(undefined, () => 1, options).post(['{ read }']);
    expect(errors[0].message).toMatch(message);
  });
});
