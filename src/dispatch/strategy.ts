import type { Activity } from './activity.js';
import type { Batch, BatchReason, WorkKind } from './work.js';

/** Chooses the batches of the next wave. The coordinator waits for operations and bounds every wait. */
export interface Strategy {
  readonly reason: BatchReason;
  /** Whether keys of different levels go in different batches. */
  readonly separatesLevels: boolean;
  /** Whether a batch with no resolver below its fields counts as leading nowhere. */
  readonly skipsDeadEnds: boolean;
  /** Looks at the present state and returns a function that tells what holds a batch, if anything does. */
  holds(queue: readonly Batch[], running: Activity['running']): (batch: Batch) => WorkKind | undefined;
}

/** For loaders that belong to no request: everything goes once the microtasks have drained. */
export const neverHold: Strategy = {
  reason: 'exhausted',
  separatesLevels: false,
  skipsDeadEnds: false,
  holds: () => () => undefined,
};

export function some<T>(items: Iterable<T>, test: (item: T) => boolean): boolean {
  for (const item of items) if (test(item)) return true;
  return false;
}
