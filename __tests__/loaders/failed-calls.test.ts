import { appWith, dataLoaderKinds, definitionKinds } from '../support/cached-kinds.js';
import { io } from '../support/io.js';
import { firstFields, servers } from '../support/plain.js';
import { strategies } from '../support/server.js';

const typeDefs = 'type Query { row(id: ID): String }';
const resolvers = { Query: { row: (_, { id }, { loaders }) => loaders.rows.load(id) } };
const rows = (...ids) => ids.map((id) => `{ row(id: "${id}") }`);

describe.each(strategies)('%s', (strategy) => {
  const { serve } = servers(strategy, 'last');

  describe.each(Object.entries({ ...dataLoaderKinds, ...definitionKinds }))('%s, shared', (name, kind) => {
    describe.each([{}, { keepCaches: true }])('with %j', (options) => {
      function app(answer) {
        const calls = [];
        const fetch = (ids) => io(calls.push([...ids])).then(() => answer(ids));
        const share = name.includes('adopted') ? ['loaders'] : [];
        return {
          calls,
          ...serve(appWith(kind, fetch, { typeDefs, resolvers, options: { share, ...options } })),
        };
      }

      test.each([
        ['its error', (error) => error],
        ['a rejected promise', (error) => Promise.reject(error)],
      ])('a function that returns %s for every key fails only the operation at fault', async (_, wrap) => {
        const { post, calls } = app((ids) => {
          const error = ids.includes('bad') && new Error('invalid input syntax');
          return ids.map((id) => (error ? wrap(error) : `row ${id}`));
        });
        expect(firstFields(await post(rows(1, 'bad', 2)))).toEqual([
          'row 1',
          'invalid input syntax',
          'row 2',
        ]);
        expect(calls[0]).toEqual(['1', 'bad', '2']);
      });

      test.each([
        ['one key', [1, 'bad'], ['row 1', 'no row bad']],
        ['each key, each its own,', ['bad', 'worse'], ['no row bad', 'no row worse']],
      ])('an error for %s is an answer, and brings no second call', async (_, ids, expected) => {
        const { post, calls } = app((keys) =>
          keys.map((id) => (id > 0 ? `row ${id}` : new Error(`no row ${id}`))),
        );
        expect([firstFields(await post(rows(...ids))), calls.length]).toEqual([expected, 1]);
      });

      test('an outage costs one call more than the operations would have made alone', async () => {
        const { post, calls } = app((ids) => Array(ids.length).fill(new Error('down')));
        expect([firstFields(await post(rows(1, 2))), calls.length]).toEqual([['down', 'down'], 3]);
      });
    });
  });
});
