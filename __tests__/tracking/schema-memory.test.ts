import { createSchema } from 'graphql-yoga';
import { appWith, dataLoaderKinds, definitionKinds } from '../support/cached-kinds.js';
import { countAlive } from '../support/garbage.js';
import { io, range } from '../support/io.js';
import { servers } from '../support/plain.js';
import { strategies } from '../support/server.js';

const typeDefs = `
  type Query { items: [Node] }
  type Mutation { items: [Node] }
  interface Node { value: Int }
  type Item implements Node { value: Int }`;
const items = () =>
  io(
    1,
    range(2).map((id) => ({ id })),
  );
const resolvers = {
  Query: { items },
  Mutation: { items },
  Node: { __resolveType: () => 'Item' },
  Item: { value: ({ id }, _, { loaders }) => loaders.rows.load(id) },
};
const kinds = { ...dataLoaderKinds, ...definitionKinds };

describe.each(strategies)('%s', (strategy) => {
  const { serve } = servers(strategy, 'last');

  test.each(['an adopted DataLoader', 'a DataLoader of the loaders function', 'a definition'])(
    'with %s, documents that Yoga keeps parsed keep no replaced schema alive',
    async (name) => {
      let schema: ReturnType<typeof createSchema>;
      const { post } = serve(appWith(kinds[name], (ids) => io(1, ids), { schema: () => schema }));
      const replaced = [];
      async function useNewSchema(version) {
        schema = createSchema({ typeDefs, resolvers });
        const ofEveryVersion = '{ items { ... on Item { value } } }';
        const operations = [
          ofEveryVersion,
          `query V${version} { items { value } }`,
          `mutation M${version} { items { value } }`,
        ];
        expect(await post(operations)).toEqual(
          operations.map(() => ({ data: { items: [{ value: 1 }, { value: 2 }] } })),
        );
      }
      for (const version of range(20)) {
        await useNewSchema(version);
        replaced.push(new WeakRef(schema), new WeakRef(schema.getType('Item')));
      }
      await useNewSchema(21);
      expect(await countAlive(replaced)).toBe(0);
    },
  );
});
