interface ViewState {
  readonly source: object;
  read(value: unknown, property: PropertyKey): unknown;
}

/** Methods of a class are bound, since private fields exist only on the original. */
function get({ source, read }: ViewState, property: PropertyKey): unknown {
  const value: unknown = Reflect.get(source, property);
  const isMethod = typeof value === 'function' && !Object.hasOwn(source, property) && !(property in {});
  return read(isMethod ? value.bind(source) : value, property);
}

const handler: ProxyHandler<ViewState> = {
  get,
  set: ({ source }, property, value) => Reflect.set(source, property, value),
  has: ({ source }, property) => property in source,
  ownKeys: ({ source }) => Reflect.ownKeys(source),
  getPrototypeOf: ({ source }) => Object.getPrototypeOf(source),
  getOwnPropertyDescriptor(state, property) {
    const own = Object.getOwnPropertyDescriptor(state.source, property);
    return own && { configurable: true, enumerable: own.enumerable, get: () => get(state, property) };
  },
};

/** An object that passes for `source`, frozen or not, except that each member is read through `read`. */
export function viewOf<Source extends object>(source: Source, read: ViewState['read']): Source {
  return new Proxy({ source, read }, handler) as Source;
}
