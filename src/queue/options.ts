import { aCount, aFunction, aName, aSizeLimit, aWait, type Rule } from '../support/validate.js';

/** One finished call of a merged function. */
export interface CallEvent {
  readonly name: string;
  /** How many callers it served. */
  readonly callers: number;
  /** How many keys it had, each counted once. */
  readonly keys: number;
  /** From its first caller until the function was called. */
  readonly waitedMs: number;
  /** From then until it answered. */
  readonly durationMs: number;
  /** After a failed call of several callers, their second tries follow as calls of their own. */
  readonly outcome: 'ok' | 'failed';
  /** Present when it failed. */
  readonly error?: unknown;
}

export interface CallQueueOptions {
  /**
   * The most calls in flight, over all functions of this queue. Make it as large as the pool.
   * @default 10
   */
  concurrency?: number;
  /**
   * After this long a call leaves, even over the limit.
   * @default 1000
   */
  maxWaitMs?: number;
  /**
   * Called at each call, in the caller's async state. Where it returns a value, the call runs at once, alone and in
   * that state. Return the transaction that you keep in `AsyncLocalStorage`.
   */
  isolateBy?: () => unknown;
  /** Called once per finished call. If it throws or rejects, no caller notices. */
  onCall?: (event: CallEvent) => unknown;
}

export interface MergeOptions<Value = unknown> {
  /**
   * Names its calls in errors, reports and spans.
   * @default the function's name
   */
  name?: string;
  /**
   * Callers join a call up to this many keys. One caller's keys are never split.
   * @default 1000
   */
  maxBatchSize?: number;
  /**
   * Makes a caller's own copy of one value, in that caller's async state. It is not given `null`, `undefined` or an
   * `Error`. With `false`, callers share the values and must not change them.
   * @default a deep copy of plain data
   */
  copy?: false | ((value: NonNullable<Value>) => Value | PromiseLike<Value>);
}

export const queueRules: Record<keyof CallQueueOptions, Rule> = {
  concurrency: aCount,
  maxWaitMs: aWait,
  isolateBy: aFunction,
  onCall: aFunction,
};

export const mergeRules: Record<keyof MergeOptions, Rule> = {
  name: aName,
  maxBatchSize: aSizeLimit,
  copy: {
    expected: 'false, or a function that copies one value',
    test: (value) => value === false || aFunction.test(value),
  },
};
