import type { Loan } from './loan.js';
import type { RequestState } from './request.js';

/**
 * The loaders that some operations of a request share.
 *
 * Mutations and subscriptions must not read values from before a write or an event. Their time is divided by
 * boundaries: the start and the end of a mutation's root resolver, the start of an event, and each moment at which
 * a subscription has no work pending. No load is served a value that was fetched before the latest boundary.
 */
export class Partition {
  /** The instances of definitions. */
  instances: Pick<Map<object, unknown>, 'get'> & { set(key: object, value: unknown): unknown } = new Map();
  /** What `context.loaders` is, and the operation from whose context it was made. */
  loaders:
    | { readonly value: object; readonly madeFor: { readonly operation?: object } | undefined }
    | undefined = undefined;
  /** The names of the loaders that the `loaders` option returned. */
  members: WeakMap<object, string> | undefined = undefined;
  /** What that option returned, where resolvers get the object itself and can add to it unseen. */
  ownLoaders: object | undefined = undefined;
  /** Present once one of several queries has called a resolver. */
  loan: Loan | undefined = undefined;
  hasPassedBoundary = false;
  #kept: Map<unknown, unknown> | undefined = undefined;
  #atBoundary: (() => void)[] = [];

  constructor(
    readonly request: RequestState,
    /** The context for a batch that no living operation waits for. */
    public context: object,
    /** Whether it belongs to a request of several operations. */
    readonly isShared = false,
  ) {}

  /** Something that is made once, and lasts until the next boundary. */
  keep<Key, Value>(key: Key, make: (key: Key, partition: Partition) => Value): Value {
    this.#kept ??= new Map();
    let value = this.#kept.get(key) as Value | undefined;
    if (value === undefined) {
      value = make(key, this);
      this.#kept.set(key, value);
    }
    return value;
  }

  /** Has `callback` called at the next boundary, and at no later one. */
  atBoundary(callback: () => void): void {
    this.#atBoundary.push(callback);
  }

  passBoundary(): void {
    // From here on it may live long, and definitions that were made for one event must be free to go.
    if (!this.hasPassedBoundary) this.instances = new WeakMap(this.instances as Map<object, unknown>);
    this.hasPassedBoundary = true;
    this.#kept = undefined;
    this.request.forgetNames();
    for (const callback of this.#atBoundary.splice(0)) callback();
  }
}
