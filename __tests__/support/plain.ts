import { useBatchDispatch } from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';
import { client, strategies } from './server.js';

/** Every strategy, with the plugin first and last in the list. */
export const placements = strategies.flatMap((strategy) =>
  ['first', 'last'].map((place) => [strategy, place]),
);

/**
 * Gives `serve`, which makes a server with the README's set-up, and `plain`, which makes the same without the
 * plugin. `context` is Yoga's option, and `options` are the plugin's. No batch may wait out `maxWaitMs`.
 */
export function servers(strategy, place) {
  const yogaOf = ({ typeDefs, resolvers, schema, context, yoga }, plugins) =>
    client(
      createYoga({
        schema: schema ?? createSchema({ typeDefs, resolvers }),
        batching: { limit: 100 },
        logging: false,
        maskedErrors: false,
        context,
        plugins,
        ...yoga,
      }),
    );
  const stalled = [];
  afterEach(() => expect(stalled.splice(0)).toEqual([]));

  function serve({ plugins = [], options, ...app }) {
    const events = [];
    const plugin = useBatchDispatch({
      strategy,
      adopt: true,
      share: ['loaders'],
      maxWaitMs: 4000,
      onBatch: (event) => events.push(event) && event.reason.startsWith('maxWait') && stalled.push(event),
      ...options,
    });
    return { events, ...yogaOf(app, place === 'first' ? [plugin, ...plugins] : [...plugins, plugin]) };
  }
  return { serve, plain: ({ plugins, ...app }) => yogaOf(app, plugins) };
}

/** The value of each result's first field, or the message of its first error. */
export const firstFields = (results) =>
  [results].flat().map(({ data, errors }) => errors?.[0].message ?? Object.values(data)[0]);
