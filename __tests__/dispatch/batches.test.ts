import { batchLoader } from 'envelop-batch-dispatch';
import { GraphQLError } from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { io, range } from '../support/io.js';
import { client, errorAt, staggeredContext, strategies } from '../support/server.js';
import {
  backend,
  checkedMissions,
  missionsQuery,
  missionsResult,
  sharedBatches,
  space,
  typeDefs,
  withMissions,
} from '../support/space.js';

const nested = '{ nasa { astronaut(id: 2) { missions { id } } } }';
const crewQuery = '{ crew(size: 20) { missions { id } } }';
const crewResult = { data: { crew: range(20).map(withMissions) } };

describe('plain DataLoaders shared per request, as a control', () => {
  function control(overrides) {
    const { calls, resolvers, plainLoaders } = backend(overrides);
    const loaders = plainLoaders();
    const context = staggeredContext(() => ({ loaders }));
    return {
      calls,
      ...client(
        createYoga({
          schema: createSchema({ typeDefs, resolvers }),
          batching: true,
          logging: false,
          context,
        }),
      ),
    };
  }

  test('do not batch staggered operations', async () => {
    const { post, calls } = control();
    expect(await post([1, 2].map(missionsQuery))).toEqual([1, 2].map(missionsResult));
    expect(calls).toHaveLength(4);
  });

  test('do not batch loads that follow an await', async () => {
    const { post, calls } = control(checkedMissions);
    expect(await post(crewQuery)).toEqual(crewResult);
    expect(calls).toHaveLength(20);
  });
});

describe.each([
  ['definitions', false],
  ['adopted DataLoaders', true],
])('with %s', (_, adopt) => {
  test.each([
    ['SYNC_EXHAUSTION', sharedBatches([1, 2]), [1, 2]],
    [
      'LEVEL_DISPATCHED',
      [
        ['astronaut', [1]],
        ['astronaut', [2]],
        ['missions', [1]],
        ['missions', [2]],
      ],
      [1, 2, 2, 3],
    ],
  ])('%s: one loader on two levels', async (strategy, batches, waves) => {
    const { post, calls, events } = space({ strategy, adopt });
    expect(await post([missionsQuery(1), nested])).toEqual([
      missionsResult(1),
      { data: { nasa: missionsResult(2).data } },
    ]);
    expect(calls).toEqual(batches);
    expect(events.map(({ wave }) => wave)).toEqual(waves);
  });

  describe.each(strategies)('%s', (strategy) => {
    const app = (options) => space({ strategy, adopt, ...options });

    test('staggered operations share each batch', async () => {
      const { post, calls } = app();
      expect(await post([1, 2].map(missionsQuery))).toEqual([1, 2].map(missionsResult));
      expect(calls).toEqual(sharedBatches([1, 2]));
    });

    test('chained loads make one call of each loader', async () => {
      const { post, calls } = app();
      expect(await post([1, 2].map((id) => `{ astronaut(id: ${id}) { planets { id } } }`))).toEqual(
        [100, 200].map((id) => ({ data: { astronaut: { planets: [{ id }] } } })),
      );
      expect(calls).toEqual([...sharedBatches([1, 2]), ['planets', [10, 20]]]);
    });

    test('ten operations make as many batches as ten aliases', async () => {
      const aliased = app();
      await aliased.post(`{ ${range(10).map((id) => `a${id}: astronaut(id: ${id}) { missions { id } }`)} }`);
      const { post, calls } = app();
      expect(await post(range(10).map(missionsQuery))).toEqual(range(10).map(missionsResult));
      expect(calls).toEqual(sharedBatches(range(10)));
      expect(aliased.calls).toEqual(calls);
    });

    test('a loader fed by two batches of unequal latency is called once', async () => {
      const { post, calls } = app({
        extraTypeDefs: 'extend type Mission { lead: Astronaut }',
        resolvers: { Mission: { lead: ({ id }, _, { loaders }) => loaders.astronaut.load(id) } },
      });
      expect(await post('{ astronaut(id: 1) { partner { id } } mission(id: 7) { lead { id } } }')).toEqual({
        data: { astronaut: { partner: { id: 101 } }, mission: { lead: { id: 7 } } },
      });
      expect(calls).toEqual([
        ['astronaut', [1]],
        ['mission', [7]],
        ['astronaut', [101, 7]],
      ]);
    });

    test('20 items that each await their own I/O make one batch', async () => {
      const { post, calls } = app({ resolvers: checkedMissions });
      expect(await post(crewQuery)).toEqual(crewResult);
      expect(calls).toEqual([['missions', range(20)]]);
    });

    test('three links make one batch each', async () => {
      const { post, calls } = app();
      expect(
        await post([1, 2].map((id) => `{ astronaut(id: ${id}) { missions { planets { id } } } }`)),
      ).toEqual([100, 200].map((id) => ({ data: { astronaut: { missions: [{ planets: [{ id }] }] } } })));
      expect(calls).toEqual([...sharedBatches([1, 2]), ['planets', [10, 20]]]);
    });

    test('a key that two levels ask for is fetched once', async () => {
      const { post, calls } = app();
      expect(await post([nested, missionsQuery(2)])).toEqual([
        { data: { nasa: missionsResult(2).data } },
        missionsResult(2),
      ]);
      expect(calls).toEqual(sharedBatches([2]));
    });
  });
});

