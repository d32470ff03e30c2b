import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { useBatchTelemetry } from 'envelop-batch-dispatch/opentelemetry';
import { range, useFakeClock } from '../support/io.js';
import { loads, sleep, timeline } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

// Each field loads from the loader of its name, and `checked` does I/O of its own before it loads a team.
const names = ['slow', 'fast', 'medium', 'team', 'long'];
const fields = (args) => [...names, 'checked'].map((name) => `${name}${args}: Node`).join(' ');
const resolvers = {
  ...Object.fromEntries(names.map((name) => [name, loads(name)])),
  checked: (parent, args, context) =>
    sleep(parent?.id ?? args.id).then(() => loads('team')(parent, args, context)),
};

function app(strategy, overrides = {}, options = {}) {
  const speeds = { slow: 40, fast: 4, medium: 10, team: 2, long: 40, ...overrides };
  return {
    speeds,
    ...timeline({
      strategy,
      speeds,
      typeDefs: `type Query { ${fields('(id: Int)')} nodes: [Node] } type Node { id: Int ${fields('')} }`,
      resolvers: {
        Query: { ...resolvers, nodes: () => range(3).map((n) => ({ id: n * 9 })) },
        Node: resolvers,
      },
      ...options,
    }),
  };
}

const twoTeams = 'fast(id: 1) { team { id } } medium(id: 2) { team { id } }';
const twoTeamsData = { fast: { team: { id: 1 } }, medium: { team: { id: 2 } } };
const withSlack = `{ ${twoTeams} slow(id: 3) { id } }`;
const teamCalls = ({ calls }) => calls.filter((call) => call.startsWith('team'));

describe.each(['SYNC_EXHAUSTION', 'CRITICAL_PATH'])('%s', (strategy) => {
  const chains = '{ slow(id: 1) { team { id } } fast(id: 2) { long { id } } }';

  test('waits for an unknown chain, and not once it is known to feed another loader', async () => {
    const { run } = app(strategy);
    const result = { data: { slow: { team: { id: 1 } }, fast: { long: { id: 2 } } } };
    const first = ['slow 1 at 0', 'fast 2 at 0'];
    expect(await run(chains)).toMatchObject({
      result,
      calls: [...first, 'long 2 at 40', 'team 1 at 40'],
      ms: 80,
    });
    expect(await run(chains)).toMatchObject({
      result,
      calls: [...first, 'long 2 at 4', 'team 1 at 40'],
      ms: 44,
    });
  });

  test('what it has learnt of a field holds in a document that it has not seen', async () => {
    const { run } = app(strategy);
    await run(chains);
    expect(
      (await run('{ b: fast(id: 2) { x: long { id } } a: slow(id: 1) { ... { team { id } } } }')).ms,
    ).toBe(44);
  });

  test('a field that never runs does not leave its document unknown for good', async () => {
    const query = '{ slow(id: 1) { medium @skip(if: true) { id } } fast(id: 2) { long { id } } }';
    const { repeat } = app(strategy, {}, { yoga: {} });
    expect((await repeat(12, query)).calls).toEqual(['slow 1 at 0', 'fast 2 at 0', 'long 2 at 4']);
  });

  test('a field below one that is always null does not leave its document unknown for good', async () => {
    const query = '{ slow(id: 1) { checked { medium { id } } } fast(id: 2) { long { id } } }';
    const options = {
      yoga: {},
      resolvers: { Query: resolvers, Node: { ...resolvers, checked: () => null } },
    };
    expect((await app(strategy, {}, options).repeat(12, query)).calls).toEqual([
      'slow 1 at 0',
      'fast 2 at 0',
      'long 2 at 4',
    ]);
  });

  test('waits through a load on the way for a path that leads to the held loader', async () => {
    const query = '{ fast(id: 1) { team { id } } medium(id: 2) { fast { team { id } } } slow(id: 3) { id } }';
    const outcome = await app(strategy, { team: 4 }).repeat(2, query);
    expect(outcome.result.data.medium).toEqual({ fast: { team: { id: 2 } } });
    expect(teamCalls(outcome)).toEqual(['team 1,2 at 14']);
  });
});

