import { isAsyncIterable } from '@envelop/core';
import { type ExecutionResult, GraphQLError } from 'graphql';
import { isThenable } from '../support/validate.js';

/** Applies `map` to a result, or to each payload of a stream. What is synchronous stays so. */
export function mapResults(
  outcome: unknown,
  map: (result: ExecutionResult) => ExecutionResult,
  onReturn?: () => void,
): unknown {
  if (isThenable(outcome)) return outcome.then((value) => mapResults(value, map, onReturn));
  if (!isAsyncIterable<ExecutionResult>(outcome)) return map(outcome as ExecutionResult);

  // Not a generator: its `return` would queue behind a `next` that may be waiting for an event.
  const source = outcome[Symbol.asyncIterator]();
  const step = (next: IteratorResult<ExecutionResult>): IteratorResult<ExecutionResult> =>
    next.done ? next : { done: false, value: map(next.value) };
  const stream: AsyncIterableIterator<ExecutionResult> = {
    [Symbol.asyncIterator]: () => stream,
    next: () => source.next().then(step),
    async return(value) {
      onReturn?.();
      return (await source.return?.(value)) ?? { done: true, value };
    },
    async throw(error) {
      onReturn?.();
      if (source.throw !== undefined) return step(await source.throw(error));
      await source.return?.();
      throw error;
    },
  };
  return stream;
}

export function withErrors(result: ExecutionResult, errors: readonly GraphQLError[]): ExecutionResult {
  return errors.length === 0 ? result : { ...result, errors: [...(result.errors ?? []), ...errors] };
}

/** Puts one plain error in place of all that a disconnect caused, which masking would log one by one. */
export function withoutAbortErrors(result: ExecutionResult, reason: unknown): ExecutionResult {
  const others = result.errors?.filter(
    ({ originalError }) => originalError !== reason && originalError?.name !== 'AbortError',
  );
  if (others === undefined || others.length === result.errors?.length) return result;
  return { ...result, errors: [...others, new GraphQLError('The request was aborted.')] };
}
