/** The part of Keyv that is used. Any Keyv 5 or 6 instance has it. */
export interface LoaderStore {
  getMany(keys: string[]): Promise<unknown[]>;
  setMany(entries: { key: string; value: string; ttl: number }[]): Promise<unknown>;
  delete(key: string): Promise<unknown>;
  on(event: 'error', listener: (error: unknown) => void): unknown;
}

/** How long reads and writes skip a store that has timed out, so that its queue does not grow. */
const PAUSE_MS = 1000;

/** Calls a store so that no fault of it can fail or stall a load. */
export class StoreClient {
  #pausedUntil = 0;
  #quietUntil = 0;

  constructor(
    private readonly store: LoaderStore,
    private readonly title: string,
    private readonly timeoutMs: number,
    private readonly onError: ((error: Error) => unknown) | undefined,
  ) {
    // Keyv reports most faults only as an event, and answers the call as if nothing were stored.
    store.on('error', (error) => this.report('failed', error));
  }

  get paused(): boolean {
    return performance.now() < this.#pausedUntil;
  }

  /** Resolves to `undefined` after a fault or a timeout. Never rejects. */
  attempt<T>(action: string, call: (store: LoaderStore) => Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.#pausedUntil = performance.now() + PAUSE_MS;
        this.report(`did not ${action} within ${this.timeoutMs} ms`);
        resolve(undefined);
      }, this.timeoutMs);
      (async () => call(this.store))()
        .catch((error: unknown) => void this.report(`failed to ${action}`, error))
        .then((result) => {
          clearTimeout(timer);
          resolve(result);
        });
    });
  }

  report(problem: string, cause?: unknown): void {
    const error = new Error(`${this.title}: the store ${problem}.`, cause === undefined ? {} : { cause });
    if (this.onError !== undefined) {
      (async () => this.onError?.(error))().catch(() => this.#warn(error));
    } else {
      this.#warn(error);
    }
  }

  #warn(error: Error): void {
    if (performance.now() < this.#quietUntil) return;
    this.#quietUntil = performance.now() + PAUSE_MS;
    console.warn(error);
  }
}
