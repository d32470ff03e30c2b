// Grafast's executor inside Yoga, so that it gets the same HTTP batching and context as the baseline.
import { execute, get, lambda, loadMany, loadOne, makeGrafastSchema } from 'grafast';
import { inKeyOrder, shapes } from '../backends.js';
import { links, mapValues, typeDefs } from '../schema.js';
import { yogaServer } from './yoga.js';

export function grafastServer(setting) {
  const { backend } = setting;
  const steps = mapValues(shapes, ({ many }, name) => {
    const load = inKeyOrder(name, backend);
    return ($key) => (many ? loadMany : loadOne)($key, load);
  });
  const objects = mapValues(links, (fields, type) => ({
    plans: mapValues(
      fields,
      ([source, key]) =>
        ($parent, args) =>
          steps[source](type === 'Query' ? args.getRaw(key) : get($parent, key)),
    ),
  }));
  const list = ([from, count]) => backend.listUsers(from, count);
  const checked = (id) => backend.check(id).then(() => id);
  objects.Query.plans.users = (_, { $from, $count }) => lambda([$from, $count], list);
  objects.User.plans.checkedPosts = ($user) => steps.postsOf(lambda(get($user, 'id'), checked));

  const executeFn = (args) => execute(args);
  return yogaServer(
    setting,
    { onExecute: ({ setExecuteFn }) => setExecuteFn(executeFn) },
    makeGrafastSchema({ typeDefs, objects }),
  );
}
