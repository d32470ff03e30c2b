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
  hasPassedBoundary = false;
  #kept: Map<unknown, unknown> | undefined = undefined;
  #atBoundary: ((keepsPrimed: boolean) => void)[] = [];

  constructor(
    readonly request: RequestState,
    /** The context of its only operation, or of the first to call a resolver. */
    public context: object,
    /** Whether it belongs to a request of several operations. */
    readonly isShared = false,
  ) {}

  /** Whether loads must pass over what the app's own loaders have cached. */
  get renewsAppCaches(): boolean {
    return this.hasPassedBoundary && !this.request.settings.keepsCaches;
  }

  /** Something that is made once, and lasts until the next root field of a mutation, or the next event. */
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
  atBoundary(callback: (keepsPrimed: boolean) => void): void {
    this.#atBoundary.push(callback);
  }

  /** `keepsPrimed` is for the end of a mutation's resolver, which may have primed what its payload is to show. */
  passBoundary(keepsPrimed = false): void {
    // From here on it may live long, and definitions that were made for one event must be free to go.
    if (!this.hasPassedBoundary) this.instances = new WeakMap(this.instances as Map<object, unknown>);
    this.hasPassedBoundary = true;
    if (!keepsPrimed) {
      this.#kept = undefined;
      this.request.forgetNames();
    }
    for (const callback of this.#atBoundary.splice(0)) callback(keepsPrimed);
  }
}
