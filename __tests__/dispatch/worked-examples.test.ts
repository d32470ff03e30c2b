// The timelines of docs/strategies.md.
import { useFakeClock } from '../support/io.js';
import { loads, sleep, timeline } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

const speeds = { user: 4, post: 10, team: 4, report: 40 };
const resolvers = Object.fromEntries(Object.keys(speeds).map((name) => [name, loads(name)]));
const fields = (args) => Object.keys(speeds).map((name) => `${name}${args}: Node`);
const checked = (parent, args, context) =>
  sleep(2 * parent.id).then(() => resolvers.team(parent, args, context));

async function play(strategy, request, options) {
  const { calls, ms, result } = await timeline({
    strategy,
    speeds,
    typeDefs: `type Query { ${fields('(id: Int)')} users: [Node] } type Node { id: Int checked: Node ${fields('')} }`,
    resolvers: {
      Query: { ...resolvers, users: () => [1, 2, 3].map((id) => ({ id })) },
      Node: { ...resolvers, checked },
    },
    ...options,
  }).repeat(5, request);
  return { team: calls.filter((call) => call.startsWith('team')), ms, result };
}
const withTeam = (id) => ({ team: { id } });

describe.each([
  ['CRITICAL_PATH', [['team 1,2 at 10'], 40], [['team 1 at 4', 'team 2 at 10'], 48]],
  ['SYNC_EXHAUSTION', [['team 1,2 at 10'], 40], [['team 1,2 at 10'], 54]],
  ['LEVEL_DISPATCHED', [['team 1,2 at 40'], 44], [['team 1,2 at 10'], 54]],
])('%s', (strategy, withSlack, withoutSlack) => {
  test('operations that start apart', async () => {
    const context = ({ params }) => sleep(params.query.includes('1') ? 1 : 3, {});
    const request = [1, 2].map((id) => `{ user(id: ${id}) { team { id } } }`);
    expect(await play(strategy, request, { context })).toEqual({
      team: ['team 1,2 at 7'],
      ms: 11,
      result: [1, 2].map((id) => ({ data: { user: withTeam(id) } })),
    });
  });

  test('a check before each load', async () => {
    expect(await play(strategy, '{ users { checked { id } } }')).toEqual({
      team: ['team 1,2,3 at 6'],
      ms: 10,
      result: { data: { users: [1, 2, 3].map((id) => ({ checked: { id } })) } },
    });
  });

  test('a branch with time to spare', async () => {
    const query = '{ user(id: 1) { team { id } } post(id: 2) { team { id } } report(id: 3) { id } }';
    const result = { data: { user: withTeam(1), post: withTeam(2), report: { id: 3 } } };
    expect(await play(strategy, query)).toEqual({ team: withSlack[0], ms: withSlack[1], result });
  });

  test('a branch without', async () => {
    const query = '{ user(id: 1) { team { report { id } } } post(id: 2) { team { id } } }';
    const result = { data: { user: { team: { report: { id: 1 } } }, post: withTeam(2) } };
    expect(await play(strategy, query)).toEqual({ team: withoutSlack[0], ms: withoutSlack[1], result });
  });
});