describe.each(strategies)('%s', (strategy) => {
  const app = (options) => space({ strategy, ...options });

  test.each([
    ['loadMany', async (loader, keys) => (await loader.loadMany(keys)).flat()],
    ['Promise.all', async (loader, keys) => (await Promise.all(keys.map((key) => loader.load(key)))).flat()],
    ['a list of promises', (loader, keys) => keys.map((key) => loader.load(key).then(([row]) => row))],
  ])('items that await and then load several keys with %s make one batch', async (_, load) => {
    const keysOf = (id) => [id, id + 100, id + 200];
    const missions = async ({ id }, _, { loaders }) => load(loaders.missions, await io(id, keysOf(id)));
    const { post, calls } = app({ resolvers: { Astronaut: { missions } } });
    expect(await post(crewQuery)).toEqual({
      data: { crew: range(20).map((id) => ({ missions: keysOf(id).map((key) => ({ id: key * 10 })) })) },
    });
    expect(calls).toEqual([['missions', range(20).flatMap(keysOf)]]);
  });

  test('items that wake together from one shared promise do not wait for each other', async () => {
    let check: Promise<unknown>;
    async function missions({ id }, _, { loaders }) {
      check ??= io(3);
      await (id === 20 ? io(8) : check);
      return loaders.missions.load(id);
    }
    const { post, calls } = app({ resolvers: { Astronaut: { missions } } });
    expect(await post(crewQuery)).toEqual(crewResult);
    expect(calls).toEqual([['missions', range(20)]]);
  });

  test.each([
    ['resolvers', { partner: ({ id }) => io(id, { id }) }, undefined],
    [
      'the promises in a list',
      { partner: (parent) => parent },
      { crew: () => range(20).map((id) => io(id, { id })) },
    ],
  ])(
    'when %s fetch the parents by plain I/O, the deepest field makes one batch',
    async (_, Astronaut, Query) => {
      const { post, calls } = app({ resolvers: { Astronaut, Query } });
      expect(await post('{ crew(size: 20) { partner { missions { id } } } }')).toEqual({
        data: { crew: range(20).map((id) => ({ partner: withMissions(id) })) },
      });
      expect(calls).toEqual([['missions', range(20)]]);
    },
  );

  describe.each([
    ['before', async () => {}],
    ['a microtask after', () => Promise.resolve()],
    ['I/O after', () => io(2)],
  ])('a batch function that loads from another loader %s its start', (when, pause) => {
    test.each([
      ['loadMany', (loader, ids) => loader.loadMany(ids)],
      ['Promise.all', (loader, ids) => Promise.all(ids.map((id) => loader.load(id)))],
      ['an array of promises', (loader, ids) => ids.map((id) => loader.load(id))],
    ])('with %s does not wait for itself', async (_, load) => {
      const flights = batchLoader(async (ids, { context }) => {
        if (when !== 'before') await pause();
        return load(context.loaders.missions, ids);
      });
      const missions = ({ id }, _, { loaders }) => loaders.flights.load(id);
      const { post, calls } = app({ extraLoaders: { flights }, resolvers: { Astronaut: { missions } } });
      const query = (id) => `{ astronaut(id: ${id}) { missions { planets { id } } } }`;
      expect(await post([1, 2].map(query))).toEqual(
        [100, 200].map((id) => ({ data: { astronaut: { missions: [{ planets: [{ id }] }] } } })),
      );
      expect(calls).toEqual([...sharedBatches([1, 2]), ['planets', [10, 20]]]);
    });
  });

  test('keys queued just after a dispatch, or after the response, are still sent', async () => {
    let loaders: unknown;
    let straggler: unknown;
    const astronaut = (_, { id }, context) => {
      ({ loaders } = context);
      straggler = io().then(() => loaders.mission.load(5));
      return loaders.astronaut.load(id);
    };
    const { post, calls } = app({ resolvers: { Query: { astronaut } } });
    expect(await post('{ astronaut(id: 1) { id } }')).toEqual({ data: { astronaut: { id: 1 } } });
    expect(await straggler).toEqual({ id: 5 });
    expect(await Promise.all([loaders.mission.load(6), loaders.mission.load(7)])).toEqual([
      { id: 6 },
      { id: 7 },
    ]);
    expect(calls).toEqual([
      ['astronaut', [1]],
      ['mission', [5]],
      ['mission', [6, 7]],
    ]);
  });

  test('a non-null field that fails beside queued loads nulls its parent alone', async () => {
    const { post, calls } = app({
      extraTypeDefs: 'extend type Astronaut { rank: Int! }',
      resolvers: { Astronaut: { rank: ({ id }) => (id === 1 ? Promise.reject(new Error('unranked')) : id) } },
    });
    expect(await post([1, 2].map((id) => `{ astronaut(id: ${id}) { missions { id } rank } }`))).toEqual([
      { data: { astronaut: null }, errors: [errorAt(['astronaut', 'rank'], 'unranked')] },
      { data: { astronaut: { ...withMissions(2), rank: 2 } } },
    ]);
    expect(calls).toEqual(sharedBatches([1, 2]));
  });

  test('a lazy thenable, such as a query builder, runs once', async () => {
    const then = jest.fn((resolve) => io(1, 'ad astra').then(resolve));
    const { post } = app({ resolvers: { Query: { motto: () => ({ then }) } } });
    expect(await post('{ motto }')).toEqual({ data: { motto: 'ad astra' } });
    expect(then).toHaveBeenCalledTimes(1);
  });

  describe('an operation that ends without executing', () => {
    const throwing = (hook) => ({
      [hook]({ params, context }) {
        if ((params?.extensions ?? context.params?.extensions)?.fail) throw new Error('refused');
      },
    });
    const failing = { query: '{ motto }', extensions: { fail: true } };
    const stopping = {
      onExecute: ({ context, setResultAndStopExecution }) =>
        context.params.extensions?.fail
          ? setResultAndStopExecution({ errors: [new GraphQLError('refused')] })
          : undefined,
    };
    const slowInstrumentation = { instrumentation: { operation: (_, run) => io(5).then(run) } };

    test.each([
      ['a parse error', '{ astronaut(', {}, /Syntax Error/],
      ['a validation error', '{ comet }', {}, /Cannot query field/],
      ['an unknown operation name', { query: 'query A { motto }', operationName: 'B' }, {}, /operation/i],
      ['bad variables', 'query ($id: Int!) { astronaut(id: $id) { id } }', {}, /\$id/],
      ['no query', {}, {}, /query/],
      ['a throwing context factory', failing, { before: [throwing('onContextBuilding')] }, /refused/],
      ['a throwing onParams hook', failing, { before: [throwing('onParams')] }, /refused/],
      ['a later onExecute hook that throws', failing, { after: [throwing('onExecute')] }, /refused/],
      ['a later onExecute hook that answers', failing, { after: [stopping] }, /refused/],
      ['a parse error behind slow instrumentation', '{', { before: [slowInstrumentation] }, /Syntax Error/],
    ])('by %s fails alone and holds nothing', async (_, operation, options, message) => {
      const { post, calls } = app(options);
      expect(await post([missionsQuery(1), operation, missionsQuery(2)])).toEqual([
        missionsResult(1),
        { errors: [expect.objectContaining({ message: expect.stringMatching(message) })] },
        missionsResult(2),
      ]);
      expect(calls).toEqual(sharedBatches([1, 2]));
    });
  });

  test('a later onExecute hook may await a load', async () => {
    const auth = { onExecute: ({ context }) => context.loaders.mission.load(9).then(() => {}) };
    const { post, calls } = app({ after: [auth] });
    expect(await post([1, 2].map(missionsQuery))).toEqual([1, 2].map(missionsResult));
    expect(calls).toEqual([['mission', [9]], ...sharedBatches([1, 2])]);
  });

  test('operations that a later plugin adds to the request are waited for', async () => {
    const adding = {
      onRequestParse: () => ({
        onRequestParseDone: ({ requestParserResult, setRequestParserResult }) =>
          setRequestParserResult([...requestParserResult, { query: missionsQuery(2) }]),
      }),
    };
    const { post, calls } = app({ after: [adding] });
    expect(await post([missionsQuery(1)])).toEqual([1, 2].map(missionsResult));
    expect(calls).toEqual(sharedBatches([1, 2]));
  });
});

