import DataLoader from 'dataloader';
import { appKinds, appWith, definitionKinds, plainAppWith } from '../support/cached-kinds.js';
import { io, range } from '../support/io.js';
import { firstFields, servers } from '../support/plain.js';
import { eventStream, payloads, strategies } from '../support/server.js';

const typeDefs = `
  type Query { ping: Int }
  type Mutation { remove: Payload leaveTeam: Payload }
  type Subscription { renamed: Payload }
  type Payload { name: String team: String }`;

/** A batch function over one row, and an app that changes the row. */
function membership() {
  let row = { name: 'Ada' };
  async function check({ rows }) {
    if ((await rows.load(1)) === null) throw new Error('Forbidden');
  }
  async function remove(_, __, { loaders }) {
    await check(loaders);
    row = null;
    return {};
  }
  async function* subscribe() {
    for (const n of range(2)) {
      await io(10);
      row = { name: `Ada ${n}` };
      yield { renamed: {} };
    }
  }
  const resolvers = {
    Mutation: { remove, leaveTeam: remove },
    Subscription: { renamed: { subscribe } },
    Payload: {
      name: async (_, __, { loaders }) => (await loaders.rows.load(1))?.name,
      team: (_, __, { loaders }) => check(loaders).then(() => 'Engines'),
    },
  };
  const fetch = async (ids) => io(1, Array(ids.length).fill(row));
  return { fetch, app: { typeDefs, resolvers } };
}

const resultOf = (query) => async (server) => firstFields(await server.post(query));
async function namesOfEvents({ send }) {
  const names = [];
  for await (const { data } of payloads(await send('subscription { renamed { name } }', eventStream)))
    names.push(data.renamed.name);
  return names;
}

/** What to do, what the cache gives, and what fresh values give. */
const scripts = [
  [
    "a delete's payload loads the row again",
    resultOf('mutation { remove { name } }'),
    [{ name: 'Ada' }],
    [{ name: null }],
  ],
  [
    'a payload checks the membership that its mutation ended',
    resultOf('mutation { leaveTeam { team } }'),
    [{ team: 'Engines' }],
    ['Forbidden'],
  ],
  [
    'a second root field loads what the first deleted',
    resultOf('mutation { a: remove { __typename } b: remove { __typename } }'),
    [{ __typename: 'Payload' }],
    ['Forbidden'],
  ],
  ['two events load one row', namesOfEvents, ['Ada 1', 'Ada 1'], ['Ada 1', 'Ada 2']],
];

describe.each(strategies)('%s', (strategy) => {
  const { serve, plain } = servers(strategy, 'last');
  function serverWith(kind, options) {
    const { fetch, app } = membership();
    return serve(appWith(kind, fetch, { ...app, options }));
  }

  describe.each(scripts)('%s', (_, script, cached, fresh) => {
    test.each(Object.entries(appKinds))("under keepCaches, %s gives plain's result", async (_, kind) => {
      const { fetch, app } = membership();
      expect(await script(plain(plainAppWith(fetch, app)))).toEqual(cached);
      expect(await script(serverWith(kind, { keepCaches: true }))).toEqual(cached);
    });

    test.each(Object.entries(appKinds))('without it, %s gives fresh values', async (_, kind) => {
      expect(await script(serverWith(kind))).toEqual(fresh);
    });

    test.each(Object.entries(definitionKinds))('%s gives fresh values either way', async (_, kind) => {
      expect(await script(serverWith(kind, { keepCaches: true }))).toEqual(fresh);
    });
  });

  test.each(scripts)("under keepCaches, a cacheMap gets plain's writes when %s", async (_, script) => {
    async function writesUnder(makeServer) {
      const writes = [];
      const cacheMap = new Map();
      for (const method of ['set', 'delete', 'clear'])
        cacheMap[method] = (...args) => writes.push(method) && Map.prototype[method].apply(cacheMap, args);
      const { fetch, app } = membership();
      const context = () => ({ loaders: { rows: new DataLoader(fetch, { cacheMap }) } });
      await script(makeServer({ ...app, context, options: { share: [], keepCaches: true } }));
      return writes;
    }
    expect(await writesUnder(serve)).toEqual(await writesUnder(plain));
  });
});
