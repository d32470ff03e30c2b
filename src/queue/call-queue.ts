// A call queue merges the calls of batch functions while they would wait for a connection.
//
// A *caller* is one use of a merged function, such as one batch of one request's DataLoader. A *call* is one run of
// the app's own function, for all the callers that have joined it. A call needs a *slot* to leave.
import { setImmediate } from 'node:timers';
import { guarded, type Loaded } from '../support/promises.js';
import { isolatesRequests } from '../support/runtime.js';
import { aFunction, check, checkOptions } from '../support/validate.js';
import { hosting, MERGED } from './host.js';
import { Merger } from './merger.js';
import { type CallQueueOptions, type MergeOptions, mergeRules, queueRules } from './options.js';
import { type Clock, Slots } from './slots.js';

/** A batch function whose calls go through a queue. Give it to a DataLoader, or call it yourself. */
export type MergedFunction<Key, Value, Args extends unknown[] = []> = (
  keys: readonly Key[],
  ...args: Args
) => Promise<Value[]>;

export interface CallQueue {
  /**
   * Wraps a batch function that only reads, and that depends on its arguments alone. Call this once, at module level.
   * Calls are merged only when their arguments after the keys are equal.
   */
  merge<Key, Value, Args extends unknown[] = []>(
    fn: (keys: Key[], ...args: Args) => ArrayLike<Value> | PromiseLike<ArrayLike<Value>>,
    options?: MergeOptions<NoInfer<Loaded<Awaited<Value>>>>,
  ): MergedFunction<Key, Awaited<Value>, Args>;
}

/** No app has this many batch functions for one pool, so it must be making them for each request. */
const TOO_MANY_FUNCTIONS = 1000;

const clock: Clock = {
  // On Workers a request may not wait for another's I/O. A microtask ends before any other request's code runs.
  atEndOfTurn: (callback) => () => void (isolatesRequests ? queueMicrotask : setImmediate)(callback),
  startTimer(ms, callback) {
    const timer = setTimeout(callback, Math.ceil(ms));
    return () => clearTimeout(timer);
  },
};

/** DataLoader calls its function with itself as `this`, and has no public way to ask for its limit. */
const sizeLimitOf = (loader: unknown): number =>
  Math.ceil((loader as { _maxBatchSize?: number } | undefined)?._maxBatchSize ?? Number.POSITIVE_INFINITY);

/**
 * Makes a queue for the batch functions that use one pool. While a slot is free, calls wait for nothing. Otherwise
 * they wait here instead of in the pool, and those that wait together leave as one.
 *
 * @example
 * ```ts
 * import DataLoader from 'dataloader';
 * import { createCallQueue } from 'envelop-batch-dispatch/queue';
 *
 * const queue = createCallQueue({ concurrency: 10 });
 * const usersById = queue.merge(fetchUsers);
 * const createContext = () => ({ users: new DataLoader(usersById) });
 * ```
 */
export function createCallQueue(options: CallQueueOptions = {}): CallQueue {
  const checked = checkOptions('createCallQueue', options, queueRules);
  const { concurrency = 10, maxWaitMs = 1000, isolateBy } = checked;
  const onCall = checked.onCall && guarded('createCallQueue: the onCall listener', checked.onCall);
  hosting.hasQueues = true;
  const slots = new Slots(isolatesRequests ? Number.POSITIVE_INFINITY : concurrency, maxWaitMs, clock);
  let functions = 0;

  function merge(fn: (keys: unknown[], ...args: unknown[]) => unknown, given: MergeOptions = {}): unknown {
    const label = typeof given?.name === 'string' ? given.name : aFunction.test(fn) && fn.name;
    const owner = label ? `merge of "${label}"` : 'merge';
    check(owner, 'the first argument', fn, { ...aFunction, expected: 'a batch function' });
    const { name = fn.name, maxBatchSize = 1000, copy } = checkOptions(owner, given, mergeRules);
    if (++functions === TOO_MANY_FUNCTIONS)
      console.warn(
        `${owner}: call this once, at module level. A function merged for each request shares no call.`,
      );
    const title = name ? `The merged function "${name}"` : 'A merged function without a name';
    const source = { name, title, fn, changesKeys: false, instantCallers: 0, slots, maxWaitMs, onCall };
    const merger = new Merger(source, { maxBatchSize, copy, isolateBy });

    function merged(this: unknown, keys: unknown, ...args: unknown[]): Promise<unknown[]> {
      return merger.ask(keys, args, sizeLimitOf(this));
    }
    return Object.defineProperties(merged, { name: { value: name }, [MERGED]: { value: source } });
  }
  return { merge } as CallQueue;
}
