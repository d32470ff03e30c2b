/** Turns a member of the user's record or object into what resolvers get. */
interface Reader {
  read(members: object, property: PropertyKey): unknown;
}

interface ViewState {
  readonly scope: Reader;
  readonly members: object;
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

/** Up to this many, making every member at once costs less than a proxy would on each read. */
const FEW_MEMBERS = 24;

/** What `context.loaders` is. Of many members, or of an object with getters, each costs nothing until it is read. */
export function viewOf(members: object, scope: Reader, isRecord: boolean): object {
  const names = isRecord ? Object.keys(members) : undefined;
  if (names === undefined || names.length > FEW_MEMBERS || Object.getOwnPropertySymbols(members).length > 0)
    return new Proxy({ scope, members }, view);
  const copy: Record<string, unknown> = { ...members };
  for (const name of names) copy[name] = scope.read(members, name);
  return copy;
}
