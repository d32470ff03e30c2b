import type { Work } from '../dispatch/work.js';
import { aFunction, check, isThenable } from '../support/validate.js';
import type { OperationGroup } from './operation-group.js';

/** Where an operation's initial context keeps its place in a batched request. */
export const SEAT: unique symbol = Symbol.for('envelop-batch-dispatch.seat');

/** A request of several operations. Its first wave is held until each has begun executing or has ended. */
export class BatchedRequest {
  group: OperationGroup | undefined;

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
  #absent = true;
  #starting: Work | undefined;

  constructor(private readonly request: BatchedRequest) {}

  get holdsRequest(): boolean {
    return this.#absent || this.#starting !== undefined;
  }

  /** Joins the request's queries. A context that is used for a second operation cannot join again. */
  join(createGroup: () => OperationGroup): OperationGroup | undefined {
    if (!this.#absent) return undefined;
    const { request } = this;
    if (request.group === undefined) {
      request.group = createGroup();
      request.group.coordinator.expectOperations(request.absent);
    }
    // Other plugins' hooks may still delay it. As work rather than as a count, it is not held by its own loads.
    this.#starting = request.group.coordinator.startOperation();
    this.#arrive();
    return request.group;
  }

  /** The operation has begun executing, goes its own way, or has ended. Later calls do nothing. */
  readonly leave = (): void => {
    if (this.#absent) this.#arrive();
    if (this.#starting !== undefined) this.request.group?.coordinator.end(this.#starting);
    this.#starting = undefined;
  };

  #arrive(): void {
    this.#absent = false;
    this.request.absent--;
    this.request.group?.coordinator.operationArrived();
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
