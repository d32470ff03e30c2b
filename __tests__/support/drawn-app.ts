// The Yoga server of a drawn scenario, with the plugin or without.
import { useBatchDispatch } from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';
import { database, loaderSource, write } from './drawn-loaders.js';
import { POISON } from './drawn-scenario.js';
import { client } from './server.js';

/** Far longer than any scenario's I/O, at 1 ms per turn. */
export const MAX_WAIT_MS = 500;

const readers = ['now', 'later', 'second'].map((name) => `${name}(loader: String!, id: Int!): Row`).join(' ');
const typeDefs = `
  type Query { ${readers} }
  type Row { user: String! id: Int! version: Int! ${readers} }
  "Its versions are those of the user's rows just after the write."
  type Change { versions: [Int!]! ${readers} }
  type Mutation { change(id: Int!, isRelayed: Boolean!): Change }
  type Subscription { changes(ids: [Int!]!, filters: Boolean!): Change }`;

const ignore = () => {};
const load = ({ loaders, user }, { loader, id }) => loaders[loader].load(`${user}:${id}`);

/** Whether DataLoader alone settles a new key no later than any load that is made along with it. */
const settlesTogether = ({ lifetime, row, relay }) =>
  lifetime === 'operation' &&
  [row, relay].every(({ dispatch }) => dispatch.batch !== false && !dispatch.maxBatchSize);

const reads = {
  now: (_, args, context) => load(context, args),
  async later(_, args, context) {
    await context.app.db.pause();
    return load(context, args);
  },
  // The first key is new to this operation, but not to its siblings. The second load gets its handler late.
  async second(_, args, context) {
    const first = load(context, { ...args, id: POISON + ++context.seconds.count });
    const second = load(context, args);
    if (!settlesTogether(context.app.scenario)) second.catch(ignore);
    await first.catch(ignore);
    return second;
  },
};

const resolvers = {
  Query: reads,
  Row: reads,
  Change: reads,
  Mutation: {
    async change(_, { id, isRelayed }, { app, loaders, user }) {
      await loaders[isRelayed ? 'relayedWrite' : 'write'].load(`${user}:${id}:${app.writes++}`).catch(ignore);
      return { versions: app.db.versionsOf(user) };
    },
  },
  Subscription: {
    changes: {
      async *subscribe(_, { ids, filters }, context) {
        const { app, loaders, user } = context;
        for (const id of ids) {
          if (filters) await load(context, { loader: 'row', id }).catch(ignore);
          await app.db.pause(1);
          write(app.scenario, app.db, loaders, user, id);
          yield { changes: { versions: app.db.versionsOf(user) } };
        }
      },
    },
  },
};

// The plugin wraps a schema's resolvers, so the plain app has a schema of its own.
const [schema, plainSchema] = [0, 1].map(() => createSchema({ typeDefs, resolvers }));

/** Loads keys outside any resolver. Gives a row or an error's message for each. */
export async function loadAside(loaders, user, { loader, ids }) {
  const values = await loaders[loader].loadMany(ids.map((id) => `${user}:${id}`));
  return values.map((value) => (value instanceof Error ? value.message : value));
}

/** Without a strategy, it is the plain app. Each operation brings its `name`, `user` and `early` as extensions. */
export function drawnApp(scenario, strategy) {
  const db = database(scenario.latencies);
  const app = {
    scenario,
    db,
    loadersFor: loaderSource(scenario, db),
    writes: 0,
    /** What each operation's early loads gave, by its name. */
    early: {},
    /** Weak references to every context and request. */
    traces: [],
    /** Why each batch left. */
    reasons: [],
  };

  const made = new WeakMap();
  function loadersOf(params) {
    if (!made.has(params)) made.set(params, app.loadersFor(params.extensions.user));
    return made.get(params);
  }
  function loadEarly(place, params) {
    const { name, user, early } = params.extensions;
    if (early?.place !== place) return undefined;
    return loadAside(loadersOf(params), user, early).then((values) => {
      app.early[name] = values;
    });
  }
  async function context({ params }) {
    await db.pause();
    await loadEarly('factory', params);
    return { app, user: params.extensions.user, loaders: loadersOf(params), seconds: { count: 0 } };
  }
  function onExecute({ args: { contextValue } }) {
    app.traces.push(new WeakRef(contextValue), new WeakRef(contextValue.request));
    return loadEarly('onExecute', contextValue.params);
  }
  const hooks = {
    onParams: ({ params }) => loadEarly('onParams', params),
    // Every document is valid and new, and validating them would take most of the test's time.
    onValidate: ({ setResult }) => setResult([]),
    onContextBuilding: ({ context }) => loadEarly('onContextBuilding', context.params),
    onExecute,
    onSubscribe: onExecute,
  };

  const plugins = [hooks];
  if (strategy !== undefined) {
    const plugin = useBatchDispatch({
      strategy,
      adopt: true,
      share: scenario.shares ? ['loaders'] : undefined,
      partitionBy: scenario.userPerOperation ? ({ user }) => user : undefined,
      maxWaitMs: MAX_WAIT_MS,
      // An observer changes how resolvers are tracked, so some servers must do without one.
      onBatch: scenario.isObserved ? ({ reason }) => app.reasons.push(reason) : undefined,
    });
    plugins.splice(scenario.pluginIsFirst ? 0 : 1, 0, plugin);
  }
  const options = { context, plugins, batching: { limit: 20 }, logging: false, maskedErrors: false };
  return Object.assign(app, client(createYoga({ schema: strategy ? schema : plainSchema, ...options })));
}
