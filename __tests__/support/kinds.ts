import DataLoader from 'dataloader';
import {
  batchLoader,
  batchResolver,
  connectionResolver,
  globalLoader,
  groupLoader,
  mappedLoader,
  projectionLoader,
} from 'envelop-batch-dispatch';

const keyOf = ({ id }) => id;
const viaLoader = (options, load = (loader, id) => loader.load(id)) => ({
  ...options,
  resolve: ({ id }, _, { loaders }) => load(loaders.subject, id),
});
const defined = (subject, load) => viaLoader({ loaders: { subject } }, load);
const idsOf = (parents) => parents.map(keyOf);

/**
 * Every kind of loader over one `fetch`, which takes ids and promises their rows in order. Each gives the
 * plugin's options, and `resolve`, which gets the row of a parent's id.
 */
export const kinds = {
  batchLoader: (fetch) => defined(batchLoader(fetch)),
  mappedLoader: (fetch) => defined(mappedLoader(fetch, { keyOf })),
  groupLoader: (fetch) =>
    defined(groupLoader(fetch, { keyOf }), async (loader, id) => (await loader.load(id))[0]),
  projectionLoader: (fetch) =>
    defined(projectionLoader(fetch, { keyOf }), (loader, id) => loader.load(id, ['text'])),
  globalLoader: (fetch) =>
    defined(
      globalLoader(
        batchLoader((ids) => fetch(ids)),
        { max: 100, ttlMs: 60_000 },
      ),
    ),
  batchResolver: (fetch) => ({ resolve: batchResolver((parents) => fetch(idsOf(parents))) }),
  connectionResolver(fetch) {
    const page = connectionResolver(async (parents) => (await fetch(idsOf(parents))).map((row) => [row]), {
      cursorOf: keyOf,
    });
    return { resolve: async (...call) => (await page(...call)).edges[0].node };
  },
  'the loaders function': (fetch) => viaLoader({ loaders: () => ({ subject: new DataLoader(fetch) }) }),
  adopt: (fetch) =>
    viaLoader({ adopt: true, sharedContext: () => ({ loaders: { subject: new DataLoader(fetch) } }) }),
};
