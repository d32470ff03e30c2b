import { batchLoader, globalLoader } from 'envelop-batch-dispatch';
import { io } from './io.js';
import { server } from './server.js';

/** A server with one global loader, whose values tell which fetch they came from. */
export function globalServer({ strategy, fetch, options, globalOptions, ...rest }) {
  const calls = [];
  const versioned = (ids) =>
    io(
      2,
      ids.map((id) => `${id}v${calls.length}`),
    );
  const definition = globalLoader(
    batchLoader((ids, env) => calls.push(ids) && (fetch ?? versioned)(ids, env), {
      name: 'item',
      ...options,
    }),
    { max: 100, ttlMs: 60_000, ...globalOptions },
  );
  const seen = [];
  const item = async (_, { id }, { loaders }) => String(seen[seen.push(await loaders.item.load(id)) - 1]);
  const app = server({
    strategy,
    loaders: { item: definition },
    typeDefs: 'type Query { item(id: Int): String } type Mutation { touch(clear: Int, prime: Int): Boolean }',
    resolvers: {
      Query: { item },
      Mutation: {
        touch(_, { clear, prime }, { loaders }) {
          if (clear) loaders.item.clear(clear);
          if (prime) loaders.item.prime(prime, 'primed');
        },
      },
    },
    ...rest,
  });
  /** One request, with one operation per id. */
  const get = async (...ids) =>
    (await app.post(ids.map((id) => `{ item(id: ${id}) }`))).map(
      ({ data, errors }) => errors?.[0].message ?? data.item,
    );
  return { ...app, calls, definition, get, seen };
}
