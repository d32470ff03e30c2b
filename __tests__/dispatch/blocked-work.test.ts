// A batch may be waiting for work that cannot start until that batch has answered.
import DataLoader from 'dataloader';
import pLimit from 'p-limit';
import { appWith, dataLoaderKinds, definitionKinds } from '../support/cached-kinds.js';
import { range, useFakeClock } from '../support/io.js';
import { server, strategies } from '../support/server.js';
import { inVirtualTime, sleep } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

const MAX_WAIT_MS = 50;
const typeDefs = 'type Query { items(count: Int): [Item] row(id: Int): Int } type Item { value: Int }';
const items = (_, { count }) => range(count).map((id) => ({ id }));
const list = (count) => `{ items(count: ${count}) { value } }`;
const fetch = (ids) => sleep(2, ids);
const adopted = dataLoaderKinds['an adopted DataLoader'];

/** Gives a function that takes the lock and promises another, which gives it back. */
function semaphore(free) {
  const waiting = [];
  const release = () => (waiting.length > 0 ? waiting.shift()(release) : free++);
  return () => new Promise((resolve) => (free > 0 ? free-- && resolve(release) : waiting.push(resolve)));
}

describe.each(strategies)('%s', (strategy) => {
  /** Gives a function that sends requests one by one, and tells of each whether it stalled, and its calls. */
  function sender({ options, ...app }) {
    const { post, events } = server({
      strategy,
      adopt: true,
      maxWaitMs: MAX_WAIT_MS,
      typeDefs,
      context: () => ({}),
      yoga: { parserAndValidationCache: false },
      ...app,
      ...options,
    });
    return async (count, requestOf) => {
      const outcomes = [];
      for (const n of range(count)) {
        events.length = 0;
        const start = performance.now();
        const results = [await inVirtualTime(post(requestOf(n)))].flat();
        expect(results.flatMap(({ errors = [] }) => errors)).toEqual([]);
        outcomes.push({ hasStalled: performance.now() - start >= MAX_WAIT_MS, calls: events.length });
      }
      return outcomes;
    };
  }
  const listApp = (value, kind = adopted, options = {}) =>
    sender(appWith(kind, fetch, { resolvers: { Query: { items }, Item: { value } }, options }));
  const stallsIn = (outcomes) => outcomes.flatMap(({ hasStalled }, index) => (hasStalled ? index : []));

  async function expectLearnt(send, requestOf) {
    await send(30, requestOf);
    expect(stallsIn(await send(60, requestOf))).toEqual([]);
  }

  /** The resolvers that the limiter has let in end their awaits one by one, so a wait gains keys before it stalls. */
  function limited(msOf = (id) => 1 + (id % 5)) {
    const limit = pLimit(5);
    return ({ id }, _, { loaders }) => limit(() => sleep(msOf(id)).then(() => loaders.rows.load(id)));
  }

  test.each(Object.entries({ ...dataLoaderKinds, ...definitionKinds }))(
    '%s stops waiting for resolvers behind p-limit',
    (_, kind) => expectLearnt(listApp(limited(), kind), () => list(20)),
  );

  test('so does a DataLoader under keepCaches', () =>
    expectLearnt(listApp(limited(), adopted, { keepCaches: true }), () => list(20)));

  test('so it does where a wait behind the limiter gains no key at all', async () => {
    const send = listApp(limited(() => 1));
    await send(30, () => list(20));
    expect(stallsIn(await send(60, () => list(20)))).toEqual([]);
  });

  test.each([2, 4])(
    'it stays learnt when one list in %i is long, and the others fit the limiter',
    async (every) => {
      const send = listApp(limited());
      const requestOf = (n) => list(n % every === 0 ? 20 : 3);
      await send(15 * every, requestOf);
      expect(stallsIn(await send(30 * every, requestOf))).toEqual([]);
    },
  );

  test('a loader stops waiting for resolvers behind locks', () => {
    const locks = range(2).map(() => semaphore(1));
    async function value({ id }, _, { loaders }) {
      const unlock = await locks[id % 2]();
      await sleep(1 + (id % 2));
      return loaders.rows.load(id).finally(unlock);
    }
    return expectLearnt(listApp(value), () => list(4));
  });

  test.each([
    ['share', { share: ['loaders'] }, () => ({ loaders: { rows: new DataLoader(fetch) } })],
    ['the loaders function', { loaders: () => ({ rows: new DataLoader(fetch) }) }],
    ['a definition', definitionKinds['a definition'](fetch).options],
  ])(
    'through %s, a loader stops waiting for operations that wait for a connection',
    (...[, options, members]) => {
      const connect = semaphore(5);
      let connections = 0;
      const send = sender({
        resolvers: { Query: { row: (_, { id }, { loaders }) => loaders.rows.load(id) } },
        async context() {
          const release = await connect();
          await sleep(1 + (connections++ % 5));
          return { release, ...members?.() };
        },
        after: [{ onExecute: ({ context }) => ({ onExecuteDone: () => void context.release() }) }],
        options,
      });
      return expectLearnt(send, () => range(10).map((id) => `{ row(id: ${id}) }`));
    },
  );

  test.each([5, 40])('work that was only slow for %i requests is waited for again', async (count) => {
    let lastMs = 6;
    const send = listApp(({ id }, _, { loaders }) =>
      sleep(id < 3 ? id : lastMs).then(() => loaders.rows.load(id)),
    );
    const last = async (times) => (await send(times, () => list(3))).at(-1);
    const merged = { hasStalled: false, calls: 1 };
    expect(await last(5)).toEqual(merged);
    lastMs = 4 * MAX_WAIT_MS;
    await last(count);
    lastMs = 6;
    expect(await last(5)).toEqual(merged);
  });
});
