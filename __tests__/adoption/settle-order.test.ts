import { runInThisContext } from 'node:vm';
import { appWith, dataLoaderKinds, definitionKinds, plainAppWith } from '../support/cached-kinds.js';
import { io, range } from '../support/io.js';
import { firstFields, servers } from '../support/plain.js';
import { eventStream, payloads, strategies } from '../support/server.js';

// Jest forgives a rejection that gets its handler late, but Node would have ended the process by then.
const realProcess = runInThisContext('process');
const unhandled = [];
const noteUnhandled = (error) => unhandled.push(error.message);
beforeAll(() => void realProcess.on('unhandledRejection', noteUnhandled));
afterAll(() => void realProcess.off('unhandledRejection', noteUnhandled));
afterEach(() => expect(unhandled.splice(0)).toEqual([]));

const typeDefs = `
  type Query { run: [Int] slow: Int }
  type Mutation { run: [Int] }
  type Subscription { run: [Int] }`;
const REFUSED = 13;
const fetch = (ids) =>
  io(
    3,
    ids.map((id) => (id === REFUSED ? new Error('Refused') : id)),
  );

function appOf(body, options) {
  const run = (_, __, { loaders }) => body(loaders.rows);
  async function* subscribe() {
    yield io(2, {});
  }
  const slow = (_, __, { loaders }) => io(12).then(() => loaders.rows.load(99));
  const resolvers = {
    Query: { run, slow },
    Mutation: { run },
    Subscription: { run: { subscribe, resolve: run } },
  };
  return { typeDefs, resolvers, options };
}

/** The outcome of `run` in each kind of operation. Each goes three times, since the plugin learns from the first. */
async function outcomes({ post, send }) {
  const results = [];
  for (const _ of range(3)) {
    for (const query of ['{ run }', '{ run slow }', 'mutation { run }']) results.push(await post(query));
    results.push((await post(['{ run }', '{ slow }']))[0]);
    for await (const event of payloads(await send('subscription { run }', eventStream))) results.push(event);
  }
  return firstFields(results);
}

const pushesAsSettled = (cached) => async (rows) => {
  await rows.load(cached);
  const settled = [];
  await Promise.all(range(3).map(async (id) => settled.push(await rows.load(id))));
  return settled;
};

async function awaitsRefusalLast(rows) {
  await rows.load(REFUSED).catch(() => {});
  const refused = rows.load(REFUSED);
  const allowed = rows.load(1);
  return [await allowed, await refused];
}

/** The row is cached, and it is the app's check of the row that fails. */
async function awaitsFailedCheckLast(rows) {
  rows.prime(2, 2);
  const refused = rows.load(2).then(() => Promise.reject(new Error('Refused')));
  const allowed = rows.load(1);
  return [await allowed, await refused];
}

describe.each(strategies)('%s', (strategy) => {
  const { serve, plain } = servers(strategy, 'last');

  describe.each([{}, { keepCaches: true }])('with %j', (options) => {
    describe.each(Object.entries(dataLoaderKinds))('%s', (_, kind) => {
      test.each(range(3))("settles three loads in plain's order when key %i is cached", async (cached) => {
        const app = appOf(pushesAsSettled(cached), options);
        const expected = await outcomes(plain(plainAppWith(fetch, app)));
        expect(await outcomes(serve(appWith(kind, fetch, app)))).toEqual(expected);
      });

      test('a cached row that the app refuses is a field error, though an uncached load is awaited first', async () => {
        const server = serve(appWith(kind, fetch, appOf(awaitsFailedCheckLast, options)));
        expect(new Set(await outcomes(server))).toEqual(new Set(['Refused']));
      });
    });

    test.each(Object.entries({ ...dataLoaderKinds, ...definitionKinds }))(
      'a cached refusal of %s is a field error, though an uncached load is awaited first',
      async (_, kind) => {
        const server = serve(appWith(kind, fetch, appOf(awaitsRefusalLast, options)));
        expect(new Set(await outcomes(server))).toEqual(new Set(['Refused']));
      },
    );
  });
});
