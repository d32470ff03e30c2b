import type { Observer } from '../dispatch/observer.js';

/** The observers of one HTTP request, with its mutations, or of one operation that came in another way. */
export class RequestObservers {
  readonly list: readonly Observer[];
  #retained = 0;

  private constructor(ofServer: readonly Observer[]) {
    this.list = ofServer.flatMap((observer) => [observer, ...(observer.forRequest?.() ?? [])]);
  }

  static of(ofServer: readonly Observer[] | undefined): RequestObservers | undefined {
    return ofServer && new RequestObservers(ofServer);
  }

  /** The request ends when every function that this has returned has been called. */
  retain(): () => void {
    this.#retained++;
    return () => {
      if (--this.#retained === 0) for (const observer of this.list) observer.onEnd?.(false);
    };
  }
}
