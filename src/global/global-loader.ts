import { define, type LoaderDefinition, requireBlueprint } from '../definitions/definition.js';
import { comparedAs, exactKey } from '../support/keys.js';
import { isolatesRequests } from '../support/runtime.js';
import { aCount, aFunction, aTimeout, checkOptions, isRecord, type Rule } from '../support/validate.js';
import { Knowledge } from '../tracking/knowledge.js';
import { type CacheLimits, GlobalCache } from './global-cache.js';
import { GlobalFront } from './global-front.js';
import { GlobalInstance } from './global-instance.js';
import { SharedStore } from './shared-store.js';
import { type LoaderStore, StoreClient } from './store-client.js';

export interface GlobalLoaderOptions {
  /** The most values that this process keeps. */
  max: number;
  /** The longest that a value is served, counted from the start of its fetch. */
  ttlMs: number;
  /** A Keyv instance through which many servers share the cache. The definition then needs a `name`. */
  store?: LoaderStore;
  /**
   * How long a batch waits for the store before it goes to the source.
   * @default 100
   */
  storeTimeoutMs?: number;
  /**
   * Told of each fault of the store. No load fails because of one.
   * @default console.warn, at most once a second
   */
  onStoreError?(error: Error): unknown;
}

type KeyOfInstance<Instance> = Instance extends { load(key: infer K): unknown } ? K : never;

/** A definition that can also be invalidated from outside any request. */
export interface GlobalLoaderDefinition<Instance> extends LoaderDefinition<Instance, false> {
  /** Forgets a key here at once. Resolves when the store has answered or timed out. */
  clear(key: KeyOfInstance<Instance>): Promise<void>;
  clearAll(): Promise<void>;
}

/** Every request waits on the same fetch, so one that never answered would block its key for good. */
const DEFAULT_TIMEOUT_MS = 30_000;

const aStore: Rule = {
  expected: 'a Keyv instance',
  test: (value) =>
    isRecord(value) && ['getMany', 'setMany', 'delete', 'on'].every((name) => aFunction.test(value[name])),
};
const rules = {
  max: { ...aCount, advice: 'To merge calls and keep no values, give the definition cache: false' },
  ttlMs: aCount,
  store: aStore,
  storeTimeoutMs: aTimeout,
  onStoreError: aFunction,
};

/**
 * Makes one instance of `definition` serve all requests. Its function sees no request's context, signal or
 * async-local state, so use it only for data that is the same for every user.
 * The options may be left out when the definition has `cache: false`.
 */
export function globalLoader<Instance>(
  definition: LoaderDefinition<Instance, true>,
  options?: GlobalLoaderOptions,
): GlobalLoaderDefinition<Instance> {
  const inner = requireBlueprint('globalLoader', definition);
  if (inner.global || inner.kind === 'projectionLoader') {
    throw new TypeError(`globalLoader cannot take a ${inner.kind}. Give it a mappedLoader of whole rows.`);
  }
  if (inner.options.cacheMap !== undefined) {
    throw new TypeError('globalLoader has a cache of its own. Bound it with "max" and leave out "cacheMap".');
  }
  const { cache = true, cacheKeyFn, name, dispatch, timeoutMs = DEFAULT_TIMEOUT_MS } = inner.options;
  const required = cache || options?.store ? ['max', 'ttlMs'] : [];
  const checked = checkOptions('globalLoader', options ?? ({} as GlobalLoaderOptions), rules, required);
  const limits: CacheLimits = checked;
  const values = new GlobalCache(cache ? limits : undefined, {
    withinMs: timeoutMs + (dispatch?.timeoutMs ?? 0),
    onlyUnsent: !cache && dispatch?.policy === 'whenIdle',
  });

  let store: SharedStore | undefined;
  if (checked.store !== undefined) {
    if (name === undefined) {
      throw new TypeError(
        'globalLoader: with a store, the definition needs the "name" option to file entries under.',
      );
    }
    const { storeTimeoutMs = 100, onStoreError } = checked;
    const client = new StoreClient(checked.store, `Loader "${name}"`, storeTimeoutMs, onStoreError);
    store = new SharedStore(client, name, limits, cacheKeyFn);
  }

  const done = (reachingStore: Promise<unknown> | undefined): Promise<void> =>
    Promise.resolve(reachingStore).then(() => {});
  const invalidator = {
    clear(key: unknown): Promise<void> {
      values.delete(exactKey(comparedAs(key, cacheKeyFn), 'globalLoader'));
      return done(store?.clear(key));
    },
    clearAll(): Promise<void> {
      values.clear();
      return done(store?.clearAll());
    },
  };
  // Where requests cannot share a fetch, each has an instance of its own, and a policy would only make it wait.
  const blueprint = {
    ...inner,
    options: { ...inner.options, timeoutMs, dispatch: isolatesRequests ? undefined : dispatch },
  };
  const state = { blueprint, values, store, knowledge: new Knowledge(false) };
  let shared: GlobalInstance | undefined;
  return define(
    {
      ...inner,
      kind: 'globalLoader',
      global: true,
      // The front has a timing of its own.
      options: { ...inner.options, dispatch: undefined },
      create(setup) {
        const instance = shared ?? new GlobalInstance(state, setup.name);
        if (!isolatesRequests) shared = instance;
        return new GlobalFront(setup, state, instance, invalidator);
      },
    },
    invalidator,
  );
}