describe('CRITICAL_PATH', () => {
  test('holds a batch within its slack for work that feeds it', async () => {
    expect(await app('CRITICAL_PATH').repeat(2, withSlack)).toEqual({
      result: { data: { ...twoTeamsData, slow: { id: 3 } } },
      calls: ['fast 1 at 0', 'medium 2 at 0', 'slow 3 at 0', 'team 1,2 at 10'],
      reasons: range(4).map(() => 'complete'),
      ms: 40,
    });
  });

  test('sends a batch of the slowest path at once, where SYNC_EXHAUSTION holds it', async () => {
    const query = '{ fast(id: 1) { team { long { id } } } medium(id: 2) { team { id } } }';
    const path = await app('CRITICAL_PATH').repeat(2, query);
    const sync = await app('SYNC_EXHAUSTION').repeat(2, query);
    expect([teamCalls(path), path.ms]).toEqual([['team 1 at 4', 'team 2 at 10'], 46]);
    expect([teamCalls(sync), sync.ms]).toEqual([['team 1,2 at 10'], 52]);
    expect(path.result).toEqual(sync.result);
  });

  test('waits for the siblings of a waiter, although they are the slowest path', async () => {
    expect(await app('CRITICAL_PATH').repeat(3, '{ nodes { checked { id } } }')).toMatchObject({
      result: { data: { nodes: [9, 18, 27].map((id) => ({ checked: { id } })) } },
      calls: ['team 9,18,27 at 27'],
      ms: 29,
    });
  });

  test('gives up at the deadline when a feeder is late, and says so in the report and the span', async () => {
    const spans = new InMemorySpanExporter();
    const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] });
    const query =
      '{ fast(id: 1) { team { checked { id } } } medium(id: 2) { team { id } } slow(id: 3) { id } }';
    const { run, repeat, speeds } = app(
      'CRITICAL_PATH',
      {},
      { report: true, after: [useBatchTelemetry({ tracerProvider })] },
    );
    expect(teamCalls(await repeat(2, query))).toEqual(['team 1,2 at 10']);
    speeds.medium = 30;
    const late = await run(query);
    expect([teamCalls(late), late.ms]).toEqual([['team 1 at 16', 'team 2 at 30'], 40]);
    expect(late.result.extensions.batching.waves.map(({ reason }) => reason)).toEqual([
      'complete',
      'deadline',
      'complete',
    ]);
    const reasons = spans.getFinishedSpans().map(({ attributes }) => attributes['graphql.batch.reason']);
    expect(reasons.filter((reason) => reason !== 'complete')).toEqual(['deadline']);
  });

  test('does not hold for a key that would come after maxWaitMs', async () => {
    const outcome = await app('CRITICAL_PATH', {}, { maxWaitMs: 5 }).repeat(6, withSlack);
    expect(teamCalls(outcome)).toEqual(['team 1 at 4', 'team 2 at 10']);
  });

  test('follows a back end that gets ten times faster or slower within 20 requests', async () => {
    // `team 1` has slack for as long as `slow` is the slowest path.
    const query = '{ fast(id: 1) { team { long { id } } } medium(id: 2) { team { id } } slow(id: 3) { id } }';
    const { repeat, speeds } = app('CRITICAL_PATH', { slow: 200 });
    expect(teamCalls(await repeat(5, query))).toEqual(['team 1,2 at 10']);
    speeds.slow = 20;
    expect(teamCalls(await repeat(20, query))).toEqual(['team 1 at 4', 'team 2 at 10']);
    speeds.slow = 200;
    expect(teamCalls(await repeat(20, query))).toEqual(['team 1,2 at 10']);
  });

  test('does not count on the time of a load that is always a cache hit', async () => {
    const cached = (_, __, { loaders }) => loaders.slow.prime(9, { id: 9 }).load(9);
    const { run, repeat } = app(
      'CRITICAL_PATH',
      { slow: 200 },
      { resolvers: { Query: resolvers, Node: { ...resolvers, slow: cached } } },
    );
    await run('{ slow(id: 1) { id } }');
    const outcome = await repeat(
      3,
      '{ fast(id: 1) { team { long { id } } } medium(id: 2) { team { slow { id } } } }',
    );
    expect([teamCalls(outcome), outcome.ms]).toEqual([['team 1 at 4', 'team 2 at 10'], 46]);
  });

  test('holds the first keys for the operations that have yet to start', async () => {
    const context = ({ params }) => sleep(params.query.includes('1') ? 1 : 3, {});
    const operations = [1, 2].map((id) => `{ fast(id: ${id}) { id } }`);
    expect(await app('CRITICAL_PATH', {}, { context }).repeat(3, operations)).toMatchObject({
      result: [1, 2].map((id) => ({ data: { fast: { id } } })),
      calls: ['fast 1,2 at 3'],
    });
  });
});
