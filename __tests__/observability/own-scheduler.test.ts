import DataLoader from 'dataloader';
import { range, useFakeClock } from '../support/io.js';
import { server, strategies } from '../support/server.js';
import { inVirtualTime, sleep } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

const batchScheduleFn = (dispatch) => setTimeout(dispatch, 0);

describe.each(strategies)('%s', (strategy) => {
  /** Three items load a row each, `apartMs` apart. Gives the calls and findings of the last of a few requests. */
  async function run({ apartMs = 5, loaderOptions = { batchScheduleFn }, isMember, load, ...options }) {
    const calls = [];
    const fetchRows = (ids) => calls.push([...ids]) && sleep(2, ids);
    const loaders = () => ({ rows: new DataLoader(fetchRows, loaderOptions) });
    const value = ({ id }, _, { loaders: { rows } }) =>
      sleep(id * apartMs).then(() => load?.(rows, id) ?? rows.load(id));
    const { post } = server({
      strategy,
      adopt: true,
      report: true,
      typeDefs: 'type Query { items: [Item] } type Item { value: Int }',
      resolvers: { Query: { items: () => range(3).map((id) => ({ id })) }, Item: { value } },
      context: () => (isMember ? {} : { loaders: loaders() }),
      loaders: isMember ? loaders : undefined,
      yoga: { parserAndValidationCache: false },
      ...options,
    });
    let result: { extensions: { batching: { findings: { kind: string }[] } } };
    for (const _ of range(3)) {
      calls.length = 0;
      result = await inVirtualTime(post('{ items { value } }'));
    }
    // Each item's sleep passes for I/O of its own.
    return {
      calls,
      findings: result.extensions.batching.findings.filter(({ kind }) => kind !== 'N_PLUS_ONE'),
    };
  }

  test.each([{}, { keepCaches: true }])(
    'with %j, a finding names a DataLoader whose own scheduler keeps its calls apart',
    async (options) => {
      const { calls, findings } = await run(options);
      expect(calls).toEqual([[1], [2], [3]]);
      expect(findings).toEqual([
        expect.objectContaining({
          kind: 'UNCOORDINATED_LOADER',
          subject: 'fetchRows',
          message: expect.stringMatching(/"fetchRows".*batchScheduleFn.* 3 /),
          remedy: expect.stringContaining('batchScheduleFn'),
        }),
      ]);
    },
  );

  test.each([
    ['the remedy is followed', { loaderOptions: {} }],
    ['the loaders function made the DataLoader', { isMember: true }],
    [
      'the scheduler gathers every key itself',
      { loaderOptions: { batchScheduleFn: (go) => setTimeout(go, 20) } },
    ],
  ])('there is one call and no finding where %s', async (_, options) => {
    expect(await run(options)).toEqual({ calls: [[1, 2, 3]], findings: [] });
  });

  test.each([
    ['its batches are full', { loaderOptions: { batchScheduleFn, maxBatchSize: 1 } }],
    [
      'each call needs the answer of the one before',
      { apartMs: 0, load: (rows) => rows.load(1).then((id) => rows.load(id + 1)) },
    ],
  ])('the scheduler is not blamed where %s', async (_, options) => {
    const { calls, findings } = await run(options);
    expect(calls.length).toBeGreaterThan(1);
    expect(findings).toEqual([]);
  });
});
