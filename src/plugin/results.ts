import { isAsyncIterable } from '@envelop/core';
import { type ExecutionResult, GraphQLError } from 'graphql';
import { isThenable } from '../support/validate.js';

export interface Incremental {
  readonly initialResult: ExecutionResult;
  readonly subsequentResults: AsyncIterable<ExecutionResult>;
}

export interface ResultHooks {
  map(result: ExecutionResult): ExecutionResult;
  /** Surrounds the execution, and each request for a stream's next payload. */
  around: ((run: () => unknown) => unknown) | undefined;
  /** Called once, however the operation ends. */
  end(): void;
}

/** Applies `map` to the result of `execute`, or to each payload of a stream. What is synchronous stays so. */
export function mapResults(execute: () => unknown, hooks: ResultHooks): unknown {
  const fail = (error: unknown): never => {
    hooks.end();
    throw error;
  };
  const finish = (outcome: unknown): unknown => {
    if (isAsyncIterable<ExecutionResult>(outcome)) return mapStream(outcome[Symbol.asyncIterator](), hooks);
    // The form in which graphql 17 gives the payloads of `@defer` and `@stream`.
    const { initialResult, subsequentResults } = (outcome ?? {}) as Partial<Incremental>;
    if (initialResult !== undefined && subsequentResults !== undefined) {
      return {
        initialResult: hooks.map(initialResult),
        subsequentResults: mapStream(subsequentResults[Symbol.asyncIterator](), hooks),
      };
    }
    hooks.end();
    return hooks.map(outcome as ExecutionResult);
  };
  let outcome: unknown;
  try {
    outcome = hooks.around ? hooks.around(execute) : execute();
  } catch (error) {
    fail(error);
  }
  return isThenable(outcome) ? outcome.then(finish, fail) : finish(outcome);
}

/** Not a generator: its `return` would queue behind a `next` that may be waiting for an event. */
function mapStream(
  source: AsyncIterator<ExecutionResult>,
  hooks: ResultHooks,
): AsyncIterableIterator<ExecutionResult> {
  type Step = IteratorResult<ExecutionResult>;
  let hasEnded = false;
  const end = (): void => {
    if (!hasEnded) hooks.end();
    hasEnded = true;
  };
  const step = (next: Step): Step => {
    if (!next.done) return { done: false, value: hooks.map(next.value) };
    end();
    return next;
  };
  const fail = (error: unknown): never => {
    end();
    throw error;
  };
  const pull = (): Promise<Step> => source.next();
  const stream: AsyncIterableIterator<ExecutionResult> = {
    [Symbol.asyncIterator]: () => stream,
    next: () => ((hooks.around?.(pull) as Promise<Step> | undefined) ?? pull()).then(step, fail),
    async return(value) {
      end();
      return (await source.return?.(value)) ?? { done: true, value };
    },
    async throw(error) {
      end();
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
