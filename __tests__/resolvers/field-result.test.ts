import { envelop, useEngine, useMaskedErrors, useSchema } from '@envelop/core';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import { batchResolver, fieldResult, getLocalContext, useBatchDispatch } from 'envelop-batch-dispatch';
import * as graphql from 'graphql';
import { createSchema } from 'graphql-yoga';
import { io } from '../support/io.js';
import { errorAt, eventStream, payloads, server, strategies } from '../support/server.js';

const typeDefs = `
  type Query { box(local: String): Box boxes: [Box] partial: [Int] }
  type Subscription { box: Box }
  type Box { local: String method: String plain: Box list: [[Box]] box(local: String): Box batched: Box partial: [Int] }`;

const content = () => ({ method: (_, __, info) => getLocalContext(info), plain: {}, list: [[{}, {}]] });
const box = (_, { local }) => fieldResult({ data: content(), localContext: local });
const partial = () =>
  io(1, fieldResult({ data: [1], errors: [new graphql.GraphQLError('One is late'), new Error('password')] }));
const resolvers = {
  Query: {
    box,
    partial,
    boxes: () => ['a', 'b'].map((localContext) => fieldResult({ data: io(1, {}), localContext })),
  },
  Subscription: {
    box: {
      async *subscribe() {
        yield {
          box: fieldResult({ data: {}, localContext: 'first', errors: [new graphql.GraphQLError('Once')] }),
        };
        yield { box: {} };
      },
    },
  },
  Box: {
    box,
    partial,
    local: (_, __, ___, info) => io(1).then(() => getLocalContext(info)),
    batched: batchResolver((parents) =>
      parents.map((_, index) => fieldResult({ data: {}, localContext: `#${index}` })),
    ),
  },
};
const masked = (path) => [errorAt(path, 'One is late'), errorAt(path, 'Unexpected error.')];

describe.each(strategies)('%s', (strategy) => {
  const app = (options) =>
    server({ strategy, typeDefs, resolvers, yoga: { maskedErrors: true }, ...options });

  test("data comes with its errors, which get the field's path and are masked", async () => {
    expect(await app().post(['{ box { some: partial } }', '{ box { local } }'])).toEqual([
      { data: { box: { some: [1] } }, errors: masked(['box', 'some']) },
      { data: { box: { local: null } } },
    ]);
  });

  test('local context reaches all descendants, through lists, default resolvers and methods', async () => {
    expect(
      await app().post('{ box(local: "a") { local method plain { local } list { local } box { local } } }'),
    ).toEqual({
      data: {
        box: {
          local: 'a',
          method: 'a',
          plain: { local: 'a' },
          list: [[{ local: 'a' }, { local: 'a' }]],
          box: { local: 'a' },
        },
      },
    });
  });

  test('it can be overridden, and is unseen by siblings and other operations', async () => {
    expect(
      await app().post([
        '{ box(local: "a") { box(local: "b") { plain { local } } local } sibling: box { local } }',
        '{ box { box { local } } }',
      ]),
    ).toEqual([
      { data: { box: { box: { plain: { local: 'b' } }, local: 'a' }, sibling: { local: null } } },
      { data: { box: { box: { local: null } } } },
    ]);
  });

  test("list items and a batchResolver's values can each have their own", async () => {
    expect(await app().post('{ boxes { local batched { local } } }')).toEqual({
      data: {
        boxes: [
          { local: 'a', batched: { local: '#0' } },
          { local: 'b', batched: { local: '#1' } },
        ],
      },
    });
  });

  async function all(query, options) {
    const results = [];
    for await (const payload of payloads(await app(options).send(query, eventStream))) results.push(payload);
    return results;
  }

  test('an event of a subscription keeps its errors and local context to itself', async () => {
    expect(await all('subscription { box { local } }')).toEqual([
      { data: { box: { local: 'first' } }, errors: [errorAt(['box'], 'Once')] },
      { data: { box: { local: null } } },
    ]);
  });

  test('the errors of a deferred field arrive, masked', async () => {
    const results = await all('{ box { ... @defer { partial } } }', { after: [useDeferStream()] });
    expect(results.flatMap(({ errors = [] }) => errors)).toEqual(masked(['box', 'partial']));
    expect(results.flatMap(({ incremental = [] }) => incremental)).toMatchObject([
      { data: { partial: [1] } },
    ]);
  });

  test('masking listed before the plugin still sees the errors', async () => {
    const plugins = [
      useEngine(graphql),
      useSchema(createSchema({ typeDefs, resolvers })),
      useMaskedErrors(),
      useBatchDispatch({ strategy }),
    ];
    const { execute, schema } = envelop({ plugins })();
    const { errors } = await execute({ schema, document: graphql.parse('{ partial }'), contextValue: {} });
    expect(errors.map(({ message }) => message)).toEqual(['One is late', 'Unexpected error.']);
  });
});
