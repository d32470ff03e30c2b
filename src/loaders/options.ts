import type { CapacityPolicy } from '../dispatch/timing.js';
import {
  aBoolean,
  aCount,
  aFunction,
  aName,
  anObject,
  aTimeout,
  aWait,
  checkOptions,
  oneOf,
  type Rule,
} from '../support/validate.js';
import type { CacheMap } from './cache-map.js';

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
  /** Dispatch by the number of calls, instead of with the request's waves. */
  dispatch?: CapacityPolicy;
}

export type LoaderDefaults = Omit<LoaderOptions, 'name'>;

export const loaderRules = {
  name: aName,
  maxBatchSize: { ...aCount, test: (value) => value === Number.POSITIVE_INFINITY || aCount.test(value) },
  cache: aBoolean,
  cacheKeyFn: aFunction,
  cacheMap: { ...aFunction, expected: 'a function that makes a map, such as () => new Map()' },
  timeoutMs: aTimeout,
  dispatch: anObject,
} satisfies Record<keyof LoaderOptions, Rule>;

const dispatchRules = { policy: oneOf(['standard', 'sozu']), capacity: aCount, timeoutMs: aWait };

export function checkLoaderOptions<T extends object>(
  owner: string,
  options: T,
  rules: Readonly<Record<string, Rule>>,
  required?: readonly string[],
): T {
  const copy: T & { dispatch?: object } = checkOptions(owner, options, rules, required);
  copy.dispatch &&= checkOptions(`${owner}, dispatch`, copy.dispatch, dispatchRules, ['policy', 'capacity']);
  return copy;
}
