import type { Activity } from './activity.js';
import type { Wait } from './work.js';

/**
 * The promise of a late load. It notices `Promise.all`, so that a resolver which loads five keys after an
 * `await` counts as one waiter and not as five.
 *
 * `Promise.all` subscribes to each of its elements with one and the same anonymous reject function. That
 * function is the token under which their waits are joined.
 */
export class LateLoad<T> extends Promise<T> {
  readonly #activity: Activity;
  readonly #wait: Wait;

  constructor(source: Promise<T>, activity: Activity, wait: Wait) {
    super((resolve, reject) => {
      source.then(resolve, (error: unknown) => {
        // The source is handled now, so this copy must not be the one to crash an unwatched prefetch.
        this.catch(() => {});
        reject(error);
      });
    });
    this.#activity = activity;
    this.#wait = wait;
  }

  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (onValue && onError?.name === '') this.#activity.join(this.#wait, onError);
    return super.then(onValue, onError);
  }
}

// As a subclass it would be wrapped by `Promise.all`, hiding the token, and `then` would call the constructor.
Object.defineProperty(LateLoad.prototype, 'constructor', { value: Promise });
