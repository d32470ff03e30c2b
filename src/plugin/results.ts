import { isAsyncIterable } from '@envelop/core';
import { type ExecutionResult, GraphQLError } from 'graphql';
import { ignore } from '../support/promises.js';
import { isThenable } from '../support/validate.js';
import type { Operation } from './operation.js';

export interface Incremental {
  readonly initialResult: ExecutionResult;
  readonly subsequentResults: AsyncIterable<ExecutionResult>;
}

type MapResult = (result: ExecutionResult) => ExecutionResult;

/** Applies `map` to the result of `execute`, or to each payload of a stream. What is synchronous stays so. */
export function mapResults(operation: Operation, execute: () => unknown, map: MapResult): unknown {
  const finish = (outcome: unknown): unknown => {
    if (isAsyncIterable<ExecutionResult>(outcome)) return mapStream(operation, outcome, map);
    // The form in which graphql 17 gives the payloads of `@defer` and `@stream`.
    const { initialResult, subsequentResults } = (outcome ?? {}) as Partial<Incremental>;
    if (initialResult === undefined || subsequentResults === undefined)
      return map(outcome as ExecutionResult);
    return {
      initialResult: map(initialResult),
      subsequentResults: mapStream(operation, subsequentResults, map),
    };
  };
  const outcome = execute();
  return isThenable(outcome) ? outcome.then(finish) : finish(outcome);
}

/**
 * The stream retains its operation until it ends, or its client has gone.
 * Not a generator: its `return` would queue behind a `next` that may be waiting for an event.
 */
function mapStream(
  operation: Operation,
  results: AsyncIterable<ExecutionResult>,
  map: MapResult,
): AsyncIterableIterator<ExecutionResult> {
  type Step = IteratorResult<ExecutionResult>;
  const source = results[Symbol.asyncIterator]();
  const { signal } = operation;
  const close = (): void => void stream.return().catch(ignore);
  const end = (): void => {
    if (operation.closeStream !== close) return;
    operation.closeStream = undefined;
    signal?.removeEventListener('abort', close);
    operation.release();
  };
  const step = (next: Step): Step => {
    pulls--;
    if (!next.done) return { done: false, value: map(next.value) };
    end();
    return next;
  };
  const fail = (error: unknown): never => {
    end();
    throw error;
  };
  let pulls = 0;
  const pull = (): Promise<Step> => {
    pulls++;
    return source.next();
  };
  const stream = {
    [Symbol.asyncIterator]: () => stream,
    next: (): Promise<Step> => operation.run(pull).then(step, fail),
    async return(value?: unknown): Promise<Step> {
      // A generator's clean-up may use the context, but does not run while the generator waits for an event.
      if (pulls > 0) end();
      try {
        return (await operation.run(() => source.return?.(value))) ?? { done: true, value };
      } finally {
        end();
      }
    },
    async throw(error: unknown): Promise<Step> {
      end();
      if (source.throw !== undefined) return step(await source.throw(error));
      await source.return?.();
      throw error;
    },
  };
  operation.retain();
  operation.closeStream = close;
  if (signal?.aborted) close();
  else signal?.addEventListener('abort', close);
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
