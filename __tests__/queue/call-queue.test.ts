import { AsyncLocalStorage } from 'node:async_hooks';
import DataLoader from 'dataloader';
import { createCallQueue } from 'envelop-batch-dispatch/queue';
import { gate, io, range, useFakeClock } from '../support/io.js';
import { inVirtualTime, sleep } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => {
  jest.restoreAllMocks();
  jest.useRealTimers();
});

const rowsOf = (ids) => ids.map((id) => ({ id }));
const outcomeOf = (promise) => promise.catch((error) => error.message);

/** A queue whose functions take `ms`, and log their calls with the time. */
function timed(options, ms = 10) {
  const queue = createCallQueue(options);
  const start = performance.now();
  const calls = [];
  const source = (name, answer = rowsOf, mergeOptions = {}) =>
    queue.merge(
      async (ids, ...args) => {
        calls.push(`${name} ${ids} at ${performance.now() - start}`);
        await sleep(ms);
        return answer(ids, ...args);
      },
      { name, ...mergeOptions },
    );
  /** Runs each `[time, ask]`, and gives what came of it. */
  async function play(steps) {
    const all = steps.map(([at, ask]) => outcomeOf(at === 0 ? ask() : sleep(at).then(ask)));
    const results = await inVirtualTime(Promise.all(all));
    expect(jest.getTimerCount()).toBe(0);
    return results;
  }
  return { queue, calls, source, play };
}

