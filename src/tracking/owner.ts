import type { Phase } from '../dispatch/work.js';
import type { Partition } from './partition.js';

/** An operation, as far as its loads need to know it. */
export interface LoadingOperation {
  readonly context: object;
  readonly partition: Partition;
  readonly phase: Phase;
  /** Known once its document has been parsed. */
  readonly type: string | undefined;
}

/** Whom a load is for: an operation, or a batch whose function loads on behalf of its own keys' owners. */
export interface Owner {
  /** Whose loaders it uses. An operation that has ended has none, and so owns nothing. */
  readonly partition: Partition | undefined;
  /** Present for an operation, until it ends. */
  readonly operation?: LoadingOperation | undefined;
  /** Whether it is an operation that executes a mutation, whose loads may be writes. */
  readonly isMutation?: boolean;
  /** Its server's option. Code that an ended operation has left running may still be in a transaction. */
  readonly isolateBy?: (() => unknown) | undefined;
  /** Whether it is an operation that runs untracked. */
  readonly isAside?: boolean;
}

/**
 * Stands for an operation in async-local state and in batches. A socket or timer keeps the async-local state that
 * it was made in, so this is all that they get to keep: `operation` is removed when the operation ends.
 */
export class OperationOwner implements Owner {
  isMutation = false;
  isAside = false;
  isolateBy: (() => unknown) | undefined = undefined;

  constructor(public operation: LoadingOperation | undefined) {}

  get partition(): Partition | undefined {
    return this.operation?.partition;
  }
}
