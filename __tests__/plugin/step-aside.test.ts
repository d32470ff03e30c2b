import DataLoader from 'dataloader';
import {
  batchLoader,
  batchResolver,
  createCallQueue,
  fieldResult,
  getLocalContext,
} from 'envelop-batch-dispatch';
import { recordBatches } from 'envelop-batch-dispatch/testing';
import { StepAside } from '../../src/plugin/step-aside.js';
import { countAlive } from '../support/garbage.js';
import { io, range } from '../support/io.js';
import { firstFields } from '../support/plain.js';
import { comparison, logged } from '../support/queued.js';

const { serve } = comparison('CRITICAL_PATH');
afterEach(() => jest.restoreAllMocks());

const typeDefs = `
  type Query { items(count: Int): [Item] }
  type Mutation { items(count: Int): [Item] }
  type Item { id: Int owner: Item checked: Item other: Item }`;
const items = (_, { count }) => range(count).map((id) => ({ id }));
const ask = (below, count, type = 'query') => ({
  query: `${type} ($count: Int) { items(count: $count) { ${below} } }`,
  variables: { count },
});

/** `steppedAside` runs a script, and gives how many operations went untracked. */
function app({ Item, rowOf, options, loader = (fn) => new DataLoader(fn), isQueued = true, ...rest } = {}) {
  const { calls, fetchRows } = logged(rowOf, 1);
  const fn = isQueued ? createCallQueue().merge(fetchRows) : fetchRows;
  const owner = ({ id }, _, { loaders }) => loaders.users.load(id);
  const checked = (...call) => io(3 * call[0].id).then(() => owner(...call));
  const { post } = serve({
    typeDefs,
    resolvers: { Query: { items }, Mutation: { items }, Item: { owner, checked, ...Item } },
    context: () => (options?.loaders ? {} : { loaders: { users: loader(fn) } }),
    options: { onBatch: undefined, ...options },
    ...rest,
  });
  const decide = jest.spyOn(StepAside.prototype, 'decide');
  async function steppedAside(times, request) {
    decide.mockClear();
    for (const _ of range(times)) await (typeof request === 'function' ? request() : post(request));
    return decide.mock.results.filter(({ value }) => value).length;
  }
  /** The calls of one more request. */
  async function callsOf(request) {
    calls.length = 0;
    await post(request);
    return [...calls];
  }
  return { post, steppedAside, callsOf };
}

test.each([
  ['one call of each loader', 'owner { id }'],
  ['a chain through one loader', 'other { other { id } }'],
])('an operation with %s goes untracked after 32 runs, except for one run in 19', async (_, below) => {
  const { steppedAside } = app({ Item: { other: ({ id }, _, { loaders }) => loaders.users.load(id + 10) } });
  expect([await steppedAside(32, ask(below, 3)), await steppedAside(38, ask(below, 3))]).toEqual([0, 36]);
});

test.each([
  ['a check before each load', ask('checked { id }', 3), {}],
  ['a mutation', ask('owner { id }', 3, 'mutation'), {}],
  ['a batched request', [1, 2].map((count) => ask('owner { id }', count)), {}],
  ['SYNC_EXHAUSTION', ask('owner { id }', 3), { options: { strategy: 'SYNC_EXHAUSTION' } }],
  ['LEVEL_DISPATCHED', ask('owner { id }', 3), { options: { strategy: 'LEVEL_DISPATCHED' } }],
  ['isolateBy', ask('owner { id }', 3), { options: { isolateBy: () => undefined } }],
  ['the report', ask('owner { id }', 3), { options: { report: true } }],
  ['onBatch', ask('owner { id }', 3), { options: { onBatch() {} } }],
  ['a recorder', ask('owner { id }', 3), { plugins: [recordBatches().plugin] }],
  [
    'a module-level loader',
    ask('owner { id }', 3),
    {
      loader: (
        (shared) => () =>
          shared
      )(new DataLoader(async (ids) => ids)),
    },
  ],
])('with %s, every run is tracked', async (_, request, setting) => {
  expect(await app(setting).steppedAside(60, request)).toBe(0);
});

describe.each([
  ['merged DataLoaders', () => ({})],
  ['bare DataLoaders', () => ({ isQueued: false })],
])('with %s, an operation that has gained nothing for 1,000 runs merges again within 100', (_, setting) => {
  test('when its list grows', async () => {
    const { steppedAside, callsOf } = app(setting());
    expect(await steppedAside(1000, ask('checked { id }', 1))).toBeGreaterThan(900);
    await steppedAside(99, ask('checked { id }', 3));
    for (const _ of range(20)) expect(await callsOf(ask('checked { id }', 3))).toEqual([[1, 2, 3]]);
  });

  test('when a cache goes cold', async () => {
    let isWarm = true;
    const other = async ({ id }, _, { loaders }) => loaders.users.load(isWarm ? id : await io(3 * id, id));
    const { steppedAside, callsOf } = app({ ...setting(), Item: { other } });
    expect(await steppedAside(1000, ask('other { id }', 3))).toBeGreaterThan(900);
    isWarm = false;
    await steppedAside(99, ask('other { id }', 3));
    for (const _ of range(20)) expect(await callsOf(ask('other { id }', 3))).toEqual([[1, 2, 3]]);
  });
});

