import { batchLoader } from 'envelop-batch-dispatch';
import { gate, io, range, useFakeClock } from '../support/io.js';
import { server, strategies } from '../support/server.js';
import { space } from '../support/space.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

describe.each(strategies)('%s', (strategy) => {
  /** Runs `script` inside one resolver, with a clock that moves only when it says so. */
  async function run(dispatch, script, answer = () => io()) {
    const calls = [];
    const subject = batchLoader((ids) => calls.push(ids) && answer().then(() => ids), { dispatch });
    const tick = async (ms) => {
      await io(5);
      jest.advanceTimersByTime(ms);
      await io(5);
    };
    const { post, events } = server({
      strategy,
      loaders: { subject },
      typeDefs: 'type Query { run: [Int] }',
      resolvers: { Query: { run: (_, __, { loaders }) => script(loaders.subject, tick, calls) } },
    });
    const { data, errors } = await post('{ run }');
    expect(errors).toBeUndefined();
    return { values: data.run, calls, reasons: events.map(({ reason }) => reason) };
  }

  async function sevenCalls(loader, tick) {
    const loads = [];
    for (const id of range(7)) {
      loads.push(loader.load(id));
      await tick(1);
    }
    await tick(5);
    return loads;
  }

  test("'sozu' gives 3, 3 and 1", async () => {
    expect(await run({ policy: 'sozu', capacity: 3 }, sevenCalls)).toEqual({
      values: range(7),
      calls: [[1, 2, 3], [4, 5, 6], [7]],
      reasons: ['capacity', 'capacity', 'timeout'],
    });
  });

  test("'standard' gives 3, 1, 1, 1 and 1", async () => {
    expect(await run({ policy: 'standard', capacity: 3 }, sevenCalls)).toEqual({
      values: range(7),
      calls: [[1, 2, 3], [4], [5], [6], [7]],
      reasons: ['capacity', ...range(4).map(() => 'immediate')],
    });
  });

  test.each([
    [undefined, 6],
    [20, 20],
  ])('loadMany is one call, and timeoutMs of %s counts from the first call', async (timeoutMs, ms) => {
    const { calls } = await run({ policy: 'sozu', capacity: 3, timeoutMs }, async (loader, tick, sent) => {
      const many = loader.loadMany(range(5));
      await tick(ms - 1);
      loader.load(6);
      expect(sent).toEqual([]);
      await tick(1);
      return many;
    });
    expect(calls).toEqual([range(6)]);
  });

  test('a key that is in flight or cached counts as a call, and is not fetched again', async () => {
    const slow = gate();
    async function script(loader) {
      const loads = [1, 2, 1, 3].map((id) => loader.load(id));
      slow.open();
      await Promise.all(loads);
      return [...loads, loader.load(3), loader.load(4)];
    }
    expect(await run({ policy: 'sozu', capacity: 2 }, script, () => slow.promise)).toMatchObject({
      values: [1, 2, 1, 3, 3, 4],
      calls: [[1, 2], [3], [4]],
    });
  });

  test('the coordinated loaders around it still batch', async () => {
    const sent = [];
    const missions = batchLoader(
      (ids) =>
        io(
          sent.push(ids) * 3,
          ids.map((id) => [{ id: id * 10 }]),
        ),
      {
        dispatch: { policy: 'sozu', capacity: 2 },
      },
    );
    const { post, calls } = space({ strategy, extraLoaders: { missions } });
    const response = post(range(3).map((id) => `{ astronaut(id: ${id}) { missions { planets { id } } } }`));
    await io(40);
    jest.advanceTimersByTime(6);
    expect(await response).toEqual(
      range(3).map((id) => ({ data: { astronaut: { missions: [{ planets: [{ id: id * 100 }] }] } } })),
    );
    expect(sent).toEqual([[1, 2], [3]]);
    expect(calls).toEqual([
      ['astronaut', [1, 2, 3]],
      ['planets', [10, 20, 30]],
    ]);
  });
});
