// Jest fails a test during which a rejection goes unhandled. On the plain server, none of these lists causes one.
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import DataLoader from 'dataloader';
import { batchResolver } from 'envelop-batch-dispatch';
import { io } from '../support/io.js';
import { servers } from '../support/plain.js';
import { eventStream, payloads, strategies } from '../support/server.js';

const failure = () => io(3).then(() => Promise.reject(new Error('The item failed.')));
function handledFailure() {
  const promise = failure();
  promise.catch(() => {});
  return promise;
}

/** The type of each list, and a function that makes it. */
const lists = {
  'a null comes before an item that fails': ['[Item!]', () => [null, handledFailure()]],
  'an Error comes before an item that fails': ['[Item!]', () => [new Error('Gone.'), handledFailure()]],
  'a null comes before an inner list that fails': ['[[Item!]!]', () => [[null], [handledFailure()]]],
  'a null comes before a promised inner list that fails': [
    '[[Item!]!]',
    () => [null, io(1, [handledFailure()])],
  ],
  'a Set has a null before an item that fails': ['[Item!]', () => new Set([null, handledFailure()])],
  'a generator is left before an item that fails': [
    '[Item!]',
    function* () {
      yield null;
      yield failure();
    },
  ],
  'a generator throws after an item that fails': [
    '[Item]',
    function* () {
      yield failure();
      throw new Error('The cursor broke.');
    },
  ],
  'an async generator yields an inner list with a null before an item that fails': [
    '[[Item!]]',
    async function* () {
      yield [null, handledFailure()];
    },
  ],
};

/** Each gives the resolvers that bring a list to the executor. */
const ways = {
  'a resolver': (make) => ({ Shelf: { items: make } }),
  'an async resolver': (make) => ({ Shelf: { items: () => io(1).then(make) } }),
  'a property': (make) => ({ Query: { shelf: () => ({ items: make() }) } }),
  'a load': (make) => ({ Shelf: { items: (_, __, { lists }) => lists.load(make) } }),
  'an awaited load': (make) => ({ Shelf: { items: async (_, __, { lists }) => await lists.load(make) } }),
  'a batchResolver': (make) => ({ Shelf: { items: batchResolver((shelves) => shelves.map(() => make())) } }),
};

describe.each(strategies)('%s', (strategy) => {
  const { serve, plain } = servers(strategy, 'last');
  const appOf = (type, resolvers) => ({
    typeDefs: `type Query { shelf: Shelf } type Shelf { items: ${type} } type Item { id: Int }`,
    resolvers: { Query: { shelf: () => ({}) }, ...resolvers },
    context: () => ({ lists: new DataLoader(async (makers) => makers.map((make) => make())) }),
    plugins: [useDeferStream()],
    options: { share: [] },
  });
  async function resultsOf({ send }, directive) {
    const results = [];
    for await (const result of payloads(await send(`{ shelf { items ${directive} { id } } }`, eventStream)))
      results.push(result);
    await io(8);
    return results;
  }

  describe.each(Object.entries(lists))('%s', (_, [type, make]) => {
    test.each(Object.keys(ways))("from %s, the result is plain's", async (way) => {
      const plainWay = way === 'a batchResolver' ? 'a load' : way;
      for (const directive of ['', '@stream(initialCount: 1)']) {
        const expected = await resultsOf(plain(appOf(type, ways[plainWay](make))), directive);
        expect(await resultsOf(serve(appOf(type, ways[way](make))), directive)).toEqual(expected);
      }
    });
  });
});
