// Keys that are merged into one call can make that call wait for itself, where separate calls would have answered.
import { appWith, dataLoaderKinds, definitionKinds } from '../support/cached-kinds.js';
import { io, range, useFakeClock } from '../support/io.js';
import { firstFields, servers } from '../support/plain.js';
import { strategies } from '../support/server.js';
import { inVirtualTime, sleep } from '../support/timeline.js';

beforeEach(useFakeClock);
afterEach(() => jest.useRealTimers());

const typeDefs = 'type Query { path(id: Int, after: Int = 0): String }';

describe.each(strategies)('%s', (strategy) => {
  const { serve } = servers(strategy, 'last');

  describe.each(Object.entries({ ...dataLoaderKinds, ...definitionKinds }))('%s', (name, kind) => {
    function folders(options) {
      let paths: { load(id: number): Promise<string> };
      const pathOf = async (id) => `${id > 1 ? await paths.load(id - 1) : ''}/${id}`;
      const fetch = (ids) => io(1).then(() => Promise.all(ids.map(pathOf)));
      async function path(_, { id, after }, { loaders }) {
        paths = loaders.rows;
        if (after > 0) await sleep(after);
        return paths.load(id);
      }
      const share = name.includes('adopted') ? ['loaders'] : [];
      const resolvers = { Query: { path } };
      return serve(appWith(kind, fetch, { typeDefs, resolvers, options: { share, ...options } }));
    }

    describe.each([{}, { keepCaches: true }])('with %j', (options) => {
      test("answers one operation that asks for a folder, and another that asks for the folder's parent", async () => {
        const { post } = folders(options);
        for (const _ of range(3)) {
          const results = await inVirtualTime(post(['{ path(id: 3) }', '{ path(id: 2) }']));
          expect(firstFields(results)).toEqual(['/1/2/3', '/1/2']);
        }
      });

      test('answers an operation that asks for a folder, and later for its parent', async () => {
        const { post } = folders(options);
        for (const _ of range(3)) {
          const result = await inVirtualTime(post('{ a: path(id: 3) b: path(id: 2, after: 8) }'));
          expect(result).toEqual({ data: { a: '/1/2/3', b: '/1/2' } });
        }
      });
    });
  });
});
