import { aFunction, check, isThenable } from '../support/validate.js';
import type { OperationGroup } from './operation-group.js';

/** Where an operation's initial context keeps its place in a batched request. */
export const SEAT: unique symbol = Symbol.for('envelop-batch-dispatch.seat');

/** A request of several operations. Its first wave is held until each has begun executing or has ended. */
export class BatchedRequest {
  group: OperationGroup | undefined;

  /** Operations that have reached the plugin, and that other plugins' hooks may still delay. */
  starting = 0;

  constructor(public absent: number) {}

  /** Runs one operation from its parameters to its result, and frees its seat however it ends. */
  run<T>(operation: (seat: Seat) => T): T {
    const seat = new Seat(this);
    let result: T | undefined;
    try {
      result = operation(seat);
      return result;
    } finally {
      if (!isThenable(result)) seat.leave();
      else if (seat.holdsRequest) result.then(seat.leave, seat.leave);
    }
  }
}

/** One operation's place in a batched request. */
export class Seat {
  #state: 'absent' | 'starting' | 'gone' = 'absent';

  constructor(readonly request: BatchedRequest) {}

  get holdsRequest(): boolean {
    return this.#state !== 'gone';
  }

  /** Joins the request's queries. A context that is used for a second operation cannot join again. */
  join(createGroup: () => OperationGroup): OperationGroup | undefined {
    if (this.#state !== 'absent') return undefined;
    this.request.group ??= createGroup();
    this.#become('starting');
    return this.request.group;
  }

  /** The operation has begun executing, goes its own way, or has ended. Later calls do nothing. */
  readonly leave = (): void => this.#become('gone');

  #become(state: 'starting' | 'gone'): void {
    const { request } = this;
    if (this.#state === 'gone') return;
    request[this.#state]--;
    if (state === 'starting') request.starting++;
    this.#state = state;
    request.group?.coordinator.expectOperations(request.absent, request.starting);
  }
}

/**
 * Runs operations as one batched request, for Envelop without Yoga. Spread `sharedContext` into each
 * operation's initial context. Like `Promise.all`, it gives the results in order and rejects if `run` does.
 */
export function runBatch<Operation, Result>(
  operations: readonly Operation[],
  run: (operation: Operation, sharedContext: object) => Result | PromiseLike<Result>,
): Promise<Result[]> {
  check('runBatch', 'the first argument', operations, {
    expected: 'an array of operations',
    test: Array.isArray,
  });
  check('runBatch', 'the second argument', run, aFunction);
  const request = new BatchedRequest(operations.length);
  return Promise.all(
    operations.map((operation) => request.run(async (seat) => run(operation, { [SEAT]: seat }))),
  );
}
