import type { DispatchPolicy } from '../dispatch/policies.js';
import {
  aBoolean,
  aCount,
  aFunction,
  aName,
  anObject,
  aSizeLimit,
  aTimeout,
  aWait,
  checkOptions,
  oneOf,
  type Rule,
} from '../support/validate.js';
import type { CacheMap } from './cache.js';

export interface LoaderOptions<K = unknown> {
  /**
   * Names the loader in errors, events and reports.
   * @default its key in the plugin's `loaders`
   */
  name?: string;
  /**
   * The most keys in one call of the batch function.
   * @default Infinity
   */
  maxBatchSize?: number;
  /**
   * With `false`, every load reaches the batch function, repeated keys included.
   * @default true
   */
  cache?: boolean;
  /** Keys are equal when the results of this function are. It also sees the keys of returned rows. */
  cacheKeyFn?(key: K): unknown;
  /** Makes each instance's cache, which holds promises by key. Use it to bound the cache. */
  cacheMap?: () => CacheMap;
  /** Fails a batch that has not answered after this long. Without it, a batch may take any time. */
  timeoutMs?: number;
  /** Dispatch by the number of calls, or when the loader is idle, instead of with the request's waves. */
  dispatch?: DispatchPolicy;
  /** A policy of your own, as in DataLoader: it is called for each new batch, and calls `callback` to send it. */
  batchScheduleFn?: (callback: () => void) => void;
}

export type LoaderDefaults = Omit<LoaderOptions, 'name'>;

export const loaderRules = {
  name: aName,
  maxBatchSize: aSizeLimit,
  cache: aBoolean,
  cacheKeyFn: aFunction,
  cacheMap: { ...aFunction, expected: 'a function that makes a map, such as () => new Map()' },
  timeoutMs: aTimeout,
  dispatch: anObject,
  batchScheduleFn: aFunction,
} satisfies Record<keyof LoaderOptions, Rule>;

const policy = oneOf(['standard', 'sozu', 'whenIdle']);
const capacityRules = { policy, capacity: aCount, timeoutMs: aWait };
const idleRules = { policy, concurrency: aCount, timeoutMs: aWait };

function checkPolicy(owner: string, dispatch: { policy?: unknown }): object {
  if (dispatch.policy === 'whenIdle') return checkOptions(owner, dispatch, idleRules);
  return checkOptions(owner, dispatch, capacityRules, ['policy', 'capacity']);
}

export function checkLoaderOptions<T extends object>(
  owner: string,
  options: T,
  rules: Readonly<Record<string, Rule>>,
  required?: readonly string[],
): T {
  const copy: T & { dispatch?: object; batchScheduleFn?: unknown } = checkOptions(
    owner,
    options,
    rules,
    required,
  );
  if (copy.dispatch && copy.batchScheduleFn)
    throw new TypeError(
      `${owner}: "dispatch" and "batchScheduleFn" both say when batches leave. Set only one.`,
    );
  copy.dispatch &&= checkPolicy(`${owner}, dispatch`, copy.dispatch);
  // As one option, so that either of a definition's replaces either of the defaults.
  if (copy.batchScheduleFn) copy.dispatch = { policy: 'own', schedule: copy.batchScheduleFn };
  return copy;
}
