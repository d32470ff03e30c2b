import { noteOutsideWaiter } from '../loaders/loads.js';
import { ignore } from '../support/promises.js';
import type { AwaitedBatch } from '../tracking/call.js';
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
export class OpenBatch<Tracked extends AwaitedBatch = AwaitedBatch> {
  /** Present from its first key on. */
  tracked: Tracked | undefined = undefined;
  /** The promises that the loader has handed out for its keys. */
  readonly loads: Promise<unknown>[] = [];
  /** For each load whose key another operation had already asked for: its end, and the batch that it waits for. */
  #borrowed: Map<Promise<unknown>, AwaitedBatch> | undefined = undefined;

  constructor(
    readonly native: NativeBatch,
    readonly dispatch: () => void,
  ) {}

  /** Gives a function to call once the load has settled, or has been made anew. */
  borrowFrom(source: AwaitedBatch): () => void {
    let done = ignore;
    const end = new Promise<void>((resolve) => {
      done = resolve;
    });
    this.#borrowed = (this.#borrowed ?? new Map()).set(end, source);
    return () => {
      this.#borrowed?.delete(end);
      done();
    };
  }

  /** One of its keys is about to fail. Gives a promise if that must wait. */
  beforeOwnError(): Promise<unknown> | undefined {
    for (const load of this.loads) load.catch(ignore);
    return this.#borrowed?.size ? this.#waitFor([]) : undefined;
  }

  /** Keeps the error of a cache hit back until the other loads have settled. */
  withLateError(hit: Promise<unknown>): Promise<unknown> {
    return hit.catch(async (error: unknown) => {
      if (this.tracked !== undefined) noteOutsideWaiter(this.tracked);
      if (this.tracked !== undefined || this.#borrowed?.size) await this.#waitFor(this.loads);
      throw error;
    });
  }

  /** The coordinator does not know of this wait, so it must not hold what is waited for. */
  #waitFor(loads: readonly Promise<unknown>[]): Promise<void> {
    for (const source of this.#borrowed?.values() ?? []) noteOutsideWaiter(source);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, LONGEST_DELAY_MS);
      Promise.allSettled([...loads, ...(this.#borrowed?.keys() ?? [])]).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}
