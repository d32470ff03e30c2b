import { envelop, useEngine, useSchema } from '@envelop/core';
import DataLoader from 'dataloader';
import { useBatchDispatch } from 'envelop-batch-dispatch';
import * as graphql from 'graphql';
import { createSchema } from 'graphql-yoga';
import { countAlive } from '../support/garbage.js';
import { gate, io, range, until } from '../support/io.js';
import { firstFields, placements, servers } from '../support/plain.js';
import { eventStream, payloads, staggeredContext } from '../support/server.js';

afterEach(() => jest.restoreAllMocks());

const typeDefs = `
  type Query { read(after: Int = 0): String fail: String }
  type Mutation { read(after: Int = 0): String }
  type Subscription { read: String }`;
function resolversOf(get) {
  const read = (_, { after }, context) => io(after).then(() => get(context));
  async function* subscribe() {
    for (const _ of range(2)) yield io(2, {});
  }
  return { Query: { read }, Mutation: { read }, Subscription: { read: { subscribe, resolve: read } } };
}
const asTenant = (tenantId) => ({ query: '{ read }', extensions: tenantId && { tenantId, userId: 1 } });
const findingsOf = (results) => results[0].extensions.batching.findings;

describe.each(placements)('%s, listed %s', (strategy, place) => {
  const { serve, plain } = servers(strategy, place);
  const app = (options, get, rest) =>
    serve({ typeDefs, resolvers: resolversOf(get), options: { share: [], ...options }, ...rest });

  describe.each([
    ['sync', (factory) => factory],
    ['async', (factory) => (context) => io(2).then(() => factory(context))],
  ])('a %s factory', (_, timed) => {
    test('that reads params runs for each operation, and the report says so', async () => {
      const context = timed(({ params }) => {
        if (!params.query.includes('__schema')) throw new graphql.GraphQLError('Sign in.');
        return {};
      });
      const operations = ['{ __schema { queryType { name } } }', '{ read }'];
      const resolvers = resolversOf(() => 'the wage');
      for (const order of [operations, operations.toReversed()]) {
        const expected = await plain({ typeDefs, resolvers, context }).post(order);
        expect(await app({ context }, () => 'the wage').post(order)).toEqual(expected);
        expect(firstFields(expected)).toContain('Sign in.');
      }
      expect(findingsOf(await app({ context, report: true }, () => 1).post(operations))).toEqual([
        {
          kind: 'CONTEXT_PER_OPERATION',
          subject: 'context',
          message: expect.stringContaining('reads params'),
          remedy: expect.stringContaining('share'),
        },
      ]);
    });

    test('that only passes params on runs once, and is no finding', async () => {
      const context = jest.fn(timed((initial) => ({ ...initial, run: 1 })));
      const seen = [];
      const get = ({ params }) => seen.push(structuredClone(params)) && params.query;
      const results = await app({ context, report: true }, get).post([
        'query A { read }',
        'query B { read }',
      ]);
      expect(firstFields(results)).toEqual(['query A { read }', 'query B { read }']);
      expect([context.mock.calls.length, findingsOf(results), seen.length]).toEqual([1, [], 2]);
    });

    test.each([
      ['gives another key afterwards', (c) => [c.tenantId, c.userId], ['A', 'B', 'A']],
      [
        'gives the same key after an anonymous first run',
        (c) => [c.tenantId, c.userId],
        [undefined, 'B', 'B'],
      ],
      ['throws until then', (c) => c.tenantId.toLowerCase(), ['A', 'B', 'A']],
    ])('runs for each operation where partitionBy %s', async (_, partitionBy, tenants) => {
      const calls = [];
      const context = timed(({ params }) => ({ ...params.extensions }));
      const loaders = ({ tenantId }) => ({
        rows: new DataLoader((ids) =>
          io(
            calls.push(tenantId),
            ids.map(() => `of ${tenantId}`),
          ),
        ),
      });
      const { post } = app({ context, partitionBy, loaders, report: true }, (c) => c.loaders.rows.load(1));
      const results = await post(tenants.map(asTenant));
      expect(firstFields(results)).toEqual(tenants.map((tenant) => `of ${tenant}`));
      expect(calls).toEqual([...new Set(tenants)]);
      expect(findingsOf(results)).toMatchObject([{ message: expect.stringContaining('partitionBy') }]);
    });

    test('runs for each operation where it may replace a default that partitionBy reads', async () => {
      const context = timed(({ params, tenant }) => ({ tenant: params.extensions?.tenantId ?? tenant }));
      const { post } = app({ context, partitionBy: ({ tenant }) => tenant }, ({ tenant }) => tenant, {
        context: () => ({ tenant: 'public' }),
      });
      expect(firstFields(await post([undefined, 'acme'].map(asTenant)))).toEqual(['public', 'acme']);
    });

    test('may clone params', async () => {
      const context = timed(({ params }) => ({ copy: structuredClone(params) }));
      const { post } = app({ context }, ({ copy }) => copy.extensions.tenantId);
      expect(firstFields(await post([...'AB'].map(asTenant)))).toEqual([...'AB']);
    });

    test('runs once per partition where partitionBy reads params itself', async () => {
      const context = jest.fn(timed(({ params }) => ({ tenant: params.extensions.tenantId })));
      const partitionBy = ({ params }) => params.extensions.tenantId;
      const results = await app({ context, partitionBy }, ({ tenant }) => tenant).post(
        [...'ABAB'].map(asTenant),
      );
      expect([firstFields(results), context.mock.calls.length]).toEqual([[...'ABAB'], 2]);
    });

    test('that defines a getter on its argument gives it to every operation, still lazy', async () => {
      const get = jest.fn(() => 'lazy');
      const context = timed((initial) => void Object.defineProperty(initial, 'member', { get }));
      const { post } = app({ context }, ({ member }) => member);
      await post(['{ __typename }', '{ __typename }']);
      expect(get).not.toHaveBeenCalled();
      expect(firstFields(await post(['{ read }', '{ read }']))).toEqual(['lazy', 'lazy']);
    });
  });

  test('operations do not wait for a first run that has read params', async () => {
    const slow = gate();
    const context = jest.fn(async ({ params }) => params.query && slow.promise);
    const response = app({ context }, () => 'done').post(['{ read }', '{ read }']);
    await until(() => context.mock.calls.length === 2);
    slow.open({});
    expect(firstFields(await response)).toEqual(['done', 'done']);
  });

  describe('disposeContext', () => {
    function disposing(rest) {
      const disposed = [];
      let runs = 0;
      const options = {
        context: async () => ({ run: await io(1, ++runs) }),
        disposeContext: ({ run }) => disposed.push(run),
      };
      return { disposed, ...app(options, ({ run }) => (disposed.includes(run) ? 'disposed' : run), rest) };
    }

    test('is called once per run, after the last operation that shares it, however late that starts', async () => {
      const { post, disposed } = disposing({ context: staggeredContext((_, index) => io(index * 10, {})) });
      const results = await post(['{ read }', '{ read(after: 9) }', 'mutation { read }', '{', '{ read }']);
      expect(firstFields(results)).toEqual(['1', '1', '2', expect.stringContaining('Syntax'), '1']);
      expect(disposed.toSorted()).toEqual([1, 2]);
    });

    const throwing = () => JSON.parse('');
    test.each([
      ['an onExecute hook throws', { onExecute: throwing }],
      [
        'an onExecute hook answers',
        { onExecute: ({ setResultAndStopExecution: stop }) => stop({ data: {} }) },
      ],
      ['the executor throws', { onExecute: ({ setExecuteFn }) => setExecuteFn(throwing) }],
      ['an onExecuteDone hook throws', { onExecute: () => ({ onExecuteDone: throwing }) }],
      ['a hook throws once the context is built', { onContextBuilding: () => throwing }],
    ])('is called when %s', async (_, plugin) => {
      const { post, disposed } = disposing({ plugins: [plugin] });
      await post(['{ read }', '{ read }']);
      await post('{ read }');
      expect(disposed).toEqual([1, 2]);
    });

    test('waits for the end of a stream', async () => {
      const { send, disposed } = disposing();
      const events = [];
      for await (const event of payloads(await send('subscription { read }', eventStream)))
        events.push(event);
      expect([firstFields(events), disposed]).toEqual([['1', '1'], [1]]);
    });

    test('is not called for a factory that threw, and its own failure is logged and fails no request', async () => {
      const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
      const disposeContext = jest.fn(throwing);
      await app({ context: throwing, disposeContext }, () => 1).post('{ read }');
      expect(disposeContext).not.toHaveBeenCalled();
      expect(
        firstFields(await app({ context: () => ({}), disposeContext }, () => 1).post('{ read }')),
      ).toEqual(['1']);
      await until(() => warn.mock.calls.length === 1);
    });
  });
});

