import { batchLoader } from 'envelop-batch-dispatch';
import { parse } from 'graphql';
import { gate, io, never, until, useFakeClock } from '../support/io.js';
import { errorAt, strategies } from '../support/server.js';
import { missionsQuery, missionsResult, sharedBatches, space, withMissions } from '../support/space.js';

beforeEach(useFakeClock);
afterEach(() => {
  const timers = jest.getTimerCount();
  jest.useRealTimers();
  expect(timers).toBe(0);
});

/** Yoga's document cache starts a 1 ms timer of its own, which would blur the count. */
const app = (options) => space({ yoga: { parserAndValidationCache: false }, maxWaitMs: 50, ...options });

async function advance(ms) {
  await io(60);
  jest.advanceTimersByTime(ms);
  await io(60);
}

/** `Query.mission` through a loader that answers when the test says so. */
function slowMission() {
  const answer = gate();
  const mission = batchLoader((ids) => answer.promise.then(() => ids.map((id) => ({ id }))));
  return { answer, extraLoaders: { mission } };
}

describe.each(strategies)('%s', (strategy) => {
  test('a slow operation holds the first wave for maxWaitMs, and no later one', async () => {
    const login = gate();
    const context = ({ params }) => (params.query.includes('id: 2') ? login.promise : {});
    const { post, calls, events } = app({ strategy, context, maxWaitMs: undefined });
    const response = post([1, 2].map(missionsQuery));
    await advance(49);
    expect(calls).toEqual([]);
    await advance(1);
    expect(calls).toEqual(sharedBatches([1]));
    expect(events[0]).toMatchObject({ reason: 'maxWait:operation', waitedMs: 50 });
    login.open({});
    expect(await response).toEqual([1, 2].map(missionsResult));
    expect(calls).toEqual([...sharedBatches([1]), ...sharedBatches([2])]);
  });

  test('a slow batch is waited for once', async () => {
    const { answer, extraLoaders } = slowMission();
    const { post, calls, events } = app({ strategy, extraLoaders });
    const response = post(
      '{ mission(id: 7) { planets { id } } astronaut(id: 1) { partner { missions { id } } } }',
    );
    await advance(49);
    expect(calls).toEqual([['astronaut', [1]]]);
    await advance(1);
    expect(calls.slice(1)).toEqual([
      ['astronaut', [101]],
      ['missions', [101]],
    ]);
    expect(events[1].reason).toBe('maxWait:batch');
    answer.open();
    expect(await response).toEqual({
      data: { mission: { planets: [{ id: 70 }] }, astronaut: { partner: withMissions(101) } },
    });
  });

  test('slow outside work is waited for once', async () => {
    const slow = gate();
    async function missions({ id }, _, { loaders }) {
      await (id === 3 ? slow.promise : io(id));
      return loaders.missions.load(id);
    }
    const { post, calls, events } = app({ strategy, resolvers: { Astronaut: { missions } } });
    const response = post('{ crew(size: 3) { missions { planets { id } } } }');
    await advance(50);
    expect(calls).toEqual([
      ['missions', [1, 2]],
      ['planets', [10, 20]],
    ]);
    expect(events[0].reason).toBe('maxWait:outsideWork');
    slow.open();
    expect(await response).toEqual({
      data: { crew: [100, 200, 300].map((id) => ({ missions: [{ planets: [{ id }] }] })) },
    });
  });

  test('a slow scalar field holds no other path', async () => {
    const slow = gate();
    const { post, calls } = app({ strategy, resolvers: { Query: { motto: () => slow.promise } } });
    const response = post(['{ motto astronaut(id: 1) { missions { id } } }', missionsQuery(2)]);
    await until(() => calls.length === 2);
    slow.open('ad astra');
    expect(await response).toEqual([
      { data: { motto: 'ad astra', ...missionsResult(1).data } },
      missionsResult(2),
    ]);
    expect(calls).toEqual(sharedBatches([1, 2]));
  });

  test('maxWaitMs of 0 holds nothing', async () => {
    const { post, calls } = app({ strategy, maxWaitMs: 0 });
    expect(await post([1, 2].map(missionsQuery))).toEqual([1, 2].map(missionsResult));
    expect(calls).toHaveLength(4);
  });

  test('no timer is started where nothing is held', async () => {
    const { post } = app({ strategy });
    const started = jest.spyOn(globalThis, 'setTimeout');
    expect(await post(missionsQuery(1))).toEqual(missionsResult(1));
    expect(started).not.toHaveBeenCalled();
    started.mockRestore();
  });

  test.each([
    ['never answers', never],
    ['waits on its own key', (ids, { context }) => context.loaders.mission.loadMany(ids)],
    ['returns a promise that never settles', (ids) => ids.map(never)],
  ])('with timeoutMs, a batch function that %s fails by name', async (_, fetch) => {
    const { post } = app({ strategy, extraLoaders: { mission: batchLoader(fetch, { timeoutMs: 30 }) } });
    const response = post('{ mission(id: 7) { id } astronaut(id: 1) { id } }');
    await advance(30);
    expect(await response).toEqual({
      data: { mission: null, astronaut: { id: 1 } },
      errors: [errorAt(['mission'], expect.stringContaining('Loader "mission" did not answer within 30 ms'))],
    });
  });

  test('a query without loads executes synchronously', () => {
    const { execute, schema } = app({ strategy }).yoga.getEnveloped({});
    const document = parse('{ nasa { crew(size: 1) { name } } }');
    expect(execute({ schema, document, contextValue: {} })).toEqual({
      data: { nasa: { crew: [{ name: 'A1' }] } },
    });
  });
});

