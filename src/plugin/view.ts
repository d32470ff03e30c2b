import { types } from 'node:util';
import { blueprintOf } from '../loaders/definition.js';
import { isPlainObject } from '../support/validate.js';

/** Turns a member of the user's record or object into what resolvers get. */
interface Reader {
  read(members: object, property: PropertyKey): unknown;
  adopt(value: unknown, property: PropertyKey): void;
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

/** Up to this many, making every definition's instance at once costs less than a proxy would on each read. */
const FEW_DEFINITIONS = 24;

interface Contents {
  readonly definitions: PropertyKey[];
  readonly others: PropertyKey[];
  /** Whether every member is there already, in a plain property. */
  readonly isPlain: boolean;
  /** Their instances cost more to make. */
  readonly hasGlobals: boolean;
}

/** The record of the `loaders` option is frozen, and serves every request. */
const frozenContents = new WeakMap<object, Contents>();

function contentsOf(members: object): Contents {
  const definitions: PropertyKey[] = [];
  const others: PropertyKey[] = [];
  let isPlain = isPlainObject(members) && !types.isProxy(members);
  for (const property of Reflect.ownKeys(members)) {
    const own = Object.getOwnPropertyDescriptor(members, property);
    if (own === undefined || !('value' in own)) isPlain = false;
    else (blueprintOf(own.value) === undefined ? others : definitions).push(property);
  }
  const hasGlobals = definitions.some((property) => blueprintOf(Reflect.get(members, property))?.global);
  return { definitions, others, isPlain, hasGlobals };
}

/** What `context.loaders` is: where it can be, the app's own object or a plain copy, and otherwise a proxy. */
export function viewOf(members: object, scope: Reader, isRecord: boolean): object {
  const contents = (isRecord ? frozenContents.get(members) : undefined) ?? contentsOf(members);
  if (isRecord) frozenContents.set(members, contents);
  const { definitions, others, isPlain, hasGlobals } = contents;
  // An app's loader that no resolver reads may still be used by its other loaders.
  for (const property of others) scope.adopt(Reflect.get(members, property), property);
  if (isPlain && definitions.length === 0 && !isRecord && others.length > 0) return members;
  if (!isRecord || hasGlobals || definitions.length > FEW_DEFINITIONS)
    return new Proxy({ scope, members }, view);
  const copy: Record<PropertyKey, unknown> = { ...members };
  for (const property of definitions) copy[property] = scope.read(members, property);
  return copy;
}

/** Reads a member for a proxy. Methods of a class are bound, since private fields exist only on the original. */
export function member(target: object, property: PropertyKey): unknown {
  const value: unknown = Reflect.get(target, property);
  const isMethod = typeof value === 'function' && !Object.hasOwn(target, property) && !(property in {});
  return isMethod ? value.bind(target) : value;
}
