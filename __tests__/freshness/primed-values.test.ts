import { appKinds, appWith, definitionKinds } from '../support/cached-kinds.js';
import { io, range } from '../support/io.js';
import { servers } from '../support/plain.js';
import { eventStream, payloads, strategies } from '../support/server.js';

const typeDefs = `
  type Query { ping: Int }
  type Mutation { save(id: Int, name: String): Payload touch(id: Int): Payload }
  type Subscription { saved: Payload }
  type Payload { name: String again: Payload }`;
const Payload = {
  name: async ({ id }, _, { loaders }) => (await loaders.rows.load(id))?.name,
  again: (payload) => io(2, payload),
};

describe.each(strategies)('%s', (strategy) => {
  const { serve } = servers(strategy, 'last');

  describe.each(Object.entries({ ...appKinds, ...definitionKinds }))('%s', (_, kind) => {
    /** Its loader reads `replica`, which no write reaches unless the test says so. */
    function app(resolversOf, options) {
      const replica = new Map([[1, { name: 'old' }]]);
      const fetch = (ids) =>
        io(
          1,
          ids.map((id) => replica.get(id) ?? null),
        );
      const resolvers = { Payload, ...resolversOf(replica) };
      return serve(appWith(kind, fetch, { typeDefs, resolvers, options }));
    }
    const prime = ({ rows }, id, name) => rows.clear(id).prime(id, { name }) && { id };

    describe.each([{}, { keepCaches: true }])('with %j', (options) => {
      test.each([
        ['at once', (_, { id, name }, { loaders }) => prime(loaders, id, name)],
        ['after its write', (_, { id, name }, { loaders }) => io(2).then(() => prime(loaders, id, name))],
        [
          'after it has loaded the old row',
          (_, { id, name }, { loaders }) => loaders.rows.load(id).then(() => prime(loaders, id, name)),
        ],
      ])('a payload shows the row that its mutation primed %s', async (_, save) => {
        const { post } = app(() => ({ Mutation: { save } }), options);
        const result = await post(`mutation {
          update: save(id: 1, name: "new") { name again { name } }
          insert: save(id: 2, name: "added") { name }
        }`);
        expect(result).toEqual({
          data: { update: { name: 'new', again: { name: 'new' } }, insert: { name: 'added' } },
        });
      });

      test("an event shows the row that the subscription's resolver primed", async () => {
        async function* subscribe() {
          for (const n of range(2)) yield io(3, `event ${n}`);
        }
        const resolve = (name, _, { loaders }) => prime(loaders, 1, name);
        const { send } = app(() => ({ Subscription: { saved: { subscribe, resolve } } }), options);
        const names = [];
        for await (const { data } of payloads(await send('subscription { saved { name } }', eventStream)))
          names.push(data.saved.name);
        expect(names).toEqual(['event 1', 'event 2']);
      });
    });

    test('a primed row does not outlast its root field', async () => {
      const { post } = app((replica) => ({
        Mutation: {
          save: (_, { id, name }, { loaders }) => prime(loaders, id, name),
          touch: (_, { id }) => replica.set(id, { name: 'touched' }) && { id },
        },
      }));
      expect(await post('mutation { save(id: 1, name: "new") { name } touch(id: 1) { name } }')).toEqual({
        data: { save: { name: 'new' }, touch: { name: 'touched' } },
      });
    });

    test('a payload does not show a row whose load a synchronous mutation began before the write', async () => {
      const { post } = app((replica) => ({
        Mutation: {
          save(_, { id, name }, { loaders }) {
            loaders.rows.load(id);
            replica.set(id, { name });
            return { id };
          },
        },
      }));
      expect(await post('mutation { save(id: 1, name: "new") { name } }')).toEqual({
        data: { save: { name: 'new' } },
      });
    });

    test.each([
      ['loaded', ({ rows }) => rows.load(1)],
      ['primed, cleared and loaded', ({ rows }) => rows.prime(1, { name: 'draft' }).clear(1).load(1)],
      ['loaded, and then primed in vain', ({ rows }) => rows.load(1).then((row) => rows.prime(1, row))],
    ])('a payload does not show a row that its mutation %s before the write', async (_, read) => {
      const { post } = app((replica) => ({
        Mutation: {
          async save(_, { id, name }, { loaders }) {
            await read(loaders);
            replica.set(id, { name });
            return { id };
          },
        },
      }));
      expect(await post('mutation { save(id: 1, name: "new") { name } }')).toEqual({
        data: { save: { name: 'new' } },
      });
    });
  });
});
