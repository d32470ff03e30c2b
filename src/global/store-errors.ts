type Listener = (error: unknown) => void;

interface Emitter {
  on(event: 'error', listener: Listener): unknown;
  prependListener?(event: 'error', listener: Listener): unknown;
  listeners?(event: 'error'): unknown[];
}

/** What Keyv 6 has besides. */
interface ThrowingStore extends Emitter {
  readonly throwOnEmptyListeners?: boolean;
  readonly store?: Emitter & { readonly client?: Emitter };
}

const watchers = new WeakMap<object, ErrorWatcher>();

export function watcherOf(store: Emitter): ErrorWatcher {
  const watcher = watchers.get(store) ?? new ErrorWatcher(store);
  watchers.set(store, watcher);
  return watcher;
}

/**
 * Hears the `error` events of one Keyv, which is how it reports most faults.
 *
 * Keyv 6 rejects a failed call only while nobody listens, and the app may rely on that for its own calls. So
 * where this is the only listener, it throws as Keyv would. A fault of the connection itself belongs to no call
 * and would end the process, so that is only reported.
 */
export class ErrorWatcher {
  readonly listeners = new Set<Listener>();
  readonly #connections = new WeakSet<object>();
  #connectionError: unknown;

  constructor(private readonly store: ThrowingStore) {
    store.on('error', (error) => this.#hear(error));
    this.watchConnection();
  }

  /** An adapter may replace its client, so this is repeated before each call. */
  watchConnection(): void {
    if (!this.store.throwOnEmptyListeners) return;
    const adapter = this.store.store;
    const connection = adapter?.client?.prependListener ? adapter.client : adapter;
    if (connection === undefined || this.#connections.has(connection)) return;
    this.#connections.add(connection);
    connection.prependListener?.('error', (error) => {
      this.#connectionError = error;
      queueMicrotask(() => {
        this.#connectionError = undefined;
      });
    });
  }

  #hear(error: unknown): void {
    const isAlone = this.store.throwOnEmptyListeners && this.store.listeners?.('error').length === 1;
    if (isAlone && error !== this.#connectionError) throw error;
    for (const listener of this.listeners) listener(error);
  }
}