describe('SYNC_EXHAUSTION and a slow batch', () => {
  const query = (selection) => `{ mission(id: 7) { ${selection} } astronaut(id: 1) { missions { id } } }`;
  async function wentAhead(selection, { resolvers, ...options } = {}) {
    const { answer, extraLoaders } = slowMission();
    const { post, calls } = app({ extraLoaders, resolvers, ...options });
    const response = post(query(selection));
    await io(60);
    const ahead = calls.length === 2;
    answer.open();
    expect((await response).errors).toBeUndefined();
    return ahead;
  }

  test.each(['id', '__typename ... on Mission { id }'])(
    'does not wait when only { %s } is below it',
    async (fields) => {
      expect(await wentAhead(fields)).toBe(true);
    },
  );

  test.each(['planets { id }', '... { planets { id } }'])('waits when { %s } is below it', async (fields) => {
    expect(await wentAhead(fields)).toBe(false);
  });

  test('waits when its resolver goes on after the load', async () => {
    const mission = async (_, { id }, { loaders }) => ({ ...(await loaders.mission.load(id)) });
    expect(await wentAhead('id', { resolvers: { Query: { mission } } })).toBe(false);
  });

  test('waits when the type has isTypeOf', async () => {
    expect(await wentAhead('id', { resolvers: { Mission: { __isTypeOf: () => true } } })).toBe(false);
  });

  test('waits once it has met a method on that type', async () => {
    const mission = batchLoader((ids) =>
      io(
        20,
        ids.map((id) => ({ id, log: (_, { loaders }) => loaders.missions.load(id) })),
      ),
    );
    const { post, calls } = app({
      extraLoaders: { mission },
      extraTypeDefs: 'extend type Mission { log: [Mission] }',
      yoga: {},
    });
    await post(query('log { id }'));
    calls.length = 0;
    expect(await post(query('log { id }'))).toEqual({
      data: { mission: { log: [{ id: 70 }] }, ...missionsResult(1).data },
    });
    expect(calls).toEqual([
      ['astronaut', [1]],
      ['missions', [1, 7]],
    ]);
    jest.advanceTimersByTime(1);
  });
});
