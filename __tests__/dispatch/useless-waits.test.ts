import DataLoader from 'dataloader';
import { batchLoader, getLoader } from 'envelop-batch-dispatch';
import { range, useFakeClock } from '../support/io.js';
import { server, strategies } from '../support/server.js';
import { inVirtualTime, loads, sleep, timeline } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

/** LEVEL_DISPATCHED waits for the level above whatever that leads to, until such waits have kept gaining nothing. */
const requestsToLearn = (strategy) => (strategy === 'LEVEL_DISPATCHED' ? 75 : 2);

describe.each(strategies)('%s', (strategy) => {
  /** Gives a function that sends some requests, and tells of the last. */
  function app({ fields, ...options }) {
    const calls = [];
    const fetchOf = (ms) => (ids) => calls.push(`${ms} ms: ${ids}`) && sleep(ms, ids);
    const links = Object.keys(fields).map((name) => `${name}(id: Int): Node`);
    const resolvers = Object.fromEntries(
      Object.entries(fields).map(([name, resolve]) => [
        name,
        async (parent, args, context) => ({ id: await resolve(args.id ?? parent.id, context) }),
      ]),
    );
    const { post, events } = server({
      strategy,
      maxWaitMs: 50,
      typeDefs: `type Query { ${links} } type Node { id: Int ${links} }`,
      resolvers: { Query: resolvers, Node: resolvers },
      yoga: { parserAndValidationCache: false },
      ...options,
      context: (initial) => options.context?.(fetchOf, initial) ?? {},
    });
    return async (times, operations) => {
      let outcome: unknown;
      for (const _ of range(times)) {
        calls.length = events.length = 0;
        const start = performance.now();
        const result = await inVirtualTime(post(operations));
        outcome = { result, calls, ms: performance.now() - start, names: events.map(({ loader }) => loader) };
      }
      return outcome;
    };
  }

  const after = (ms) => (id) => sleep(ms, id);
  const [lastingSlow, lastingQuick] = [60, 2].map((ms) => batchLoader((ids) => sleep(ms, ids)));
  const hidden = (fetchOf) => {
    const made = { slow: new DataLoader(fetchOf(60)), quick: new DataLoader(fetchOf(2)) };
    return { find: (name) => made[name] };
  };
  test.each([
    [
      'DataLoaders on the context',
      (fetchOf) => ({ loaders: { slow: new DataLoader(fetchOf(60)), quick: new DataLoader(fetchOf(2)) } }),
      (name) =>
        (id, { loaders }) =>
          loaders[name].load(id),
      ['quick', 'slow'],
    ],
    [
      'DataLoaders in a closure',
      hidden,
      (name) =>
        (id, { find }) =>
          find(name).load(id),
      ['DataLoader of Node.quick', 'DataLoader of Node.slow'],
    ],
    [
      'definitions',
      undefined,
      (name) => (id, context) => getLoader(context, name === 'slow' ? lastingSlow : lastingQuick).load(id),
      ['batchLoader', 'batchLoader #2'],
    ],
  ])('two unnamed %s from one function are not taken for each other', async (_, context, load, names) => {
    const run = app({
      adopt: true,
      context,
      fields: { soon: after(2), late: after(40), slow: load('slow'), quick: load('quick') },
    });
    const outcome = await run(
      requestsToLearn(strategy),
      '{ soon(id: 1) { slow { id } } late(id: 2) { quick { id } } }',
    );
    expect(outcome).toMatchObject({
      result: { data: { soon: { slow: { id: 1 } }, late: { quick: { id: 2 } } } },
      ms: 62,
    });
    expect(outcome.names.toSorted()).toEqual(names);
  });

  test("looking for a loader runs none of the app's getters, and no argument becomes its name", async () => {
    let isSignedIn = true;
    const context = (fetchOf) => ({
      loaders: Object.defineProperty({ byToken: {}, fetch: fetchOf(2) }, 'mine', {
        enumerable: true,
        ...(isSignedIn ? { value: new DataLoader(fetchOf(2)) } : { get: () => JSON.parse('Not signed in') }),
      }),
    });
    function byToken(id, { loaders }) {
      loaders.byToken[`secret${id}`] ??= new DataLoader(loaders.fetch);
      return loaders.byToken[`secret${id}`].load(id);
    }
    const run = app({
      adopt: true,
      context,
      fields: { mine: (id, { loaders }) => loaders.mine.load(id), byToken },
    });
    expect((await run(1, '{ mine(id: 1) { id } }')).names).toEqual(['mine']);
    isSignedIn = false;
    expect(await run(3, '{ byToken(id: 2) { id } }')).toMatchObject({
      result: { data: { byToken: { id: 2 } } },
      names: ['DataLoader of Query.byToken'],
    });
  });

  test('a loader that is known only by its fields still merges the keys of several fields', async () => {
    const load = (id, { find }) => find('quick').load(id);
    const run = app({
      adopt: true,
      context: hidden,
      fields: { soon: after(2), late: after(6), a: load, b: load },
    });
    await run(2, '{ soon(id: 1) { a { id } } }');
    await run(2, '{ late(id: 2) { b { id } } }');
    expect(await run(4, '{ soon(id: 1) { a { id } } late(id: 2) { b { id } } }')).toMatchObject({
      result: { data: { soon: { a: { id: 1 } }, late: { b: { id: 2 } } } },
      calls: ['2 ms: 1,2'],
    });
  });

  test('a query does not wait for another that has its own instance of the loader', async () => {
    const run = app({
      adopt: true,
      context: (fetchOf) => ({ loaders: { row: new DataLoader(fetchOf(2)) } }),
      fields: {
        soon: after(2),
        late: after(40),
        row: (id, { loaders }) => loaders.row.load(id),
        rest: after(60),
      },
    });
    const operations = [
      '{ soon(id: 1) { row { rest { id } } } }',
      '{ late(id: 2) { row { id } } }',
      '{ row(id: 3) { rest { id } } }',
    ];
    expect(await run(requestsToLearn(strategy) + 1, operations)).toMatchObject({
      result: [{ data: { soon: { row: { rest: { id: 1 } } } } }, { data: { late: { row: { id: 2 } } } }, {}],
      ms: 64,
    });
  });

  test.each([
    ['batch: false', (fetch) => new DataLoader(fetch, { batch: false })],
    [
      'maxBatchSize: 1',
      (fetch, context) => getLoader(context, batchLoader(fetch, { maxBatchSize: 1, name: 'row' })),
    ],
  ])('a batch that is full under %s is never held', async (_, make) => {
    const run = app({
      adopt: true,
      context: (fetchOf, initial) => ({ row: make(fetchOf(2), initial) }),
      fields: { soon: after(2), late: after(40), row: (id, { row }) => row.load(id) },
    });
    expect(
      await run(1, '{ late(id: 1) { row { soon { id } } } soon(id: 2) { row { late { id } } } }'),
    ).toMatchObject({
      result: { data: { late: { row: { soon: { id: 1 } } }, soon: { row: { late: { id: 2 } } } } },
      ms: 44,
    });
  });

  test('the first keys stop waiting for operations that only start when these have ended', async () => {
    let turn = Promise.resolve();
    let release: unknown;
    const run = app({
      adopt: true,
      share: ['row'],
      // A pool of one connection.
      context(fetchOf) {
        const mine = turn;
        let done: unknown;
        turn = new Promise((resolve) => {
          done = resolve;
        });
        return mine.then(() => {
          release = done;
          return { row: new DataLoader(fetchOf(2)) };
        });
      },
      after: [{ onExecute: () => ({ onExecuteDone: () => release() }) }],
      fields: { row: (id, { row }) => row.load(id) },
    });
    const operations = ['{ row(id: 1) { id } }', '{ row(id: 2) { id } }'];
    const result = [1, 2].map((id) => ({ data: { row: { id } } }));
    expect(await run(1, operations)).toMatchObject({ result, ms: 54 });
    expect(await run(10, operations)).toMatchObject({ result, ms: 4 });
  });

  describe('a check before each of ten loads', () => {
    const query = '{ items { owner { id } } }';
    const result = { data: { items: range(10).map((id) => ({ owner: { id } })) } };
    function checked() {
      const state = { delayOf: (id) => id };
      const owner = (item, _, context) =>
        sleep(state.delayOf(item.id)).then(() => loads('user')(item, _, context));
      const { run } = timeline({
        strategy,
        typeDefs: 'type Query { items: [Item] } type Item { id: Int owner: Item }',
        resolvers: { Query: { items: () => range(10).map((id) => ({ id })) }, Item: { owner } },
        speeds: { user: 3 },
      });
      return (delayOf = (id) => id) => {
        state.delayOf = delayOf;
        return run(query);
      };
    }
    const oneSlow = (id) => (id === 5 ? 200 : id);
    const allButOneSlow = (id) => (id === 1 ? 1 : id * 60);

    test.each([
      ['7 of 140 requests have one check', (n) => n % 20 === 0 && oneSlow],
      ['nine of ten requests have nine checks', (n) => n % 10 !== 1 && allButOneSlow],
    ])('makes one call in every ordinary request, where %s that outlasts maxWaitMs', async (_, slowness) => {
      const run = checked();
      for (const n of range(140)) {
        const outcome = await run(slowness(n) || undefined);
        expect(outcome.result).toEqual(result);
        if (!slowness(n)) expect(outcome.calls).toEqual([`user ${range(10)} at 10`]);
      }
    });

    test('is waited for again after 30 ordinary requests, however often waits have failed', async () => {
      const run = checked();
      for (const n of range(60)) await run(n % 10 === 0 ? undefined : allButOneSlow);
      expect((await run(allButOneSlow)).calls[0]).toBe('user 1 at 1');
      for (const _ of range(30)) await run();
      expect(await run()).toMatchObject({ result, calls: [`user ${range(10)} at 10`] });
    });
  });
});

