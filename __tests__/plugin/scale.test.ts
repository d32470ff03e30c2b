import { batchLoader } from 'envelop-batch-dispatch';
import { io, range } from '../support/io.js';
import { server, strategies } from '../support/server.js';
import { missionsQuery, missionsResult, sharedBatches, space } from '../support/space.js';

jest.setTimeout(180_000);

describe.each(strategies)('%s', (strategy) => {
  test.each([
    ['directly', (id, loader) => loader.load(id)],
    ['after an await', async (id, loader) => loader.load(await id)],
  ])('100,000 keys loaded %s go in one batch', async (_, load) => {
    const ids = range(100_000);
    const { post, events } = server({
      strategy,
      typeDefs: 'type Query { items: [Item] } type Item { value: Int }',
      resolvers: {
        Query: { items: () => ids },
        Item: { value: (id, _, { loaders }) => load(id, loaders.value) },
      },
      loaders: { value: batchLoader((keys) => io(1, keys)) },
    });
    expect(JSON.stringify(await post('{ items { value } }'))).toBe(
      JSON.stringify({ data: { items: ids.map((value) => ({ value })) } }),
    );
    expect(events.map(({ keyCount }) => keyCount)).toEqual([100_000]);
  });

  test('1,000 operations share each batch', async () => {
    let started = 0;
    const { post, calls } = space({
      strategy,
      maxWaitMs: 120_000,
      context: () => io(1 + Math.floor(started++ / 50), {}),
    });
    expect(await post(range(1000).map(missionsQuery))).toEqual(range(1000).map(missionsResult));
    expect(calls).toEqual(sharedBatches(range(1000)));
  });

  test('200 levels make one batch each', async () => {
    const { post, calls } = space({ strategy });
    const query = (id) => `{ astronaut(id: ${id}) ${'{ partner '.repeat(199)} { id } ${'}'.repeat(200)}`;
    const result = (id) => ({
      data: { astronaut: range(199).reduce((partner) => ({ partner }), { id: id + 19_900 }) },
    });
    expect(await post([1, 2].map(query))).toEqual([1, 2].map(result));
    expect(calls).toEqual(range(200, 0).map((level) => ['astronaut', [level * 100 + 1, level * 100 + 2]]));
  });
});
