import { ApolloClient, gql, InMemoryCache } from '@apollo/client';
import { BatchHttpLink } from '@apollo/client/link/batch-http';
import { useGraphQlJit } from '@envelop/graphql-jit';
import { useOnResolve } from '@envelop/on-resolve';
import { getDirective, MapperKind, mapSchema } from '@graphql-tools/utils';
import { usePersistedOperations } from '@graphql-yoga/plugin-persisted-operations';
import { useResponseCache } from '@graphql-yoga/plugin-response-cache';
import SchemaBuilder from '@pothos/core';
import {
  batchLoader,
  fieldResult,
  getLocalContext,
  lookAhead,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { GraphQLError } from 'graphql';
import { auditServer } from 'graphql-http';
import { batchRequests } from 'graphql-request';
import { createSchema, createYoga } from 'graphql-yoga';
import { io, range } from '../support/io.js';
import { errorAt, listen, orders, server, strategies } from '../support/server.js';
import {
  backend,
  checkedMissions,
  missionsQuery,
  missionsResult,
  sharedBatches,
  space,
  typeDefs,
  withMissions,
} from '../support/space.js';

const ids = range(3);

/** Some neighbours let operations overtake each other, as the response cache does while it hashes. */
const sorted = (calls) => calls.map(([name, keys]) => [name, keys.toSorted()]);

async function expectShared({ post, calls }) {
  calls.length = 0;
  expect(await post(ids.map(missionsQuery))).toEqual(ids.map(missionsResult));
  expect(sorted(calls)).toEqual(sharedBatches(ids));
}

/** A permission check whose latency differs from one call to the next. */
function permissionCheck() {
  let count = 0;
  return () => io(1 + ((count++ * 3) % 7));
}

describe.each(strategies)('%s', (strategy) => {
  describe.each(orders)('a plugin listed %s', (order) => {
    const beside = (plugin, options) => space({ strategy, [order]: [plugin], ...options });

    test.each([
      ['I/O', permissionCheck],
      ['a microtask', () => async () => {}],
    ])('useOnResolve that awaits %s before every resolver costs no batch', async (_, makeCheck) => {
      const check = makeCheck();
      await expectShared(beside(useOnResolve(() => check())));
    });

    test('response cache: a cached operation holds nothing, and no report is stored', async () => {
      const { post, calls } = beside(useResponseCache({ session: () => null }), {
        report: ({ request }) => request.headers.has('debug'),
      });
      expect((await post(missionsQuery(2), { headers: { debug: '1' } })).extensions.batching).toBeDefined();
      calls.length = 0;
      expect(await post(ids.map(missionsQuery))).toEqual(ids.map(missionsResult));
      expect(sorted(calls)).toEqual(sharedBatches([1, 3]));
    });

    test('response cache: a result with the errors of a fieldResult is not stored', async () => {
      const motto = jest.fn(() => fieldResult({ data: 'ad astra', errors: [new Error('dated')] }));
      const { post } = beside(useResponseCache({ session: () => null }), { resolvers: { Query: { motto } } });
      const result = { data: { motto: 'ad astra' }, errors: [errorAt(['motto'], 'dated')] };
      expect([await post('{ motto }'), await post('{ motto }')]).toEqual([result, result]);
      expect(motto).toHaveBeenCalledTimes(2);
    });

    test('persisted operations: an unknown one fails alone', async () => {
      const getPersistedOperation = (hash) => io(Number(hash) * 2, hash === '2' ? null : missionsQuery(hash));
      const { post, calls } = beside(usePersistedOperations({ getPersistedOperation }));
      const operations = ids.map((id) => ({
        extensions: { persistedQuery: { version: 1, sha256Hash: String(id) } },
      }));
      expect(await post(operations)).toEqual([
        missionsResult(1),
        { errors: [expect.objectContaining({ message: 'PersistedQueryNotFound' })] },
        missionsResult(3),
      ]);
      expect(calls).toEqual(sharedBatches([1, 3]));
    });

    test('graphql-jit', async () => {
      await expectShared(beside(useGraphQlJit(), { resolvers: checkedMissions }));
    });

    test('graphql-jit with look-ahead, field results and local context', async () => {
      const crew = (_, __, ___, info) =>
        fieldResult({
          data: [{}],
          errors: [new Error('partial')],
          localContext: lookAhead(info).fieldNames.join(),
        });
      const name = (_, __, ___, info) => getLocalContext(info);
      const { post } = beside(useGraphQlJit(), { resolvers: { Query: { crew }, Astronaut: { name } } });
      const query = 'query ($no: Boolean!) { crew(size: 1) { name id @include(if: $no) } }';
      expect(await post({ query, variables: { no: false } })).toEqual({
        data: { crew: [{ name: 'name' }] },
        errors: [errorAt(['crew'], 'partial')],
      });
    });
  });

  test('error masking hides an unexpected error of a batch function, and passes a GraphQLError', async () => {
    const mission = batchLoader(() => [new Error('password'), new GraphQLError('Classified')]);
    const { post } = space({ strategy, extraLoaders: { mission }, yoga: { maskedErrors: true } });
    expect(await post([1, 2].map((id) => `{ mission(id: ${id}) { id } }`))).toEqual(
      ['Unexpected error.', 'Classified'].map((text) => ({
        data: { mission: null },
        errors: [errorAt(['mission'], text)],
      })),
    );
  });

  test('a schema that a directive transforms, even after the plugin has run the original', async () => {
    const { calls, resolvers, definitions: loaders } = backend();
    const guarded = `directive @auth on FIELD_DEFINITION ${typeDefs.replace(/(Astronaut$|\[Mission\])/gm, '$1 @auth')}`;
    const original = createSchema({ typeDefs: guarded, resolvers });
    await expectShared({ calls, ...server({ strategy, schema: original, loaders }) });

    const check = jest.fn(permissionCheck());
    const schema = mapSchema(original, {
      [MapperKind.OBJECT_FIELD]: (field) =>
        getDirective(original, field, 'auth')
          ? { ...field, resolve: (...call) => check().then(() => field.resolve(...call)) }
          : field,
    });
    await expectShared({ calls, ...server({ strategy, schema, loaders }) });
    expect(check).toHaveBeenCalledTimes(6);
  });

  test('a schema that changes at run time', async () => {
    const { calls, resolvers, definitions: loaders } = backend(checkedMissions);
    const schemas = range(2).map(() => createSchema({ typeDefs, resolvers }));
    let requests = 0;
    const app = server({ strategy, schema: () => schemas[requests++ % 2], loaders });
    for (const _ of range(4)) await expectShared({ calls, ...app });
    expect(requests).toBe(4);
  });

  test('a Pothos schema', async () => {
    const { calls, definitions: loaders } = backend();
    const builder = new SchemaBuilder({});
    const Mission = builder.objectRef('Mission').implement({ fields: (t) => ({ id: t.exposeInt('id') }) });
    const Astronaut = builder.objectRef('Astronaut').implement({
      fields: (t) => ({
        missions: t.field({ type: [Mission], resolve: checkedMissions.Astronaut.missions }),
      }),
    });
    builder.queryType({
      fields: (t) => ({
        astronaut: t.field({
          type: Astronaut,
          args: { id: t.arg.int() },
          resolve: (_, { id }, context) => context.loaders.astronaut.load(id),
        }),
      }),
    });
    await expectShared({ calls, ...server({ strategy, schema: builder.toSchema(), loaders }) });
  });

  test("Apollo Client's BatchHttpLink", async () => {
    const { yoga, calls } = space({ strategy });
    const link = new BatchHttpLink({ uri: (await listen(yoga)).url, batchMax: ids.length });
    const apollo = new ApolloClient({ link, cache: new InMemoryCache() });
    const results = await Promise.all(ids.map((id) => apollo.query({ query: gql(missionsQuery(id)) })));
    expect(results.map(({ data }) => data)).toEqual(
      ids.map((id) => ({
        astronaut: { __typename: 'Astronaut', missions: [{ __typename: 'Mission', id: id * 10 }] },
      })),
    );
    expect(calls).toEqual(sharedBatches(ids));
  });

  test("graphql-request's batchRequests", async () => {
    const { yoga, calls } = space({ strategy });
    const results = await batchRequests(
      (await listen(yoga)).url,
      ids.map((id) => ({ document: missionsQuery(id) })),
    );
    expect(results.map(({ data }) => data)).toEqual(ids.map((id) => ({ astronaut: withMissions(id) })));
    expect(calls).toEqual(sharedBatches(ids));
  });

  test('the graphql-http audit gives the same results with and without the plugin', async () => {
    async function audit(plugins) {
      const yoga = createYoga({
        schema: createSchema({ typeDefs }),
        batching: true,
        logging: false,
        plugins,
      });
      const results = await auditServer({ url: (await listen(yoga)).url });
      return results.map(({ id, status }) => `${id} ${status}`);
    }
    const without = await audit([]);
    expect(without.length).toBeGreaterThan(50);
    expect(await audit([useBatchDispatch({ strategy })])).toEqual(without);
  });
});
