import type { DispatchPolicy } from '../dispatch/policies.js';
import type { CallQueue } from '../queue/call-queue.js';
import { type MergeOptions, mergeRules } from '../queue/options.js';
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
  isRecord,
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

/** The options of a definition whose calls go through a call queue. */
export interface QueueOptions<V = unknown> {
  /** Merges its calls with those of other requests. Its function then gets no `env.context`, and must only read. */
  queue: CallQueue;
  /** As the option of `merge`. It is needed where the values are instances of a class. */
  copy?: MergeOptions<V>['copy'];
}

/** Keeps a function that reads `env.context` from compiling with a `queue`. */
export type NotQueued = { queue?: undefined };

export const queueRules = {
  queue: {
    expected: 'a queue, as made by createCallQueue()',
    test: (value) => isRecord(value) && aFunction.test(value.merge),
  },
  copy: mergeRules.copy,
} satisfies Record<keyof QueueOptions, Rule>;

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
  if ('copy' in copy && !('queue' in copy))
    throw new TypeError(`${owner}: "copy" is for values that come through a "queue", which is not set.`);
  copy.dispatch &&= checkPolicy(`${owner}, dispatch`, copy.dispatch);
  // As one option, so that either of a definition's replaces either of the defaults.
  if (copy.batchScheduleFn) copy.dispatch = { policy: 'own', schedule: copy.batchScheduleFn };
  return copy;
}
