import { watcherOf } from './store-errors.js';

/** The part of Keyv that is used. Any Keyv 5 or 6 instance has it. */
export interface LoaderStore {
  getMany(keys: string[]): Promise<unknown[]>;
  setMany(entries: { key: string; value: string; ttl: number }[]): Promise<unknown>;
  delete(key: string): Promise<unknown>;
  on(event: 'error', listener: (error: unknown) => void): unknown;
}

/** What some versions and adapters have besides. */
interface KnownStore extends LoaderStore {
  readonly namespace?: string;
  readonly useKeyPrefix?: boolean;
  readonly sanitize?: { readonly enabled?: boolean; cleanKey?(key: string): string };
  readonly store?: { readonly redis?: { readonly isCluster?: boolean } };
}

type StoreEntry = Parameters<LoaderStore['setMany']>[0][number];

/** How long reads and writes skip a store that has timed out, so that its queue does not grow. */
const PAUSE_MS = 1000;

/** Calls a store so that no fault of it can fail or stall a load. */
export class StoreClient {
  #pausedUntil = 0;
  #quietUntil = 0;
  /** Set for a cluster whose adapter sends a bulk call as one command, which fails if it spans slots. */
  #callsPerKey: boolean;

  constructor(
    private readonly store: KnownStore,
    private readonly title: string,
    private readonly timeoutMs: number,
    private readonly onError: ((error: Error) => unknown) | undefined,
  ) {
    this.#callsPerKey = store.store?.redis?.isCluster === true;
    watcherOf(store).listeners.add((error) => this.report('failed', error));
  }

  get paused(): boolean {
    return performance.now() < this.#pausedUntil;
  }

  /** Whether the store is known to file `name` under another name. */
  alters(name: string): boolean {
    const { sanitize } = this.store;
    return sanitize?.enabled === true && sanitize.cleanKey?.(name) !== name;
  }

  read(names: readonly string[]): Promise<unknown[] | undefined> {
    // Keyv 5 takes a key that begins with its namespace as prefixed already, except in `getMany`.
    const { namespace, useKeyPrefix } = this.store;
    const prefix = useKeyPrefix && namespace ? `${namespace}:` : '';
    const keys = names.map((name) => (name.startsWith(prefix) ? name.slice(prefix.length) : name));
    return this.#attempt('read', async (store) =>
      (await Promise.all(this.#split(keys).map((part) => store.getMany(part)))).flat(),
    );
  }

  write(entries: StoreEntry[]): Promise<unknown> {
    return this.#attempt('write', (store) =>
      Promise.all(this.#split(entries).map((part) => store.setMany(part))),
    );
  }

  delete(name: string): Promise<unknown> {
    return this.#attempt('delete', (store) => store.delete(name));
  }

  /** Waits for calls that are under way, with a timer of its own, as theirs may have ended with their request. */
  async afterAll(calls: Set<Promise<unknown>>): Promise<void> {
    const pending = [...calls];
    if (pending.length === 0) return;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const timeout = new Promise((resolve) => {
      timer = setTimeout(resolve, this.timeoutMs);
    });
    await Promise.race([Promise.all(pending), timeout]);
    clearTimeout(timer);
    for (const call of pending) calls.delete(call);
  }

  #split<T>(items: T[]): T[][] {
    return this.#callsPerKey ? items.map((item) => [item]) : [items];
  }

  /** Resolves to `undefined` after a fault or a timeout. Never rejects. */
  #attempt<T>(action: string, call: (store: LoaderStore) => Promise<T>): Promise<T | undefined> {
    watcherOf(this.store).watchConnection();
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
    if (String((cause as Error | undefined)?.message).includes('CROSSSLOT')) this.#callsPerKey = true;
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
