import { noteOutsideWaiter } from '../loaders/loads.js';
import { ignore } from '../support/promises.js';
import { processWide } from '../support/runtime.js';
import type { Awaited } from '../tracking/call.js';

/** A batch function may itself be waiting for the load that fails, so an error is kept back no longer than this. */
const LONGEST_DELAY_MS = 1000;

/** The promises that `prime` has cached for an `Error`. */
export const primedErrors: WeakSet<object> = processWide('primedErrors', () => new WeakSet());

interface Source extends Awaited {
  readonly mark: { readonly tick: object | undefined };
  whenQueued(callback: (fetch: { atEnd(callback: () => void): void }) => void): void;
}

/**
 * Keeps the errors of one tick back until its cache hits have their values.
 *
 * Code relies on a tick's loads settling together: `const a = load(x), b = load(y); await a; await b` has a handler
 * on `b` in time. With the plugin, `x` may be held, or be in flight for another operation, and so answer later. A
 * failure of `y` would then end the process as an unhandled rejection.
 */
export class LateErrors {
  /** The ticks that are fetching the keys of its hits. */
  readonly #sources = new Set<Source>();
  #wait: Promise<void> | undefined = undefined;

  add(source: Source): void {
    this.#sources.add(source);
  }

  /** Gives nothing if there is nothing to wait for. */
  wait(): Promise<void> | undefined {
    const sources = [...this.#sources].filter(({ mark }) => mark.tick !== undefined);
    if (sources.length === 0) return undefined;
    this.#wait ??= new Promise((resolve) => {
      // The coordinator does not know of this wait, so it must not hold what is waited for.
      sources.forEach(noteOutsideWaiter);
      const timer = setTimeout(resolve, LONGEST_DELAY_MS);
      const ends = sources.map(
        (source) => new Promise<void>((end) => source.whenQueued((fetch) => fetch.atEnd(end))),
      );
      Promise.all(ends).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
    return this.#wait;
  }

  /** For a hit on a key that another operation has loaded, and that may fail. */
  delay(hit: Promise<unknown>): Promise<unknown> {
    const delayed = hit.catch(async (error: unknown) => {
      await this.wait();
      throw error;
    });
    delayed.catch(ignore);
    return delayed;
  }
}
