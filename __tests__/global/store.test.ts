import Keyv from 'keyv';
import { globalServer } from '../support/global.js';
import { gate, io, never, until, useFakeClock } from '../support/io.js';
import { strategies } from '../support/server.js';

beforeEach(() => {
  useFakeClock();
  jest.advanceTimersByTime(1);
});
afterEach(() => jest.useRealTimers());

const entryName = (id) => `envelop-batch-dispatch:v1:item:${id}`;

describe.each(strategies)('%s', (strategy) => {
  /** Each call of `machine` makes another server, with its own memory, on the same store. */
  function cluster() {
    const store = new Keyv();
    const faults = [];
    const onStoreError = (error) => faults.push(error.message);
    function machine({ globalOptions, ...options } = {}) {
      const app = globalServer({
        strategy,
        ...options,
        globalOptions: { store, onStoreError, ttlMs: 1000, ...globalOptions },
      });
      return { ...app, get: (...ids) => app.get(...ids).finally(io) };
    }
    return { store, faults, machine };
  }

  test('a batch makes one read and one write, and only misses reach the source', async () => {
    const { store, machine } = cluster();
    await machine().get(1, 2);
    const [reads, writes] = ['getMany', 'setMany'].map((method) => jest.spyOn(store, method));
    const { get, calls } = machine({ fetch: (ids) => ids.map((id) => `${id} here`) });
    expect(await get(1, 3, 2, 4)).toEqual(['1v1', '3 here', '2v1', '4 here']);
    expect(calls).toEqual([[3, 4]]);
    expect(reads).toHaveBeenCalledTimes(1);
    expect(writes.mock.calls.map(([entries]) => entries.map(({ key }) => key))).toEqual([
      [3, 4].map(entryName),
    ]);
  });

  test('values come back as they went in, and format 1 is what is stored and read', async () => {
    const { store, machine } = cluster();
    const row = {
      at: new Date(5),
      n: 2n ** 64n,
      list: [undefined, Number.NaN, ':x'],
      bytes: Buffer.from('hi'),
    };
    const stored =
      '{"at":["Date",5],"n":["bigint","18446744073709551616"],"list":["Array",[["undefined"],["number","NaN"],":x"]],"bytes":["Buffer","aGk="]}';
    await machine({ fetch: () => [row, null] }).get(1, 2);
    expect((await store.get(entryName(1))).replace(/^\[[\d.]+,/, '[0,')).toBe(`[0,${stored}]`);
    await store.set(entryName(3), `[${Date.now()},${stored}]`);
    const { get, seen, calls } = machine();
    await get(1, 2, 3);
    expect(seen).toEqual([row, null, row]);
    expect(calls).toEqual([]);
  });

  test('loaders with other names keep apart, also in clearAll', async () => {
    const { machine } = cluster();
    const other = { options: { name: 'other' } };
    await machine({ ...other, fetch: () => ['other'] }).get(1);
    const { get, definition } = machine();
    expect(await get(1)).toEqual(['1v1']);
    await definition.clearAll();
    expect(await machine({ fetch: () => ['fresh'] }).get(1)).toEqual(['fresh']);
    expect(await machine(other).get(1)).toEqual(['other']);
  });

  test('clear reaches the store, and another server serves its copy only until ttlMs after the fetch', async () => {
    const { store, machine } = cluster();
    const [a, b] = [machine({ fetch: () => ['old'] }), machine()];
    await a.get(1);
    jest.advanceTimersByTime(600);
    expect(await b.get(1)).toEqual(['old']);
    await a.post('mutation { touch(clear: 1) }');
    await until(async () => (await store.get(entryName(1))) === undefined);
    jest.advanceTimersByTime(398);
    expect(await b.get(1)).toEqual(['old']);
    jest.advanceTimersByTime(3);
    expect(await b.get(1)).toEqual(['1v1']);
  });

  test('clear during a fetch keeps the old value out of the store', async () => {
    const { store, machine } = cluster();
    const answer = gate();
    const { get, calls, definition } = machine({ fetch: () => answer.promise });
    const before = get(1);
    await until(() => calls.length === 1);
    await definition.clear(1);
    answer.open(['old']);
    expect(await before).toEqual(['old']);
    expect(await store.get(entryName(1))).toBeUndefined();
  });

  test('a delete that fails is reported, and this server does not read the old value back', async () => {
    const { store, machine, faults } = cluster();
    const { get, definition } = machine();
    await get(1);
    jest.spyOn(store, 'delete').mockRejectedValue(new Error('down'));
    await definition.clear(1);
    expect(await get(1)).toEqual(['1v2']);
    expect(faults).toEqual(['Loader "item": the store failed to delete.']);
  });

  test.each(['{', '7', '[1]', '[1,["Map",1]]', { not: 'text' }])(
    'garbage (%j) is reported and replaced',
    async (garbage) => {
      const { store, machine, faults } = cluster();
      await store.set(entryName(1), garbage);
      expect(await machine().get(1)).toEqual(['1v1']);
      expect(await machine({ fetch: never }).get(1)).toEqual(['1v1']);
      expect(faults).toEqual(['Loader "item": the store holds an entry that cannot be read.']);
    },
  );

  test('errors, and values that would not come back whole, are served and not stored', async () => {
    const { store, machine, faults } = cluster();
    expect(await machine({ fetch: () => [new Error('no'), new URL('a:b'), 3] }).get(1, 2, 3)).toEqual([
      'no',
      'a:b',
      '3',
    ]);
    expect((await store.getMany([1, 2, 3].map(entryName))).map(Boolean)).toEqual([false, false, true]);
    expect(faults).toEqual(['Loader "item": the store cannot take one of the values.']);
  });

  test('a store that throws fails no load, even if the listener throws too', async () => {
    const { store, machine } = cluster();
    jest.spyOn(store, 'getMany').mockRejectedValue(new Error('down'));
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    const onStoreError = () => Promise.reject(new Error('listener'));
    expect(await machine({ globalOptions: { onStoreError } }).get(1)).toEqual(['1v1']);
    expect(warn.mock.calls.map(([{ message, cause }]) => [message, cause.message])).toEqual([
      ['Loader "item": the store failed to read.', 'down'],
    ]);
    warn.mockRestore();
  });

  test('a slow store costs 100 ms, and is then skipped for a second', async () => {
    const { store, machine, faults } = cluster();
    const reads = jest.spyOn(store, 'getMany').mockImplementationOnce(never);
    const { get } = machine();
    const waiting = get(1);
    await until(() => reads.mock.calls.length === 1);
    jest.advanceTimersByTime(100);
    expect([await waiting, await get(2)]).toEqual([['1v1'], ['2v2']]);
    expect(reads).toHaveBeenCalledTimes(1);
    jest.advanceTimersByTime(1000);
    await get(3);
    expect(reads).toHaveBeenCalledTimes(2);
    expect(faults).toEqual(['Loader "item": the store did not read within 100 ms.']);
  });
});
