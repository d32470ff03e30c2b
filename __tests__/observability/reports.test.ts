import { batchLoader, fetchOnce, mappedLoader } from 'envelop-batch-dispatch';
import { recordBatches, testLoader } from 'envelop-batch-dispatch/testing';
import { gate, io, range, until } from '../support/io.js';
import { eventStream, payloads, strategies } from '../support/server.js';
import { checkedMissions, missionsQuery, missionsResult, space } from '../support/space.js';

const ms = expect.any(Number);

describe.each(strategies)('%s', (strategy) => {
  const reason = { SYNC_EXHAUSTION: 'exhausted', LEVEL_DISPATCHED: 'level', CRITICAL_PATH: 'complete' }[
    strategy
  ];
  const app = (options) => space({ strategy, ...options });

  test('onBatch gets one event per batch', async () => {
    const error = new Error('down');
    const { post, events } = app({ extraLoaders: { missions: batchLoader(() => Promise.reject(error)) } });
    await post([1, 2].map(missionsQuery));
    expect(events).toStrictEqual([
      { loader: 'astronaut', keyCount: 2, wave: 1, reason, waitedMs: ms, durationMs: ms },
      { loader: 'missions', keyCount: 2, wave: 2, reason, waitedMs: ms, durationMs: ms, error },
      ...range(2).map(() => ({
        loader: 'missions',
        keyCount: 1,
        wave: 3,
        reason: 'retry',
        waitedMs: ms,
        durationMs: ms,
        error,
      })),
    ]);
  });

  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('listener'))],
  ])('a listener that %s harms no request, and is logged once', async (_, onBatch) => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    expect(await app({ onBatch }).post(missionsQuery(1))).toEqual(missionsResult(1));
    expect(warn).toHaveBeenCalledTimes(1);
    warn.mockRestore();
  });

  // CRITICAL_PATH decides by durations, so it does read the clock.
  const untimed = strategy === 'CRITICAL_PATH' ? () => {} : test;
  untimed('with nothing switched on, the clock is not even read', async () => {
    const { post } = app({ onBatch: undefined, yoga: { parserAndValidationCache: false } });
    const callers = [];
    const now = jest.spyOn(performance, 'now').mockImplementation(() => callers.push(new Error().stack));
    expect(await post(missionsQuery(1))).toEqual(missionsResult(1));
    now.mockRestore();
    expect(callers.filter((stack) => /src.(dispatch|loaders|observability)/.test(stack))).toEqual([]);
  });

  test('every result reports the whole request, without keys or values', async () => {
    const missions = batchLoader((ids) => ids.map((id) => (id === 4712 ? new Error('no') : [])));
    const results = await app({ report: true, extraLoaders: { missions } }).post([
      '{ motto }',
      ...[4711, 4712, 4711].map(missionsQuery),
    ]);
    const counts = { loads: 3, cacheHits: 1, batches: 1, keys: 2 };
    const batching = {
      loaders: { astronaut: { ...counts, errors: 0 }, missions: { ...counts, errors: 1 } },
      waves: ['astronaut', 'missions'].map((loader, index) => ({
        wave: index + 1,
        reason,
        startMs: ms,
        batches: [{ loader, keyCount: 2, waitedMs: ms, durationMs: ms }],
      })),
      findings: [],
    };
    expect(results.map(({ extensions }) => extensions)).toEqual(range(4).map(() => ({ batching })));
  });

  test('a function chooses who gets the report', async () => {
    const { post } = app({ report: ({ params }) => params.query.includes('1') });
    expect((await post([1, 2].map(missionsQuery))).map((result) => 'extensions' in result)).toEqual([
      true,
      false,
    ]);
  });

  test('each event of a subscription has a report of its own', async () => {
    const crew = {
      async *subscribe() {
        yield* range(2).map(() => ({ crew: { id: 1 } }));
      },
    };
    const { send } = app({
      report: true,
      extraTypeDefs: 'type Subscription { crew: Astronaut }',
      resolvers: { Subscription: { crew } },
    });
    const batches = [];
    for await (const { extensions } of payloads(
      await send('subscription { crew { missions { id } } }', eventStream),
    )) {
      batches.push(extensions.batching.loaders.missions.batches);
    }
    expect(batches).toEqual([1, 1]);
  });

  describe('findings', () => {
    const crew = '{ crew(size: 5) { name missions { id } planets { id } } }';
    const findingsOf = async (options, query = crew) =>
      (await app({ report: true, ...options }).post(query)).extensions.batching.findings;
    const nPlusOne = (subject) => ({
      kind: 'N_PLUS_ONE',
      subject,
      message: `${subject} did its own I/O once per list item, 5 times.`,
      remedy: expect.stringContaining('loader'),
    });

    test('name a field that does its own I/O per list item', async () => {
      expect(await findingsOf({ resolvers: { Astronaut: { name: ({ id }) => io(id, 'N') } } })).toEqual([
        nPlusOne('Astronaut.name'),
      ]);
      expect(await findingsOf({ resolvers: checkedMissions })).toEqual([nPlusOne('Astronaut.missions')]);
    });

    test('blame no chain, no shared promise and no field outside a list', async () => {
      let shared: unknown;
      const name = async () => (shared ??= io(3, 'N'));
      const resolvers = { Astronaut: { name }, Query: { motto: () => io(2, 'M') } };
      expect(await findingsOf({ resolvers }, crew.replace('{', '{ a: motto b: motto'))).toEqual([]);
      expect(await findingsOf({ adopt: true })).toEqual([]);
    });

    test('name a loader that maxWaitMs split', async () => {
      const login = gate();
      const context = ({ params }) => (params.query.includes('2') ? login.promise : {});
      const { post, calls } = app({ report: true, maxWaitMs: 1, context });
      const response = post([1, 2].map(missionsQuery));
      await until(() => calls.length === 2);
      login.open({});
      expect((await response)[0].extensions.batching.findings).toEqual([
        {
          kind: 'SPLIT_BY_MAX_WAIT',
          subject: 'astronaut',
          message: expect.stringContaining('an operation that had not started'),
          remedy: expect.stringContaining('raise maxWaitMs'),
        },
      ]);
    });

    test('name a loader whose rows match no key', async () => {
      const mission = mappedLoader(() => [{ id: '7' }, { id: 8 }, { id: 9 }], { keyOf: ({ id }) => id });
      expect(await findingsOf({ extraLoaders: { mission } }, '{ mission(id: 7) { id } }')).toEqual([
        {
          kind: 'UNMATCHED_ROWS',
          subject: 'mission',
          message: 'Loader "mission" returned 2 rows that matched no key.',
          remedy: expect.stringContaining('keyOf'),
        },
      ]);
    });
  });

  test.each(['before', 'after'])('recordBatches, listed %s, lets a test bound the calls', async (order) => {
    const recorder = recordBatches();
    await app({ [order]: [recorder.plugin] }).post([1, 2].map(missionsQuery));
    expect(recorder.keysOf('missions')).toEqual([[1, 2]]);
    recorder.assertAtMost(2);
    recorder.assertAtMost(1, 'missions');
    expect(() => recorder.assertAtMost(1)).toThrow(
      `at most 1 batches, but there were 2:\n  wave 1: astronaut, 2 keys (${reason})`,
    );
    expect(() => recorder.assertAtMost(1, 'misions')).toThrow('No batch of a loader named "misions"');
    recorder.reset();
    expect(recorder.batches).toEqual([]);
  });
});

test('testLoader holds loads until dispatch, and gives the function its context and other loaders', async () => {
  const offset = fetchOnce(({ context }) => io(1, context.offset));
  const shifted = batchLoader(async (ids, { context }) => {
    const by = await context.loaders.offset.get();
    return ids.map((id) => id + by);
  });
  const { loader, batches, dispatch } = testLoader(shifted, { context: { offset: 10 }, loaders: { offset } });
  const values = [];
  for (const id of [1, 2]) {
    loader.load(id).then((value) => values.push(value));
    await io(3);
  }
  expect(batches).toEqual([]);
  await dispatch();
  expect({ batches, values }).toEqual({ batches: [[1, 2]], values: [11, 12] });
});