test('an operation that has come back stays tracked while only some of its runs can merge', async () => {
  const { steppedAside, callsOf } = app();
  await steppedAside(40, ask('checked { id }', 1));
  await steppedAside(20, ask('checked { id }', 3));
  expect(await steppedAside(100, ask('checked { id }', 1))).toBe(0);
  expect(await callsOf(ask('checked { id }', 3))).toEqual([[1, 2, 3]]);
});

test("one client's requests with nothing to merge leave another operation's batches as they were", async () => {
  const { steppedAside, callsOf } = app();
  for (const _ of range(5)) {
    await steppedAside(100, ask('id checked { id }', 1));
    expect(await callsOf(ask('checked { id }', 3))).toEqual([[1, 2, 3]]);
  }
});

test("an untracked run unwraps the process's first fieldResult, and serves definitions and batch resolvers", async () => {
  let isRare = false;
  const { post, steppedAside } = app({
    options: { loaders: { users: batchLoader((ids) => ids.map((id) => ({ id }))) } },
    Item: {
      other: async (item) =>
        isRare ? fieldResult({ data: item, errors: [new Error('partial')], localContext: 7 }) : item,
      checked: batchResolver((parents) => parents),
      id: ({ id }, _, __, info) => getLocalContext(info) ?? id,
    },
  });
  const request = ask('owner { id } checked { id } other { id }', 1);
  await steppedAside(40, request);
  isRare = true;
  const script = async () =>
    expect(await post(request)).toMatchObject({
      data: { items: [{ owner: { id: 1 }, checked: { id: 1 }, other: { id: 7 } }] },
      errors: [{ message: 'partial', path: ['items', 0, 'other'] }],
    });
  expect(await steppedAside(1, script)).toBe(1);
});

test('untracked runs that come to use a shared loader still get second tries, and are tracked from then on', async () => {
  const shared = new DataLoader(logged((id) => (id === 2 ? JSON.parse('') : { id })).fetchRows, {
    cache: false,
  });
  const other = ({ id }, _, { params }) => (params.variables.count === id ? shared.load(id) : null);
  let isRare = false;
  const { post, steppedAside } = app({ Item: { other: (...call) => (isRare ? other(...call) : null) } });
  await post(ask('id other { id }', 1));
  await steppedAside(40, ask('other { id }', 1));
  isRare = true;
  await post(ask('id other { id }', 1));
  const both = async () =>
    expect(firstFields(await Promise.all([1, 2].map((count) => post(ask('other { id }', count)))))).toEqual([
      [{ other: { id: 1 } }],
      expect.stringContaining('JSON'),
    ]);
  expect([await steppedAside(1, both), await steppedAside(20, both)]).toEqual([2, 0]);
});

describe('when the queue is merging the calls of many requests', () => {
  /** How many of 40 concurrent operations that could gain go untracked, at some use of the CPU. */
  async function untrackedAt(utilization, setting) {
    let now = 0;
    jest.spyOn(performance, 'now').mockImplementation(() => now);
    jest.spyOn(performance, 'eventLoopUtilization').mockReturnValue({ utilization });
    const { post, steppedAside } = app(setting);
    async function burst() {
      now += 200;
      const results = await Promise.all(range(38).map(() => post(ask('checked { id }', 2))));
      expect(firstFields(results)).toEqual(results.map(() => [1, 2].map((id) => ({ checked: { id } }))));
    }
    await steppedAside(2, burst);
    return steppedAside(1, burst);
  }

  test('operations go untracked while the CPU is short', async () => {
    expect(await untrackedAt(0.99)).toBe(36);
  });

  test('they stay tracked while it is not', async () => {
    expect(await untrackedAt(0.5)).toBe(0);
  });

  test('an operation whose calls the queue does not merge stays tracked', async () => {
    const merged = createCallQueue().merge(async (ids) => ids);
    const checked = ({ id }, _, { loaders }) =>
      merged([id])
        .then(() => io(3 * id))
        .then(() => loaders.users.load(id));
    expect(await untrackedAt(0.99, { isQueued: false, Item: { checked } })).toBe(0);
  });
});

test('what is known of an operation goes with its document', async () => {
  const documents = [];
  const watch = { onExecute: ({ args }) => void documents.push(new WeakRef(args.document.definitions[0])) };
  const { post } = app({ plugins: [watch], yoga: { parserAndValidationCache: false } });
  for (const n of range(50)) await post(ask(`a${n}: owner { id }`, 1));
  expect([documents.length, await countAlive(documents.slice(0, -2))]).toEqual([50, 0]);
});
