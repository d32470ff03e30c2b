// The call queue on every runtime. The path is `/<strategy or "alone">/<concurrency>`.
import { AsyncLocalStorage } from 'node:async_hooks';
import DataLoader from 'dataloader';
import { useBatchDispatch } from 'envelop-batch-dispatch';
import { createCallQueue } from 'envelop-batch-dispatch/queue';
import { createSchema, createYoga } from 'graphql-yoga';

const sleep = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
const storage = new AsyncLocalStorage();
const calls = [];
/** While `isHeld`, no call answers. `asked` counts the loads since then, so that a test knows when all are waiting. */
const source = { isHeld: false, asked: 0 };

async function fetchRows(name, ids) {
  calls.push(`${name} ${ids.toSorted((a, b) => a - b)}`);
  // Each call polls with its own timer, because on Workers it may not wait for another request's promise.
  do await sleep(2);
  while (source.isHeld);
  if (ids.some((id) => id < 0)) throw new Error('An id is negative.');
  const seen = storage.getStore() ?? 'nothing';
  return ids.map((id) => ({ id, seen, notes: [], bytes: Buffer.from([0]), date: new Date(0) }));
}

function load(loader, id) {
  source.asked++;
  return loader.load(id);
}

const inState = (_, { id }, { users }) =>
  storage.run(`caller ${id}`, async () => ({ ...(await load(users, id)), after: storage.getStore() }));

const schema = createSchema({
  typeDefs: `
    type Query { user(id: Int): User nested(id: Int): User inState(id: Int): User edited(id: Int, mark: Int): String }
    type Mutation { inState(id: Int): User }
    type User { id: Int seen: String after: String team: User }`,
  resolvers: {
    Query: {
      user: (_, { id }, { users }) => load(users, id),
      nested: (_, { id }, { nested }) => load(nested, id),
      inState,
      async edited(_, { id, mark }, { users }) {
        const { notes, bytes, date } = await load(users, id);
        notes.push(mark);
        bytes[0] += mark;
        date.setTime(date.getTime() + mark);
        // By then, the other callers have made their edits.
        await sleep(10);
        return `${notes} ${bytes[0]} ${date.getTime()}`;
      },
    },
    Mutation: { inState },
    User: { team: ({ id }, _, { teams }) => sleep(id * 5).then(() => teams.load(id + 10)) },
  },
});

function serverFor(path) {
  const [, strategy, concurrency] = path.split('/');
  // Longer than a test waits for a response, so that no time limit can rescue a call that is stuck.
  const maxWaitMs = 60_000;
  const queue = createCallQueue({ concurrency: Number(concurrency), maxWaitMs });
  const users = queue.merge((ids) => fetchRows('user', ids));
  const teams = queue.merge((ids) => fetchRows('team', ids));
  const nested = queue.merge(async (ids) => teams((await users(ids)).map(({ id }) => id + 10)));
  return createYoga({
    schema,
    graphqlEndpoint: path,
    batching: true,
    logging: false,
    maskedErrors: false,
    async context({ params }) {
      if (params.extensions?.delayMs) await sleep(params.extensions.delayMs);
      return { users: new DataLoader(users), teams: new DataLoader(teams), nested: new DataLoader(nested) };
    },
    plugins: [
      strategy !== 'alone' && useBatchDispatch({ strategy, adopt: true, keepCaches: true, maxWaitMs }),
    ],
  });
}

const controls = {
  '/hold': () => Object.assign(source, { isHeld: true, asked: 0 }),
  '/release': () => Object.assign(source, { isHeld: false }),
  '/progress': () => ({ asked: source.asked, called: calls.length }),
  '/calls': () => calls.splice(0),
};
const servers = new Map();

export default {
  fetch(request) {
    const { pathname } = new URL(request.url);
    if (pathname in controls) return Response.json(controls[pathname]());
    if (!servers.has(pathname)) servers.set(pathname, serverFor(pathname));
    return servers.get(pathname).fetch(request);
  },
};
