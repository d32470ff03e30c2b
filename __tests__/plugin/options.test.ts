import DataLoader from 'dataloader';
import {
  batchLoader,
  batchResolver,
  cacheLoader,
  connectionResolver,
  fieldResult,
  getLoader,
  globalLoader,
  mappedLoader,
  projectionLoader,
  runBatch,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { useBatchTelemetry } from 'envelop-batch-dispatch/opentelemetry';
import { createSchema, createYoga } from 'graphql-yoga';
import Keyv from 'keyv';
import { server } from '../support/server.js';
import { space } from '../support/space.js';

const fn = (keys) => keys;
const limits = { max: 1, ttlMs: 1 };
const schema = createSchema({ typeDefs: 'type Query { a: Int }' });

test.each([
  [
    { strategy: 'SYNC' },
    `"strategy" must be 'SYNC_EXHAUSTION' or 'LEVEL_DISPATCHED' or 'CRITICAL_PATH', but got 'SYNC'`,
  ],
  [{ maxWait: 5 }, 'unknown option "maxWait". The options are strategy, loaders, maxWaitMs'],
  [{ maxWaitMs: -1 }, '"maxWaitMs" must be a number of milliseconds from 0'],
  [{ maxWaitMs: Number.POSITIVE_INFINITY }, 'but got Infinity'],
  [{ maxWaitMs: '50' }, "but got '50'"],
  [{ loaders: { user: new DataLoader(fn) } }, 'For plain DataLoaders pass a function'],
  [{ loaders: batchLoader(fn) }, '"loaders" must be a record of definitions'],
  [{ loaderDefaults: { name: 'x' } }, 'loaderDefaults: unknown option "name"'],
  [{ report: 'yes' }, '"report" must be true, false or a function'],
  [null, 'the options must be an object, but got null'],
])('useBatchDispatch refuses bad options (%#)', (options, message) => {
  expect(() => useBatchDispatch(options)).toThrow(message);
});

test.each([
  ['batchLoader: the first argument must be a function', () => batchLoader({})],
  ['batchLoader: unknown option "keyOf"', () => batchLoader(fn, { keyOf: fn })],
  [
    '"maxBatchSize" must be a whole number of 1 or more, but got 0',
    () => mappedLoader(fn, { maxBatchSize: 0 }),
  ],
  ['"timeoutMs" must be a number of milliseconds from 1', () => batchLoader(fn, { timeoutMs: 0 })],
  [
    `"policy" must be 'standard' or 'sozu'`,
    () => batchLoader(fn, { dispatch: { policy: 'once', capacity: 1 } }),
  ],
  ['"capacity" must be a whole number', () => batchLoader(fn, { dispatch: { policy: 'sozu' } })],
  ['cacheLoader: unknown option "maxBatchSize"', () => cacheLoader(fn, { maxBatchSize: 2 })],
  ['globalLoader needs a definition', () => globalLoader(fn, limits)],
  ['"max" must be a whole number', () => globalLoader(batchLoader(fn))],
  ['cannot take a projectionLoader', () => globalLoader(projectionLoader(fn), limits)],
  ['"store" must be a Keyv instance', () => globalLoader(batchLoader(fn), { ...limits, store: new Map() })],
  ['needs the "name" option', () => globalLoader(batchLoader(fn), { ...limits, store: new Keyv() })],
  ['batchResolver: unknown option "cache"', () => batchResolver(fn, { cache: false })],
  ['"cursorOf" must be a function', () => connectionResolver(fn, {})],
  ['raise "maxPageSize"', () => connectionResolver(fn, { cursorOf: fn, defaultPageSize: 200 })],
  ['fieldResult: unknown option "error"', () => fieldResult({ data: 1, error: new Error() })],
  ['"errors" must be an array of Error objects', () => fieldResult({ data: 1, errors: ['no'] })],
  ['runBatch: the first argument must be an array', () => runBatch({}, fn)],
  ['plugins: [useBatchDispatch()]', () => getLoader({}, batchLoader(fn))],
  ['is listed twice', () => createYoga({ schema, plugins: [useBatchDispatch(), useBatchDispatch()] })],
  [
    'useBatchTelemetry listens to useBatchDispatch',
    () => createYoga({ schema, plugins: [useBatchTelemetry()] }),
  ],
])('refused at once: %s', (message, make) => {
  expect(make).toThrow(message);
});

test('a definition does not follow later changes to its options', async () => {
  const options = { name: 'first' };
  const mission = batchLoader(fn, options);
  options.name = 'second';
  const { post, events } = space({ extraLoaders: { mission } });
  await post('{ mission(id: 1) { __typename } }');
  expect(events.map(({ loader }) => loader)).toEqual(['first']);
});

test.each([
  [{ context: () => ({ loaders: {} }) }, 'the context already has "loaders". Move the code'],
  [{ loaders: async () => ({}) }, '"loaders" returned a promise'],
  [{ loaders: () => {} }, '"loaders" must return an object of loaders, but returned undefined'],
  [{ partitionBy: async () => 1 }, '"partitionBy" returned a promise'],
  [{ report: async () => false }, '"report" returned a promise'],
])('what only a request can show fails that request clearly (%#)', async (options, message) => {
  const failure = { errors: [expect.objectContaining({ message: expect.stringContaining(message) })] };
  expect(await space(options).post(['{ motto }', '{ motto }'])).toEqual([failure, failure]);
});

test('without the loaders option, context.loaders is left alone', async () => {
  const { post } = server({
    typeDefs: 'type Query { loaders: String }',
    resolvers: { Query: { loaders: (_, __, { loaders }) => loaders } },
    context: () => ({ loaders: 'mine' }),
  });
  expect(await post('{ loaders }')).toEqual({ data: { loaders: 'mine' } });
});
