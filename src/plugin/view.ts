/** Turns a member of the user's record or object into what resolvers get. */
interface Reader {
  read(members: object, property: PropertyKey): unknown;
}

interface ViewState {
  readonly scope: Reader;
  readonly members: object;
  lastProperty: PropertyKey | undefined;
  lastValue: unknown;
}

const view: ProxyHandler<ViewState> = {
  get: ({ scope, members }, property) => scope.read(members, property),
  set: ({ members }, property, value) => Reflect.set(members, property, value),
  has: ({ members }, property) => property in members,
  ownKeys: ({ members }) => Reflect.ownKeys(members),
  getPrototypeOf: ({ members }) => Object.getPrototypeOf(members),
  getOwnPropertyDescriptor({ scope, members }, property) {
    const own = Object.getOwnPropertyDescriptor(members, property);
    return (
      own && { configurable: true, enumerable: own.enumerable, get: () => scope.read(members, property) }
    );
  },
};

/** A record of definitions never changes, and the items of a list ask for the same loader one after another. */
const recordView: ProxyHandler<ViewState> = {
  ...view,
  get(state, property) {
    if (property !== state.lastProperty) {
      state.lastValue = state.scope.read(state.members, property);
      state.lastProperty = property;
    }
    return state.lastValue;
  },
};

/** What `context.loaders` is. A proxy, so that a member costs nothing until it is read. */
export function viewOf(members: object, scope: Reader, isRecord: boolean): object {
  const state = { scope, members, lastProperty: undefined, lastValue: undefined };
  return new Proxy(state, isRecord ? recordView : view);
}
