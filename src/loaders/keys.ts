import { types } from 'node:util';

const MAX_DEPTH = 32;
const MAX_VALUES = 100_000;
/** Starts the text of every structural key, which keeps it apart from keys that are strings. */
const MARK = '\u0000';

/** `exact` tells all keys apart. `loose` reads numbers as strings. `portable` means the same in any process. */
type Mode = 'exact' | 'loose' | 'portable';

const identities = new WeakMap<WeakKey, number>();
let lastIdentity = 0;

export function isPlainObject(value: object): value is Record<string | symbol, unknown> {
  const prototype = Object.getPrototypeOf(value);
  // Not compared with `Object.prototype`, which differs between realms.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** What stands for a key when keys are compared. */
export function comparedAs(key: unknown, cacheKeyFn: ((key: unknown) => unknown) | undefined): unknown {
  return cacheKeyFn === undefined ? key : cacheKeyFn(key);
}

/** A value that is the same, to a `Map`, for all equal keys and for no others. */
export function exactKey(key: unknown, title: string): unknown {
  if (typeof key === 'string') return key.charCodeAt(0) === 0 ? MARK + JSON.stringify(key) : key;
  return typeof key === 'object' && key !== null ? MARK + keyText(key, 'exact', title) : key;
}

/** Like `exactKey`, except that `7`, `7n` and `'7'` are the same. */
export function looseKey(key: unknown, title: string): unknown {
  if (typeof key === 'number' || typeof key === 'bigint') return String(key);
  return typeof key === 'object' && key !== null ? MARK + keyText(key, 'loose', title) : exactKey(key, title);
}

/** Writes a key as text, with the properties of objects in sorted order. */
export function keyText(key: unknown, mode: Mode, title: string): string {
  const ancestors: object[] = [];
  let values = 0;
  const refuse = (problem: string): never => {
    throw new TypeError(`${title} got a key that ${problem}. Load by an id, or give it a cacheKeyFn.`);
  };

  const identity = (value: WeakKey): string => {
    if (mode === 'portable') refuse('compares by identity and so cannot name an entry in a store');
    const registered = typeof value === 'symbol' ? Symbol.keyFor(value) : undefined;
    if (registered !== undefined) return `Symbol(${JSON.stringify(registered)})`;
    if (!identities.has(value)) identities.set(value, ++lastIdentity);
    return `#${identities.get(value)}`;
  };

  const properties = (value: Record<string | symbol, unknown>): string[] => {
    const named = Object.keys(value)
      .sort()
      .map((name) => `${JSON.stringify(name)}:${write(value[name])}`);
    const symbols = Object.getOwnPropertySymbols(value).map(
      (name) => `${identity(name)}:${write(value[name])}`,
    );
    return named.concat(symbols.sort());
  };

  const write = (value: unknown): string => {
    if (++values > MAX_VALUES) refuse(`holds more than ${MAX_VALUES} values`);
    if (typeof value === 'string') return JSON.stringify(value);
    if (typeof value === 'number') return mode === 'loose' ? `"${value}"` : String(value);
    if (typeof value === 'bigint') return mode === 'loose' ? `"${value}"` : `${value}n`;
    if (typeof value === 'symbol' || typeof value === 'function') return identity(value);
    if (typeof value !== 'object' || value === null) return String(value);
    if (types.isDate(value)) return `Date(${value.getTime()})`;
    if (types.isUint8Array(value)) return `Bytes(${Buffer.from(value).toString('hex')})`;
    if (!Array.isArray(value) && !isPlainObject(value)) return identity(value);

    if (ancestors.includes(value)) refuse('is cyclic');
    if (ancestors.push(value) > MAX_DEPTH) refuse(`is nested more than ${MAX_DEPTH} deep`);
    const text = Array.isArray(value) ? `[${Array.from(value, write)}]` : `{${properties(value)}}`;
    ancestors.pop();
    return text;
  };

  return write(key);
}
