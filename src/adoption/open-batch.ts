import { ignore } from '../support/promises.js';
import type { NativeBatch } from './dataloader-internals.js';

/** Loads can wait for each other in a circle, so an error is kept back for no longer than this. */
const LONGEST_DELAY_MS = 1000;

/**
 * One of DataLoader's own batches, with the loads that were made on it.
 *
 * Without the plugin these loads settle together, and code relies on that:
 * `const a = load(x), b = load(y); await a; await b` has a handler on `b` in time. With a shared loader, `x` may be
 * in flight for another operation and answer later, and a failure of `y` would then end the process as an
 * unhandled rejection. So an error waits for the loads that it would have arrived with.
 */
export class OpenBatch {
  /** The promises that the loader has handed out for its keys. */
  readonly loads: Promise<unknown>[] = [];
  /** The loads whose keys other operations had already asked for. */
  #borrowed: Promise<unknown>[] | undefined = undefined;

  constructor(
    readonly native: NativeBatch,
    readonly dispatch: () => void,
  ) {}

  borrow(load: Promise<unknown>): void {
    this.#borrowed ??= [];
    this.#borrowed.push(load);
  }

  /** One of its keys is about to fail. Gives a promise if that must wait. */
  beforeOwnError(): Promise<unknown> | undefined {
    for (const load of this.loads) load.catch(ignore);
    return this.#borrowed && settled(this.#borrowed);
  }

  /** Keeps the error of a cache hit back until the other loads have settled. */
  withLateError(hit: Promise<unknown>): Promise<unknown> {
    return hit.catch(async (error: unknown) => {
      await settled([...this.loads, ...(this.#borrowed ?? [])]);
      throw error;
    });
  }
}

function settled(loads: readonly Promise<unknown>[]): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, LONGEST_DELAY_MS);
    Promise.allSettled(loads).then(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}
