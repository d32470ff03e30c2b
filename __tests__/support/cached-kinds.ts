import DataLoader from 'dataloader';
import { batchLoader } from 'envelop-batch-dispatch';

const METHODS = ['load', 'loadMany', 'prime', 'clear', 'clearAll'];

/** Has DataLoader's methods and a cache, and no DataLoader behind them. */
function handMade(fetch) {
  const cache = new Map();
  const fetchOne = async (id) => (await fetch([id]))[0];
  const loader = {
    load(id) {
      if (!cache.has(id)) cache.set(id, fetchOne(id));
      return cache.get(id);
    },
    loadMany: (ids) => Promise.all(ids.map((id) => loader.load(id))),
    prime(id, row) {
      if (!cache.has(id)) cache.set(id, Promise.resolve(row));
      return loader;
    },
    clear(id) {
      cache.delete(id);
      return loader;
    },
    clearAll() {
      cache.clear();
      return loader;
    },
  };
  return loader;
}

function forwarding(fetch) {
  const inner = new DataLoader(fetch);
  const outer = {};
  for (const method of METHODS) {
    outer[method] = (...args) => {
      const result = inner[method](...args);
      return result === inner ? outer : result;
    };
  }
  return outer;
}

const fromFunction = (make) => (fetch) => ({ options: { loaders: () => ({ rows: make(fetch) }) } });
const defined = (options) => (fetch) => ({ options: { loaders: { rows: batchLoader(fetch, options) } } });

/** The app's own DataLoaders. Each gives the part of an app that makes `context.loaders.rows` of a batch function. */
export const dataLoaderKinds = {
  'an adopted DataLoader': (fetch) => ({ context: () => ({ loaders: { rows: new DataLoader(fetch) } }) }),
  'a DataLoader of the loaders function': fromFunction((fetch) => new DataLoader(fetch)),
  'an object that forwards to a DataLoader': fromFunction(forwarding),
};

/** The loaders whose caches are the app's. */
export const appKinds = {
  ...dataLoaderKinds,
  "an object that only has DataLoader's methods": fromFunction(handMade),
};

export const definitionKinds = {
  'a definition': defined({}),
  'a definition with a cacheMap': defined({ cacheMap: () => new Map() }),
};

/** An app with one kind of loader. Unless `options` say so, its operations have no `share`. */
export function appWith(kind, fetch, { options, ...app }) {
  const part = kind(fetch);
  return { ...app, ...part, options: { share: [], ...part.options, ...options } };
}

/** The same app for a server without the plugin. */
export const plainAppWith = (fetch, app) => appWith(dataLoaderKinds['an adopted DataLoader'], fetch, app);
