import { types } from 'node:util';

/** On Node 20, Yoga 5 has a proxy that passes for a signal, and that `AbortSignal.any` cannot follow. */
export const isNative = (signal: AbortSignal): boolean =>
  signal instanceof AbortSignal && !types.isProxy(signal);

/** A signal that can be aborted by hand, and aborts with another for as long as it listens to that. */
export class Follower {
  readonly #controller = new AbortController();

  constructor(private readonly source: AbortSignal | undefined) {}

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  readonly abort = (): void => {
    this.stopListening();
    this.#controller.abort(this.source?.aborted ? this.source.reason : undefined);
  };

  listen(): void {
    if (this.source?.aborted) this.abort();
    else this.source?.addEventListener('abort', this.abort);
  }

  /** The source may outlive the operation, as a connection's does. */
  stopListening(): void {
    this.source?.removeEventListener('abort', this.abort);
  }
}
