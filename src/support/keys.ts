import { types } from 'node:util';
import { isPlainObject } from './validate.js';

const MAX_DEPTH = 32;
const MAX_VALUES = 100_000;
/** Starts the text of every structural key, which keeps it apart from keys that are strings. */
const MARK = '\u0000';

/** `exact` tells all keys apart. `loose` is for matching rows. `portable` means the same in any process. */
type Mode = 'exact' | 'loose' | 'portable';

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

const identities = new WeakMap<WeakKey, number>();
let lastIdentity = 0;

/** What stands for a key when keys are compared. */
export function comparedAs(key: unknown, cacheKeyFn: ((key: unknown) => unknown) | undefined): unknown {
  return cacheKeyFn === undefined ? key : cacheKeyFn(key);
}

/** A value that is the same, to a `Map`, for all equal keys and for no others. */
export function exactKey(key: unknown, title: string): unknown {
  if (typeof key === 'string') return key.charCodeAt(0) === 0 ? MARK + JSON.stringify(key) : key;
  return typeof key === 'object' && key !== null ? MARK + keyText(key, 'exact', title) : key;
}

/** The text that a value stands for when rows are matched: `7`, `7n` and `'7'`, or an `ObjectId` and its hex. */
function looseText(value: unknown): string | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  const text = typeof value === 'object' && value !== null ? ownText(value) : value;
  if (typeof text !== 'string') return undefined;
  return text.length === 36 && UUID.test(text) ? text.toLowerCase() : text;
}

function ownText(value: object): unknown {
  if (Array.isArray(value) || isPlainObject(value) || types.isDate(value) || types.isUint8Array(value))
    return undefined;
  const text: unknown = typeof value.toString === 'function' ? value.toString() : undefined;
  // That is the default, and what some classes imitate. It is the same for all instances.
  return typeof text === 'string' && text.startsWith('[object ') ? undefined : text;
}

/** Like `exactKey`, except that values with the same `looseText` are the same. */
export function looseKey(key: unknown, title: string): unknown {
  const text = looseText(key);
  if (text !== undefined) return exactKey(text, title);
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
    const loose = mode === 'loose' ? looseText(value) : undefined;
    if (loose !== undefined || typeof value === 'string') return JSON.stringify(loose ?? value);
    if (typeof value === 'bigint') return `${value}n`;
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