test.each([
  ['executes', '{ read }'],
  ['fails validation after its context was built', '{ nothing }'],
])('without Yoga, disposeContext is called for an operation that %s', async (_, query) => {
  const disposeContext = jest.fn();
  const schema = createSchema({ typeDefs, resolvers: resolversOf(() => disposeContext.mock.calls.length) });
  const plugin = useBatchDispatch({ context: () => ({ member: 1 }), disposeContext });
  const { parse, validate, contextFactory, execute } = envelop({
    plugins: [useEngine(graphql), useSchema(schema), plugin],
  })();
  const args = { schema, document: parse(query), contextValue: await contextFactory() };
  expect(disposeContext).not.toHaveBeenCalled();
  if (validate(schema, args.document).length === 0)
    expect(await execute(args)).toEqual({ data: { read: '0' } });
  expect(disposeContext.mock.calls).toEqual([[{ member: 1 }]]);
});

test('without Yoga, disposeContext is called once a context that never executes has been dropped', async () => {
  const disposeContext = jest.fn();
  const plugin = useBatchDispatch({ context: () => ({ member: 1 }), disposeContext });
  const build = () => new WeakRef(envelop({ plugins: [useEngine(graphql), plugin] })().contextFactory());
  expect(await countAlive([build()])).toBe(0);
  expect(disposeContext.mock.calls).toEqual([[{ member: 1 }]]);
});
