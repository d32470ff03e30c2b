import Fastify from 'fastify';
import mercurius from 'mercurius';
import { inKeyOrder } from '../backends.js';
import { links, mapValues, typeDefs } from '../schema.js';

export async function mercuriusServer({ backend, session }) {
  const loaders = mapValues(links, (fields, type) =>
    mapValues(fields, ([source, key]) => {
      const load = inKeyOrder(source, backend);
      return (queries) => load(queries.map(({ obj, params }) => (type === 'Query' ? params : obj)[key]));
    }),
  );
  loaders.User.checkedPosts = async (queries) => {
    await Promise.all(queries.map(({ obj }) => backend.check(obj.id)));
    return loaders.User.posts(queries);
  };
  const app = Fastify().register(mercurius, {
    schema: typeDefs,
    resolvers: { Query: { users: (_, { from, count }) => backend.listUsers(from, count) } },
    loaders,
    // Mercurius builds one context per HTTP request, so it makes one session look-up for a whole batch.
    context: session ? async () => ({ session: await backend.check(1) }) : undefined,
    allowBatchedQueries: true,
    jit: 1,
  });
  await app.ready();
  return app.server;
}
