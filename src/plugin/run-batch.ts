import { Phase } from '../dispatch/work.js';
import { always } from '../support/promises.js';
import { aFunction, check } from '../support/validate.js';
import { BatchedRequest } from './batched-request.js';
import { type Context, Operation } from './operation.js';
import type { Settings } from './options.js';

/** Where an initial context offers its operation a place in a batched request. It serves one operation. */
export const JOIN: unique symbol = Symbol.for('envelop-batch-dispatch.join');
export type Joinable = Context & { [JOIN]?(settings: Settings, context: Context): Operation | undefined };

/**
 * Runs operations as one batched request, for Envelop without Yoga. Spread `sharedContext` into each
 * operation's initial context. Like `Promise.all`, it gives the results in order and rejects if `run` does.
 */
export function runBatch<Input, Result>(
  operations: readonly Input[],
  run: (operation: Input, sharedContext: object) => Result | PromiseLike<Result>,
): Promise<Result[]> {
  check('runBatch', 'the first argument', operations, {
    expected: 'an array of operations',
    test: Array.isArray,
  });
  check('runBatch', 'the second argument', run, aFunction);
  // The server is not known until an operation reaches it.
  let request: BatchedRequest | undefined;
  let expected = operations.length;

  function runOne(input: Input): Promise<Result> {
    let operation: Operation | undefined;
    let isOver = false;
    const join: Joinable[typeof JOIN] = (settings, context) => {
      if (operation !== undefined || isOver) return undefined;
      request ??= new BatchedRequest(settings, context.request?.signal, expected);
      if (request.settings !== settings) return undefined;
      operation = new Operation(settings, context, request);
      operation.retain();
      return operation;
    };
    const end = (): void => {
      isOver = true;
      if (operation !== undefined) operation.release();
      else if (request !== undefined) request.advance(Phase.building, Phase.executing);
      else expected--;
    };
    return always(async () => run(input, { [JOIN]: join }), end) as Promise<Result>;
  }
  return Promise.all(operations.map(runOne));
}