describe('when calls leave', () => {
  test('with a free slot, at the end of the turn and with no timer', async () => {
    const fetch = jest.fn(async (ids) => rowsOf(ids));
    const users = createCallQueue().merge(fetch);
    const answers = [users([1]), Promise.resolve().then(() => users([2, 1]))];
    expect([fetch.mock.calls, jest.getTimerCount()]).toEqual([[], 0]);
    expect(await Promise.all(answers)).toEqual([rowsOf([1]), rowsOf([2, 1])]);
    expect(fetch.mock.calls).toEqual([[[1, 2]]]);
  });

  test('those that wait together leave as one, first come first served over all functions', async () => {
    const { source, calls, play } = timed({ concurrency: 1 });
    const [a, b] = [source('a'), source('b')];
    const asks = [a, b, a, b, a].map((fn, n) => [n, () => fn([n])]);
    expect(await play([...asks, [12, () => b([12])]])).toEqual([0, 1, 2, 3, 4, 12].map((n) => rowsOf([n])));
    expect(calls).toEqual(['a 0 at 0', 'b 1,3 at 10', 'a 2,4 at 20', 'b 12 at 30']);
  });

  test('a function that keeps answering from memory does not wait for the turn, until it does I/O again', async () => {
    let isCached = true;
    const fetch = jest.fn((ids) => (isCached ? ids : io(1, ids)));
    const users = createCallQueue().merge(fetch);
    async function callsOfOneTurn() {
      fetch.mockClear();
      await Promise.all([1, 2].map((id) => io().then(() => users([id]))));
      return fetch.mock.calls.flat();
    }
    expect(await callsOfOneTurn()).toEqual([[1, 2]]);
    for (const id of range(200)) await users([id]);
    expect(await callsOfOneTurn()).toEqual([[1], [2]]);
    isCached = false;
    await users([1]);
    expect(await callsOfOneTurn()).toEqual([[1, 2]]);
  });

  test('a caller never joins a call that has left', async () => {
    let stored = 'old';
    const read = createCallQueue().merge((ids) =>
      sleep(
        10,
        ids.map(() => stored),
      ),
    );
    const second = sleep(1).then(() => {
      stored = 'new';
      return read([1]);
    });
    expect(await inVirtualTime(Promise.all([read([1]), second]))).toEqual([['old'], ['new']]);
  });

  test('after maxWaitMs, even over the limit', async () => {
    const { source, calls, play } = timed({ concurrency: 1, maxWaitMs: 20 }, 100);
    const a = source('a');
    await play([0, 5, 10, 30].map((at) => [at, () => a([at])]));
    expect(calls).toEqual(['a 0 at 0', 'a 5,10 at 25', 'a 30 at 50']);
  });

  test("callers join up to maxBatchSize, and one caller's keys are never split", async () => {
    const { source, calls, play } = timed();
    const a = source('a', rowsOf, { maxBatchSize: 3 });
    const lists = [[1, 2], [2, 3, 1], [4, 5], range(5, 6), [11]];
    expect(await play(lists.map((ids) => [0, () => a(ids)]))).toEqual(lists.map(rowsOf));
    expect(calls).toEqual(['a 1,2,3 at 0', 'a 4,5 at 0', 'a 6,7,8,9,10 at 0', 'a 11 at 0']);
  });

  test("a DataLoader's own maxBatchSize is obeyed", async () => {
    const { source, calls, play } = timed();
    const a = source('a');
    const load = (id, options) => [0, () => new DataLoader(a, options).load(id)];
    await play([load(1), load(2, { maxBatchSize: 2 }), load(3), load(4), load(5, { batch: false })]);
    expect(calls).toEqual(['a 1,2 at 0', 'a 3,4 at 0', 'a 5 at 0']);
  });

  test('each key goes once, compared by structure', async () => {
    const fetch = jest.fn(async (keys) => keys.map((_, index) => index));
    const merged = createCallQueue().merge(fetch);
    const cyclic = {};
    cyclic.self = cyclic;
    const answers = [
      merged([{ a: 1, b: new Date(5) }, 1, '1', cyclic]),
      merged([1, { b: new Date(5), a: 1 }, 1, cyclic]),
    ];
    expect(await Promise.all(answers)).toEqual([range(4, 0), [1, 0, 1, 3]]);
    expect(fetch).toHaveBeenCalledTimes(1);
  });

  test('further arguments merge only when they are equal', async () => {
    class Tenant {}
    const [one, two] = [new Tenant(), new Tenant()];
    const { source, calls, play } = timed();
    const a = source('a');
    const args = [[{ x: [1] }], [one], [], [{ x: [1] }], [two], [one], ['1'], [1], [{ x: [2] }]];
    await play(args.map((rest, id) => [0, () => a([id], ...rest)]));
    expect(calls).toEqual(['0,3', '1,5', 2, 4, 6, 7, 8].map((ids) => `a ${ids} at 0`));
  });

  class Zoned extends Date {}
  test.each([
    ['a subclass of Date', (tenant) => Object.assign(new Zoned(5), { tenant })],
    ['a member that is not enumerable', (tenant) => Object.defineProperty({}, 'tenant', { value: tenant })],
    ["an array's own member", (tenant) => Object.assign([], { tenant })],
    ['an inherited member', (tenant) => Object.create(Object.assign(Object.create(null), { tenant }))],
    ['a proxy', (tenant) => new Proxy({}, { get: (_, name) => (name === 'tenant' ? tenant : undefined) })],
  ])('keys and arguments that differ only in %s stay apart', async (_, make) => {
    const rows = createCallQueue().merge(async (keys, scope) =>
      keys.map((key) => key.tenant ?? scope.tenant),
    );
    const answers = ['a', 'b'].flatMap((tenant) => [rows([make(tenant)]), rows([1], make(tenant))]);
    expect((await Promise.all(answers)).flat()).toEqual(['a', 'a', 'b', 'b']);
  });

  test('a caller that changes its argument or key afterwards changes nothing for the others', async () => {
    const rows = createCallQueue().merge(async (keys, { tenant }) => keys.map(({ id }) => `${tenant} ${id}`));
    const [key, options] = [{ id: 1 }, { tenant: 'a' }];
    const answers = [rows([key], options), rows([{ id: 1 }], { tenant: 'a' })];
    [key.id, options.tenant] = [2, 'b'];
    expect(await Promise.all(answers)).toEqual([['a 1'], ['a 1']]);
  });

  test('a call from inside a merged function needs no second slot', async () => {
    const { source, calls, play } = timed({ concurrency: 1 });
    const depth = source('depth', async (ids) => {
      const above = await depth(ids.filter((id) => id > 0).map((id) => id - 1));
      return ids.map((id) => (id > 0 ? above.shift() + 1 : 0));
    });
    expect(
      await play([
        [0, () => depth([2])],
        [1, () => depth([0])],
      ]),
    ).toEqual([[2], [0]]);
    expect(calls).toEqual(['depth 2 at 0', 'depth 1 at 10', 'depth 0 at 20', 'depth 0 at 30']);
  });

  test('what a finished call has left running waits in line like any other', async () => {
    const { source, calls, play } = timed({ concurrency: 1 });
    const b = source('b');
    const a = source('a', (ids) => sleep(5).then(() => b([2])) && ids);
    await play([
      [0, () => a([1])],
      [11, () => b([1])],
      [40, async () => {}],
    ]);
    expect(calls).toEqual(['a 1 at 0', 'b 1 at 11', 'b 2 at 21']);
  });
});

