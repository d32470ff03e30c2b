/** The timers of one coordinator. They all fire at once when the signal aborts, so none outlives a client. */
export class Timers {
  readonly #pending = new Set<() => void>();

  constructor(private readonly signal: AbortSignal | undefined) {}

  readonly #fireAll = (): void => {
    for (const fire of [...this.#pending]) if (this.#pending.has(fire)) fire();
  };

  /** Returns a function that cancels the timer. */
  start(ms: number, callback: () => void): () => void {
    const cancel = (): void => {
      clearTimeout(timer);
      this.#pending.delete(fire);
      // The signal may outlive the request.
      if (this.#pending.size === 0) this.signal?.removeEventListener('abort', this.#fireAll);
    };
    const fire = (): void => {
      cancel();
      callback();
    };
    const timer = setTimeout(fire, this.signal?.aborted ? 0 : Math.max(0, Math.floor(ms + 0.25)));
    if (this.#pending.size === 0) this.signal?.addEventListener('abort', this.#fireAll);
    this.#pending.add(fire);
    return cancel;
  }
}
