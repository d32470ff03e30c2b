// The set-ups that a simulated app can run on. Each turns an app into plugins.
import { createRequire } from 'node:module';

// From the repository's root, so that it needs none of the benchmark's packages.
const require = createRequire(new URL('../../package.json', import.meta.url));
const DataLoader = require('dataloader');
const { createSchema, createYoga } = require('graphql-yoga');
export const { useBatchInspector } = require('envelop-batch-dispatch/inspector');
const { batchLoader, createCallQueue, useBatchDispatch } = require('envelop-batch-dispatch');

export const mapValues = (record, map) =>
  Object.fromEntries(Object.entries(record).map(([name, value]) => [name, map(value)]));
const dataLoaders = (app, options) => mapValues(app.sources, (fn) => new DataLoader(fn, options));

export const shared = (options) => (app) => ({
  onRequestParse({ serverContext }) {
    serverContext.loaders = dataLoaders(app, options);
  },
});
export const perOperation = (app) => ({
  onContextBuilding: ({ extendContext }) => extendContext({ loaders: dataLoaders(app) }),
});
export const timer = shared({ batchScheduleFn: (dispatch) => setTimeout(dispatch, 2) });
export const strategy = (name, options) => (app) =>
  useBatchDispatch({ strategy: name, loaders: mapValues(app.sources, (fn) => batchLoader(fn, options)) });

/** Each operation has its own DataLoaders, on merged functions. */
export function queueAlone(app) {
  const { merge } = createCallQueue({ concurrency: app.connections });
  return perOperation({ sources: mapValues(app.sources, merge) });
}

/** The README's set-up. */
export const readme = (app) => [
  queueAlone(app),
  useBatchDispatch({ strategy: 'CRITICAL_PATH', adopt: true, keepCaches: true }),
];

/** Unnamed DataLoaders from one factory, which the first query of a request lends to the others. */
export const adopted = (app, options) => [
  perOperation(app),
  useBatchDispatch({ strategy: 'CRITICAL_PATH', adopt: true, share: ['loaders'], ...options }),
];

/** Gives a function that sends one batched request to the app, and returns its results. */
export function serve(app, contender, context) {
  const plugins = [contender(app)].flat();
  const yoga = createYoga({ schema: createSchema(app), context, logging: false, batching: true, plugins });
  const post = async (operations) => {
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(operations),
    };
    const results = await (await yoga.fetch('http://localhost/graphql', init)).json();
    if (results.some((result) => result.errors)) throw new Error('A request failed.');
    return results;
  };
  return Object.assign(post, { yoga });
}
