// Plain DataLoaders and the plugin, on the same resolvers.
import { createServer } from 'node:http';
import { useGraphQlJit } from '@envelop/graphql-jit';
import DataLoader from 'dataloader';
import {
  createCallQueue,
  fetchOnce,
  getLoader,
  globalLoader,
  groupLoader,
  mappedLoader,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { inKeyOrder, shapes } from '../backends.js';
import { CONNECTIONS, USERS } from '../database.js';
import { mapValues, typeDefs } from '../schema.js';

const { createSchema, createYoga } = await import(process.env.YOGA === '6' ? 'yoga6' : 'graphql-yoga');

const resolvers = (backend) => ({
  Query: {
    users: (_, { from, count }) => backend.listUsers(from, count),
    user: (_, { id }, { loaders }) => loaders.user.load(id),
    post: (_, { id }, { loaders }) => loaders.post.load(id),
    comment: (_, { id }, { loaders }) => loaders.comment.load(id),
    slowUser: (_, { id }, { loaders }) => loaders.slowLeaf.load(id),
    fastUser: (_, { id }, { loaders }) => loaders.fastUser.load(id),
  },
  User: {
    team: (user, _, { loaders }) => loaders.team.load(user.team_id),
    slowTeam: (user, _, { loaders }) => loaders.slowTeam.load(user.team_id),
    posts: (user, _, { loaders }) => loaders.postsOf.load(user.id),
    next: (user, _, { loaders }) => loaders.user.load(user.id + 1_000_000),
    async checkedPosts(user, _, { loaders }) {
      await backend.check(user.id);
      return loaders.postsOf.load(user.id);
    },
  },
  Post: {
    author: (post, _, { loaders }) => loaders.user.load(post.user_id),
    comments: (post, _, { loaders }) => loaders.commentsOf.load(post.id),
  },
  Comment: {
    author: (comment, _, { loaders }) => loaders.user.load(comment.user_id),
    post: (comment, _, { loaders }) => loaders.post.load(comment.post_id),
  },
});

/** Other ways to write a resolver that loads. */
const styles = {
  async: (resolve) => async (parent, args, context) => await resolve(parent, args, context),
  late: (resolve) => async (parent, args, context) => resolve(await parent, args, context),
};

function styled(backend, style) {
  const plain = resolvers(backend);
  return style
    ? { ...mapValues(plain, (fields) => mapValues(fields, styles[style])), Query: plain.Query }
    : plain;
}

const lookUpSession = async (backend) => ({ session: await backend.check(1) });

export function yogaServer(
  { backend, session, style, jit, context = session ? () => lookUpSession(backend) : undefined },
  plugin,
  schema = createSchema({ typeDefs, resolvers: styled(backend, style) }),
) {
  const plugins = jit ? [useGraphQlJit(), plugin] : [plugin];
  return createServer(createYoga({ schema, context, batching: { limit: 1000 }, logging: false, plugins }));
}

/** Makes only the loaders that the backend has sources for. */
function loaderFactory(backend, options, wrap = (fn) => fn) {
  const functions = Object.keys(backend.sources).map((name) => [name, wrap(inKeyOrder(name, backend))]);
  return () => {
    const loaders = {};
    for (const [name, fn] of functions) loaders[name] = new DataLoader(fn, options);
    return loaders;
  };
}

/** Keeps the loaders on the server context, which is cheaper than a WeakMap keyed by the request. */
export function shared(setting, options) {
  const create = loaderFactory(setting.backend, options);
  return yogaServer(setting, {
    onRequestParse({ serverContext }) {
      serverContext.loaders = create();
    },
  });
}

/** What an app can do without the plugin: the operations of a request await one look-up. */
export function sharedWithContext({ backend, ...setting }) {
  const create = loaderFactory(backend);
  return yogaServer(
    { ...setting, backend, session: false },
    {
      onRequestParse({ serverContext }) {
        serverContext.loaders = create();
        serverContext.once = {};
      },
      onContextBuilding({ context: { once }, extendContext }) {
        once.session ??= lookUpSession(backend);
        return once.session.then(extendContext);
      },
    },
  );
}

/** Each operation has its own DataLoaders, on merged functions. So has the session look-up, which is by a key too. */
function queued(setting, plugin) {
  const { backend, session } = setting;
  const queue = createCallQueue({ concurrency: CONNECTIONS });
  const create = loaderFactory(backend, undefined, queue.merge);
  const sessions = queue.merge(async (ids) => {
    const rows = new Map((await backend.checkMany(ids)).map((row) => [row.id, row]));
    return ids.map((id) => rows.get(id));
  });
  // Each request is another user's, or one look-up would answer them all.
  let requests = 0;
  function userOf(request) {
    request.user ??= 1 + (requests++ % USERS);
    return request.user;
  }
  const context = session
    ? async ({ request }) => ({ session: (await sessions([userOf(request)]))[0], loaders: create() })
    : () => ({ loaders: create() });
  return yogaServer({ ...setting, context }, plugin);
}

export const queueAlone = (setting) => queued(setting, {});

/** The README's set-up. */
export const readme = (setting) =>
  queued(
    setting,
    useBatchDispatch({
      strategy: 'CRITICAL_PATH',
      adopt: true,
      keepCaches: true,
      maxWaitMs: setting.maxWaitMs,
    }),
  );

/** Unnamed DataLoaders from one factory, which the first query of a request lends to the others. */
export function sharing(setting) {
  const { backend, session, maxWaitMs } = setting;
  const create = loaderFactory(backend);
  const sessions = fetchOnce(() => lookUpSession(backend));
  const context = session
    ? async (initial) => ({ ...(await getLoader(initial, sessions).get()), loaders: create() })
    : () => ({ loaders: create() });
  const options = { strategy: 'CRITICAL_PATH', adopt: true, share: ['loaders'], maxWaitMs };
  return yogaServer({ ...setting, context }, useBatchDispatch(options));
}

const policies = { sozu: { policy: 'sozu', capacity: 32 }, whenIdle: { policy: 'whenIdle' } };

export function plugin(setting, strategy) {
  const { backend, session, global, adopted, maxWaitMs } = setting;
  const serve = (options) =>
    yogaServer({ ...setting, session: false }, useBatchDispatch({ strategy, maxWaitMs, ...options }));
  if (adopted) {
    const create = loaderFactory(backend);
    return serve({ adopt: true, context: () => ({ loaders: create() }) });
  }
  const loaders = mapValues(backend.sources, (source, name) => {
    const { keyOf, many } = shapes[name];
    const define = many ? groupLoader : mappedLoader;
    return global
      ? globalLoader(define(source, { keyOf, cache: false, dispatch: policies[global] }))
      : define(source, { keyOf });
  });
  return serve({ loaders, context: session ? () => lookUpSession(backend) : undefined });
}