describe('callers stay apart', () => {
  const storage = new AsyncLocalStorage();

  test("the function sees no caller's async-local state, nor an earlier call's", async () => {
    const seen = createCallQueue().merge(async (ids) => {
      const store = storage.getStore();
      storage.enterWith('left behind');
      return ids.map(() => store ?? 'none');
    });
    const ask = () => storage.run('ann', async () => [...(await seen([1])), storage.getStore()]);
    expect([await ask(), await ask()]).toEqual(range(2).map(() => ['none', 'ann']));
  });

  test("an isolated call runs at once, alone, in its caller's state", async () => {
    const { source, calls, play } = timed({ concurrency: 1, isolateBy: () => storage.getStore() ?? null });
    const a = source('a', (ids) => ids.map(() => storage.getStore() ?? 'none'));
    const inside = () => storage.run('tx', a, [1]);
    expect(
      await play([
        [0, () => a([1])],
        [1, inside],
        [1, inside],
      ]),
    ).toEqual([['none'], ['tx'], ['tx']]);
    expect(calls).toEqual(['a 1 at 0', 'a 1 at 1', 'a 1 at 1']);
  });

  test('each gets a deep copy, with dates, bytes and cycles, and instances inside as they are', async () => {
    class Decimal {}
    const tags = Object.assign([{ name: 'x' }], { totalCount: 9 });
    const row = {
      at: new Date(5),
      bytes: Buffer.from('ab'),
      floats: new Float32Array([1]),
      price: new Decimal(),
      tags,
    };
    Object.assign(row, { self: row, bare: Object.create(null), json: JSON.parse('{"__proto__":{"a":1}}') });
    Object.defineProperty(row, 'hidden', { value: { n: 1 } });
    const rows = createCallQueue().merge(async (ids) => ids.map(() => row));
    const [[a, again], [b]] = await Promise.all([rows([1, 2]), rows([1])]);
    expect(a).toStrictEqual(row);
    expect([a.hidden, Object.keys(a.json), a.tags.totalCount]).toEqual([{ n: 1 }, ['__proto__'], 9]);
    expect([a.self === a, again === a, a.price === row.price]).toEqual([true, true, true]);
    for (const name of ['at', 'bytes', 'floats', 'tags', 'self', 'bare', 'hidden'])
      expect(new Set([a[name], b[name], row[name]]).size).toBe(3);
    a.bytes.fill(0);
    a.tags[0].name = 'edited';
    expect([String(b.bytes), b.tags[0].name]).toEqual(['ab', 'x']);
  });

  test('a chain of 50,000 rows is copied', async () => {
    const chain = range(50_000).reduce((next, id) => ({ id, next }), null);
    let [row] = await createCallQueue().merge(() => [chain])([1]);
    while (row.next !== null) row = row.next;
    expect(row).toEqual({ id: 1, next: null });
  });

  class User {
    constructor(readonly id) {}
  }
  test.each([
    ['an instance', (id) => new User(id)],
    ['a list of them', (id) => [null, [new User(id)]]],
    ['a promise of one', async (id) => new User(id)],
  ])('%s is refused at the first call, with the remedy', async (_, make) => {
    const fetchUsers = async (ids) => ids.map(make);
    await expect(createCallQueue().merge(fetchUsers)([1])).rejects.toThrow(
      /"fetchUsers" returned a User, .* "copy"/,
    );
  });

  test("copy runs in its caller's state, for real values only, and false shares them", async () => {
    const values = [new User(1), null, new Error('no')];
    const queue = createCallQueue();
    const copied = queue.merge(() => values, { copy: ({ id }) => `${storage.getStore()} ${id}` });
    const answers = ['ann', 'bob'].map((name) => storage.run(name, copied, [1, 2, 3]));
    expect(await Promise.all(answers)).toEqual(['ann 1', 'bob 1'].map((text) => [text, null, values[2]]));
    expect((await queue.merge(() => values, { copy: false })([1, 2, 3]))[0]).toBe(values[0]);
  });

  test.each([
    ['the copy function', { copy: ({ id }) => (id === 2 ? JSON.parse('') : { id }) }, rowsOf],
    [
      'a getter',
      {},
      (ids) =>
        ids.map((id) => ({
          get id() {
            return id === 2 ? JSON.parse('') : id;
          },
        })),
    ],
  ])(
    'where %s throws, that caller alone gets an error that names the function',
    async (_, options, fetch) => {
      const users = createCallQueue().merge(fetch, { name: 'users', ...options });
      expect(await Promise.all([1, 2].map((id) => outcomeOf(users([id]))))).toEqual([
        [{ id: 1 }],
        expect.stringContaining('"users" returned a value that could not be copied'),
      ]);
    },
  );

  const failures = {
    rejects: () => Promise.reject(new Error('bad')),
    throws: () => {
      throw new Error('bad');
    },
    'returns too few values': () => [],
    'returns one error for every key': (ids) => new Array(ids.length).fill(new Error('bad')),
    'makes that error anew for each key': (ids) => ids.map(() => new Error('bad')),
    'words that error for each key': (ids) => ids.map((id) => new Error(`No ${id}, since 40 is bad`)),
    'rejects a promise for every key': (ids) => ids.map(() => Promise.reject(new Error('bad'))),
  };
  test.each(Object.keys(failures))(
    'a function that %s fails one bad caller of 64, in 13 calls',
    async (how) => {
      const fetch = jest.fn((ids) => (ids.includes(40) ? failures[how](ids) : rowsOf(ids)));
      const users = createCallQueue().merge(fetch);
      const load = (id) => new DataLoader(users).load(id).catch(() => 'failed');
      expect(await Promise.all(range(64).map(load))).toEqual(
        range(64).map((id) => (id === 40 ? 'failed' : { id })),
      );
      expect(fetch).toHaveBeenCalledTimes(13);
    },
  );

  test("an error for one key is that key's answer", async () => {
    const fetch = jest.fn((ids) => ids.map((id) => (id === 1 ? new Error('no 1') : { id })));
    const users = createCallQueue().merge(fetch);
    expect(await Promise.all([users([1]), users([2])])).toEqual([[new Error('no 1')], [{ id: 2 }]]);
    expect(fetch).toHaveBeenCalledTimes(1);
  });

  test('merging for each request is warned of once', () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    const queue = createCallQueue();
    for (const _ of range(2500)) queue.merge(rowsOf, { name: 'users' });
    expect(warn.mock.calls).toEqual([[expect.stringContaining('"users": call this once, at module level')]]);
    warn.mockRestore();
  });

  test.each([
    ['sorts its keys in place', (ids) => ids.sort()],
    ['also takes them out', (ids) => ids.sort().splice(0)],
  ])('a function that %s gives no caller the row of another, and is not merged again', async (_, change) => {
    const fetch = jest.fn(async (ids) => rowsOf(change(ids)));
    const users = createCallQueue().merge(fetch);
    for (const calls of [3, 5]) {
      expect(await Promise.all([users([2]), users([1])])).toEqual([rowsOf([2]), rowsOf([1])]);
      expect(fetch).toHaveBeenCalledTimes(calls);
    }
  });

  test("an outage costs under twice plain's calls, and callers of the same keys share theirs", async () => {
    const fetch = jest.fn(failures.rejects);
    const users = createCallQueue().merge(fetch);
    const ask = (ids) => Promise.all(ids.map((id) => outcomeOf(users([id]))));
    expect(await ask(range(64))).toEqual(range(64).map(() => 'bad'));
    expect(fetch).toHaveBeenCalledTimes(127);
    await ask([1, 1, 1]);
    expect(fetch).toHaveBeenCalledTimes(128);
  });

  test('second tries queue, and after maxWaitMs the next is alone and the last', async () => {
    const { source, calls, play } = timed({ concurrency: 2, maxWaitMs: 150 }, 100);
    const a = source('a', failures.rejects);
    await play(range(6).map((id) => [0, () => a([id])]));
    expect(calls).toEqual([
      ...['a 1,2,3,4,5,6 at 0', 'a 1,2,3 at 100', 'a 4,5,6 at 100'],
      ...[200, 200, 300, 300, 350, 350].map((at, index) => `a ${index + 1} at ${at}`),
    ]);
  });
});

