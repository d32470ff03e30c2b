import { AsyncLocalStorage } from 'node:async_hooks';
import { fetchOnce, globalLoader } from 'envelop-batch-dispatch';
import { globalServer } from '../support/global.js';
import { gate, io, never, range, until, useFakeClock } from '../support/io.js';
import { server, strategies } from '../support/server.js';

afterEach(() => jest.useRealTimers());

describe.each(strategies)('%s', (strategy) => {
  const app = (options) => globalServer({ strategy, ...options });
  const gated = () => {
    const answer = gate();
    let version = 0;
    const fetch = (ids) => {
      const values = ids.map((id) => `${id}v${++version}`);
      return answer.promise.then(() => values);
    };
    return { answer, ...app({ fetch }) };
  };

  test('batches within a request, and caches across requests', async () => {
    const { get, calls, events } = app();
    expect(await get(1, 2)).toEqual(['1v1', '2v1']);
    expect(await get(2, 3)).toEqual(['2v1', '3v2']);
    expect(calls).toEqual([[1, 2], [3]]);
    expect(events.map(({ loader, keyCount, wave }) => [loader, keyCount, wave])).toEqual([
      ['item', 2, 1],
      ['item', 1, 1],
    ]);
  });

  test.each([undefined, { policy: 'sozu', capacity: 9, timeoutMs: 1 }])(
    "its function gets no request's context, signal or async-local state (dispatch: %j)",
    async (dispatch) => {
      const storage = new AsyncLocalStorage();
      const fetch = (ids, env) => ids.map(() => `${Object.keys(env)} ${storage.getStore()}`);
      const { get } = app({ fetch, options: { dispatch } });
      expect(await storage.run('user', () => get(1))).toEqual(['signal undefined']);
    },
  );

  test("concurrent misses share one fetch, which one client's disconnect does not fail", async () => {
    const { get, send, calls, answer } = gated();
    const controller = new AbortController();
    const leaving = send('{ item(id: 1) }', controller).catch(() => 'left');
    await until(() => calls.length === 1);
    const staying = get(1);
    await io(10);
    controller.abort();
    expect(await leaving).toBe('left');
    answer.open();
    expect(await staying).toEqual(['1v1']);
    expect(calls).toEqual([[1]]);
  });

  test.each(['clear', 'clearAll'])('%s during a fetch does not let the old value back in', async (method) => {
    const { get, calls, answer, definition } = gated();
    const before = get(1);
    await until(() => calls.length === 1);
    await definition[method](1);
    answer.open();
    expect([await before, await get(1), await get(1)]).toEqual([['1v1'], ['1v2'], ['1v2']]);
  });

  test('errors are not cached', async () => {
    const fetch = jest
      .fn((ids) => ids)
      .mockRejectedValueOnce(new Error('down'))
      .mockReturnValueOnce([new Error('bad row')]);
    const { get } = app({ fetch });
    expect([await get(1), await get(1), await get(1), await get(1)].flat()).toEqual([
      'down',
      'bad row',
      '1',
      '1',
    ]);
    expect(fetch).toHaveBeenCalledTimes(3);
  });

  test('the cache is bounded in size', async () => {
    const { get, calls } = app({ globalOptions: { max: 2 } });
    for (const id of [1, 2, 1, 3, 1, 2]) await get(id);
    expect(calls.flat()).toEqual([1, 2, 3, 2]);
  });

  test('the cache is bounded in age', async () => {
    useFakeClock();
    jest.advanceTimersByTime(1);
    const { get } = app({ globalOptions: { ttlMs: 1000 } });
    await get(1);
    jest.advanceTimersByTime(999);
    expect(await get(1)).toEqual(['1v1']);
    jest.advanceTimersByTime(2);
    expect(await get(1)).toEqual(['1v2']);
  });

  test('a mutation empties nothing unless it calls clear', async () => {
    const { get, post } = app();
    await get(1, 2);
    await post('mutation { touch(clear: 2, prime: 3) }');
    expect(await get(1, 2, 3)).toEqual(['1v1', '2v2', 'primed']);
  });

  test("with 'sozu' and no cache, concurrent requests share a batch, and no timer is left", async () => {
    useFakeClock();
    const options = { cache: false, dispatch: { policy: 'sozu', capacity: 64 } };
    const { get, calls } = app({ options, yoga: { parserAndValidationCache: false } });
    for (const round of [1, 2]) {
      const answers = await Promise.all(range(64).map((id) => io(id).then(() => get(id))));
      expect(answers.flat()).toEqual(range(64).map((id) => `${id}v${round}`));
    }
    expect(calls).toEqual([range(64), range(64)]);
    expect(jest.getTimerCount()).toBe(0);
  });

  test('a fetch that never answers frees its key after 30 seconds', async () => {
    useFakeClock();
    const { get, calls } = app({ fetch: jest.fn((ids) => ids).mockImplementationOnce(never) });
    const stuck = get(1);
    await until(() => calls.length === 1);
    jest.advanceTimersByTime(30_000);
    expect([await stuck, await get(1)]).toEqual([
      [expect.stringContaining('did not answer within 30000 ms')],
      ['1'],
    ]);
  });

  test('a fetchOnce can be global', async () => {
    const fetch = jest.fn(async () => 'on');
    const flag = globalLoader(fetchOnce(fetch), { max: 1, ttlMs: 60_000 });
    const { post } = server({
      strategy,
      loaders: { flag },
      typeDefs: 'type Query { flag: String }',
      resolvers: { Query: { flag: (_, __, { loaders }) => loaders.flag.get() } },
    });
    for (const _ of range(2)) expect(await post('{ flag }')).toEqual({ data: { flag: 'on' } });
    await flag.clearAll();
    await post('{ flag }');
    expect(fetch).toHaveBeenCalledTimes(2);
  });
});
