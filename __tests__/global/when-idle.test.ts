import { batchLoader, globalLoader } from 'envelop-batch-dispatch';
import { globalServer } from '../support/global.js';
import { io, never, range, until, useFakeClock } from '../support/io.js';
import { strategies } from '../support/server.js';
import { inVirtualTime, loads, sleep, timeline } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => {
  jest.restoreAllMocks();
  jest.useRealTimers();
});

describe.each(strategies)('%s', (strategy) => {
  /** Sends one request per `[ms, id]`, at that time. Gives the calls with their times, and the values. */
  async function arrivals(requests, { dispatch, cache = false, msOf = () => 4, read = (id) => id } = {}) {
    const start = performance.now();
    const calls = [];
    function fetch(ids) {
      calls.push(`${ids} at ${performance.now() - start}`);
      return sleep(msOf(ids), ids.map(read));
    }
    const { get, events } = globalServer({
      strategy,
      fetch,
      options: { cache, dispatch: { policy: 'whenIdle', ...dispatch } },
      context: () => ({}),
      yoga: { parserAndValidationCache: false },
    });
    const values = await inVirtualTime(
      Promise.all(requests.map(([ms, id]) => sleep(ms).then(() => get(id)))),
    );
    expect(jest.getTimerCount()).toBe(0);
    return { calls, values: values.flat(), reasons: events.map(({ reason }) => reason) };
  }
  const oneEachMs = (count) => range(count).map((n) => [n, n]);

  test('a quiet loader sends at once', async () => {
    expect(
      await arrivals([
        [1, 1],
        [10, 2],
      ]),
    ).toEqual({ calls: ['1 at 1', '2 at 10'], values: ['1', '2'], reasons: ['idle', 'idle'] });
  });

  test.each([
    [undefined, ['1 at 1', '2 at 2', '3,4,5 at 6']],
    [1, ['1 at 1', '2,3,4,5 at 6']],
  ])('with a concurrency of %s, keys gather until a call returns', async (concurrency, calls) => {
    expect(await arrivals(oneEachMs(5), { dispatch: { concurrency }, msOf: () => 5 })).toMatchObject({
      calls,
      values: range(5).map(String),
    });
  });

  test.each([
    [undefined, 9],
    [20, 23],
  ])('slow calls delay others by at most a timeoutMs of %s', async (timeoutMs, at) => {
    const { calls, reasons } = await arrivals(oneEachMs(4), {
      dispatch: { timeoutMs },
      msOf: ([id]) => (id < 3 ? 500 : 1),
    });
    expect([calls, reasons[0]]).toEqual([['1 at 1', '2 at 2', `3,4 at ${at}`], 'timeout']);
  });

  test.each([
    [false, ['1 at 1', '1 at 2', '1 at 6'], ['old', 'new', 'new', 'new']],
    [true, ['1 at 1'], range(4).map(() => 'old')],
  ])('with cache: %s, loads of a key that is in flight', async (cache, calls, values) => {
    let reads = 0;
    const options = { cache, msOf: () => 5, read: () => (++reads === 1 ? 'old' : 'new') };
    expect(
      await arrivals(
        range(4).map((ms) => [ms, 1]),
        options,
      ),
    ).toMatchObject({ calls, values });
  });

  test("a request's own loader can use it too", async () => {
    const sent = [];
    const item = batchLoader((ids) => sleep(10, sent.push(ids) && ids), {
      dispatch: { policy: 'whenIdle', concurrency: 1 },
    });
    const { run } = timeline({
      strategy,
      speeds: {},
      extraLoaders: { item },
      typeDefs: 'type Query { items: [Item] } type Item { value: Int }',
      resolvers: {
        Query: { items: () => range(4).map((id) => ({ id })) },
        Item: { value: (...call) => sleep(2 * call[0].id).then(() => loads('item')(...call)) },
      },
    });
    expect((await run('{ items { value } }')).result).toEqual({
      data: { items: range(4).map((value) => ({ value })) },
    });
    expect(sent).toEqual([[1], [2, 3, 4]]);
  });

  describe('when a timer is lost', () => {
    const app = (options) =>
      globalServer({ strategy, yoga: { parserAndValidationCache: false }, ...options });

    test('a key is fetched again once its timeout has passed', async () => {
      const { get, calls } = app({
        fetch: jest.fn((ids) => ids).mockImplementationOnce(never),
        options: { timeoutMs: 100 },
      });
      jest.spyOn(globalThis, 'setTimeout').mockImplementationOnce(() => undefined);
      get(1);
      await until(() => calls.length === 1);
      jest.advanceTimersByTime(101);
      expect(await get(1)).toEqual(['1']);
    });

    test.each([
      { policy: 'sozu', capacity: 9 },
      { policy: 'whenIdle', concurrency: 1 },
    ])('the next load sends the keys that %j was gathering', async (dispatch) => {
      const { get } = app({ fetch: (ids) => (ids.includes(0) ? never() : ids), options: { dispatch } });
      get(0);
      await io(20);
      jest.advanceTimersByTime(6);
      jest.spyOn(globalThis, 'setTimeout').mockImplementationOnce(() => undefined);
      const stranded = get(1);
      await io(20);
      jest.advanceTimersByTime(50);
      expect(await Promise.all([stranded, get(2)])).toEqual([['1'], ['2']]);
    });
  });
});

test.each([
  [{ policy: 'whenIdle', capacity: 2 }, 'unknown option "capacity"'],
  [{ policy: 'whenIdle', concurrency: 0 }, '"concurrency" must be a whole number of 1 or more'],
  [{ policy: 'sozu', capacity: 2, concurrency: 2 }, 'unknown option "concurrency"'],
])('%j is refused', (dispatch, message) => {
  expect(() => batchLoader(String, { dispatch })).toThrow(message);
});

test('a large max takes no memory until it is used', () => {
  const used = () => process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers;
  const store = { getMany: String, setMany: String, delete: String, on: String };
  const before = used();
  const definition = globalLoader(batchLoader(String, { name: 'large' }), {
    max: 10_000_000,
    ttlMs: 1,
    store,
  });
  expect([used() - before < 2 ** 22, typeof definition.clear]).toEqual([true, 'function']);
});
