import { isThenable } from './validate.js';

export const ignore = (): void => {};

/**
 * Like `finally`, for code that may be synchronous and then stays so. If `after` returns a promise, the outcome of
 * `run` is kept back until that has resolved.
 */
export function always(run: () => unknown, after: () => unknown): unknown {
  const passOn = (outcome: () => unknown): unknown => {
    const wait = after();
    return isThenable(wait) ? wait.then(outcome) : outcome();
  };
  const succeed = (value: unknown): unknown => passOn(() => value);
  const fail = (error: unknown): unknown =>
    passOn(() => {
      throw error;
    });
  let result: unknown;
  try {
    result = run();
  } catch (error) {
    return fail(error);
  }
  return isThenable(result) ? result.then(succeed, fail) : succeed(result);
}

/** Wraps a listener of the app's, whose faults must reach no request. The first is logged. */
export function guarded<Event>(title: string, listener: (event: Event) => unknown): (event: Event) => void {
  let hasWarned = false;
  const warn = (error: unknown): void => {
    if (!hasWarned) console.warn(`${title} failed. Later failures are not logged.`, error);
    hasWarned = true;
  };
  return (event) => void (async () => listener(event))().catch(warn);
}

async function collect(items: AsyncIterable<unknown>): Promise<unknown[]> {
  const all: unknown[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** What a batch function has returned, with an array in place of an async iterable. */
export function collected(result: unknown): unknown {
  // A query builder may be both, and is then awaited.
  if (isThenable(result)) return Promise.resolve(result).then(collected);
  const isIterable = typeof result === 'object' && result !== null && Symbol.asyncIterator in result;
  return isIterable && !Array.isArray(result) ? collect(result as AsyncIterable<unknown>) : result;
}

/**
 * The `Error`s that a function returns become rejections, never values. A row with a `name` and a `message` would
 * pass for an `Error` too, but lacks its optional members.
 */
export type Loaded<V> = V extends Error ? (keyof Error extends keyof V ? never : V) : V;
