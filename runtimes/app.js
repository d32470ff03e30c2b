// One server for every runtime. The path chooses a set-up, and each response tells the calls that it caused.
import DataLoader from 'dataloader';
import { batchLoader, globalLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { createSchema, createYoga } from 'graphql-yoga';

const sleep = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
const calls = [];
const source = (name, ms) => (ids) => {
  calls.push(`${name} ${ids.toSorted((a, b) => a - b)}`);
  return sleep(
    ms,
    ids.map((id) => ({ id })),
  );
};
const [fetchUsers, fetchTeams, fetchSlowly] = [source('user', 2), source('team', 2), source('global', 150)];

const limits = { max: 100, ttlMs: 60_000 };
const globals = {
  cached: globalLoader(batchLoader(fetchSlowly), limits),
  sozu: globalLoader(
    batchLoader(fetchSlowly, { cache: false, dispatch: { policy: 'sozu', capacity: 8, timeoutMs: 1000 } }),
  ),
  whenIdle: globalLoader(
    batchLoader(fetchSlowly, { cache: false, dispatch: { policy: 'whenIdle', timeoutMs: 1000 } }),
  ),
};

const schema = createSchema({
  typeDefs: `
    type Query { user(id: Int): User global(loader: String, id: Int): User prefetch(id: Int): Int calls: [String] }
    type User { id: Int team: User }`,
  resolvers: {
    Query: {
      user: (_, { id }, { loaders }) => loaders.user.load(id),
      global: (_, { loader, id }, { loaders }) => loaders[loader].load(id),
      // Its request ends while the fetch is still out.
      prefetch(_, { id }, { loaders }) {
        loaders.cached.load(id);
        return sleep(20, id);
      },
      calls: () => calls.splice(0),
    },
    User: { team: ({ id }, _, { loaders }) => sleep(id * 5).then(() => loaders.team.load(id + 10)) },
  },
});

const ownLoaders = () => ({
  loaders: { user: new DataLoader(fetchUsers), team: new DataLoader(fetchTeams) },
});
const loaders = { user: batchLoader(fetchUsers), team: batchLoader(fetchTeams), ...globals };
const servers = new Map();

function serverFor(path) {
  const [, strategy, adopt, inspects] = path.split('/');
  const options = adopt ? { adopt: true, share: ['loaders'] } : { loaders };
  return createYoga({
    schema,
    graphqlEndpoint: path,
    batching: true,
    context: ({ params }) => sleep(params.extensions?.delayMs ?? 0, adopt ? ownLoaders() : {}),
    plugins: [
      useBatchDispatch({ strategy, maxWaitMs: 5000, ...options }),
      inspects && useBatchInspector({ log: false }),
    ],
  });
}

export default {
  fetch(request) {
    const { pathname } = new URL(request.url);
    if (!servers.has(pathname)) servers.set(pathname, serverFor(pathname));
    return servers.get(pathname).fetch(request);
  },
};