describe.each(['SYNC_EXHAUSTION', 'CRITICAL_PATH'])('%s', (strategy) => {
  test.each([
    ['@include(if: $on)', true, false],
    ['@skip(if: $on)', false, true],
  ])('waits for a field under %s only when its variable selects it', async (directive, selected, skipped) => {
    const resolvers = { quick: loads('quick'), medium: loads('medium'), team: loads('team') };
    const fields = 'quick(id: Int): Node medium(id: Int): Node team(id: Int): Node';
    const { repeat } = timeline({
      strategy,
      typeDefs: `type Query { ${fields} } type Node { id: Int ${fields} }`,
      resolvers: { Query: resolvers, Node: resolvers },
      speeds: { quick: 2, medium: 10, team: 2 },
      yoga: {},
    });
    const query = `query ($on: Boolean!) { quick(id: 1) { team { id } } medium(id: 2) { id team ${directive} { id } } }`;
    const teamCalls = async (times, on) => (await repeat(times, { query, variables: { on } })).calls.slice(2);
    expect(await teamCalls(3, selected)).toEqual(['team 1,2 at 10']);
    expect(await teamCalls(1, skipped)).toEqual(['team 1 at 2']);
    expect(await teamCalls(1, selected)).toEqual(['team 1,2 at 10']);
  });
});
