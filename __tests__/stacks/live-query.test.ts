import { useLiveQuery } from '@envelop/live-query';
import { InMemoryLiveQueryStore } from '@n1ru4l/in-memory-live-query-store';
import DataLoader from 'dataloader';
import { batchLoader } from 'envelop-batch-dispatch';
import { io, range } from '../support/io.js';
import { eventStream, orders, payloads, server, strategies } from '../support/server.js';

describe.each(strategies)('%s', (strategy) => {
  describe.each(orders)('with live queries listed %s', (order) => {
    test.each([
      ['a definition', (fetch) => ({ loaders: { value: batchLoader(fetch) } })],
      ['the loaders function', (fetch) => ({ loaders: () => ({ value: new DataLoader(fetch) }) })],
      [
        'adopt',
        (fetch) => ({ adopt: true, sharedContext: () => ({ loaders: { value: new DataLoader(fetch) } }) }),
      ],
    ])('each execution reads fresh values through %s, in one batch', async (_, optionsFor) => {
      let stored = 1;
      const fetch = jest.fn((ids) =>
        io(
          1,
          ids.map(() => stored),
        ),
      );
      const liveQueryStore = new InMemoryLiveQueryStore();
      const { send } = server({
        strategy,
        typeDefs: 'directive @live on QUERY type Query { items: [Item] } type Item { value: Int }',
        resolvers: {
          Query: { items: () => range(2) },
          Item: { value: (id, _, { loaders }) => io(id * 2).then(() => loaders.value.load(id)) },
        },
        [order]: [useLiveQuery({ liveQueryStore })],
        ...optionsFor(fetch),
      });
      const results = payloads(await send('query @live { items { value } }', eventStream));
      for (const value of range(3)) {
        expect((await results.next()).value.data).toEqual({ items: [{ value }, { value }] });
        stored++;
        if (value < 3) await liveQueryStore.invalidate('Query.items');
      }
      await results.return();
      expect(fetch.mock.calls.map(([ids]) => ids)).toEqual(range(3).map(() => [1, 2]));
    });
  });
});