test('LEVEL_DISPATCHED holds a level for the outside work of the level above', async () => {
  const { post, calls } = space({
    strategy: 'LEVEL_DISPATCHED',
    resolvers: { Query: { nasa: () => io(9, {}) } },
  });
  expect(await post('{ crew(size: 1) { partner { id } } nasa { astronaut(id: 2) { id } } }')).toEqual({
    data: { crew: [{ partner: { id: 101 } }], nasa: { astronaut: { id: 2 } } },
  });
  expect(calls).toEqual([['astronaut', [101, 2]]]);
});

test('LEVEL_DISPATCHED puts late keys with the other keys of their level', async () => {
  async function missions({ id }, _, { loaders }) {
    await null;
    return loaders.missions.load(id);
  }
  const early = ({ id }, _, { loaders }) => loaders.missions.load(id + 50);
  const { post, calls } = space({
    strategy: 'LEVEL_DISPATCHED',
    extraTypeDefs: 'extend type Astronaut { early: [Mission] }',
    resolvers: { Astronaut: { missions, early } },
  });
  expect(await post([missionsQuery(1), '{ astronaut(id: 2) { early { id } } }'])).toEqual([
    missionsResult(1),
    { data: { astronaut: { early: [{ id: 520 }] } } },
  ]);
  expect(calls).toEqual([
    ['astronaut', [1, 2]],
    ['missions', [52, 1]],
  ]);
});