test('onCall hears of each call, and its failure reaches no caller', async () => {
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
  const events = [];
  const { source, play } = timed({ concurrency: 1, onCall: (event) => events.push(event) && JSON.parse('') });
  const error = new Error('bad');
  const a = source('a', (ids) => (ids.includes(9) ? Promise.reject(error) : ids));
  expect(
    await play([
      [0, () => a([9])],
      [4, () => a([1, 2])],
      [5, () => a([2])],
    ]),
  ).toEqual(['bad', [1, 2], [2]]);
  expect(events).toEqual([
    { name: 'a', callers: 1, keys: 1, waitedMs: 0, durationMs: 10, outcome: 'failed', error },
    { name: 'a', callers: 2, keys: 2, waitedMs: 6, durationMs: 10, outcome: 'ok' },
  ]);
  expect(warn).toHaveBeenCalledTimes(1);
});

test('a call that never answers keeps only its own slot', async () => {
  const stuck = gate();
  const merged = createCallQueue({ concurrency: 2 }).merge((ids) => (ids.includes(0) ? stuck.promise : ids));
  const first = merged([0]);
  await io(2);
  expect([await merged([1]), await merged([2]), await merged([])]).toEqual([[1], [2], []]);
  stuck.open([0]);
  expect(await first).toEqual([0]);
});

function fetchUsers() {}
test.each([
  [
    () => createCallQueue({ concurrency: 0 }),
    'createCallQueue: "concurrency" must be a whole number of 1 or more',
  ],
  [() => createCallQueue({ maxWait: 5 }), 'createCallQueue: unknown option "maxWait"'],
  [
    () => createCallQueue().merge(undefined),
    'merge: the first argument must be a batch function, but got undefined',
  ],
  [() => createCallQueue().merge({}, { name: 'users' }), 'merge of "users": the first argument must be'],
  [
    () => createCallQueue().merge(fetchUsers, { copy: true }),
    'merge of "fetchUsers": "copy" must be false, or a function',
  ],
  [
    () => createCallQueue().merge(fetchUsers, { maxBatchSize: 0 }),
    'merge of "fetchUsers": "maxBatchSize" must be',
  ],
  [() => createCallQueue().merge(fetchUsers)(1), '"fetchUsers" needs an array of keys, but got a number'],
  [
    () => createCallQueue().merge(fetchUsers)([1]),
    '"fetchUsers" must return an array of 1, one value per key',
  ],
])('bad input gets a clear error (%#)', async (attempt, message) => {
  await expect((async () => attempt())()).rejects.toThrow(message);
});
