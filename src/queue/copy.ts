import { types } from 'node:util';
import { isPlainObject } from '../support/validate.js';

type Members = Record<PropertyKey, unknown>;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** A subclass of `Date` may have state of its own, so it counts as any other class. */
const isDate = (value: object): value is Date => types.isDate(value) && value.constructor.name === 'Date';

/** A copy of one object whose members are still the original's. Gives `undefined` for an instance of a class. */
function shallowCopy(value: object): object | undefined {
  if (Array.isArray(value)) return copyList(value);
  if (isPlainObject(value)) return copyRecord(value);
  if (isDate(value)) return new Date(value.getTime());
  // A `Buffer`'s own `slice` would share the bytes.
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  return types.isTypedArray(value) || types.isArrayBuffer(value) ? value.slice(0) : undefined;
}

/** A list may carry more than its items, such as a `totalCount`. */
const copyList = (list: unknown[]): unknown[] =>
  Object.keys(list).length > list.length ? Object.assign(list.slice(), list) : list.slice();

function copyRecord(record: Members): Members {
  const copy = { ...record };
  const prototype = Object.getPrototypeOf(record);
  if (prototype !== Object.prototype) Object.setPrototypeOf(copy, prototype);
  // A spread leaves out the members that are not enumerable.
  for (const name of Reflect.ownKeys(record)) {
    if (!Object.hasOwn(copy, name))
      Object.defineProperty(copy, name, { value: record[name], writable: true, configurable: true });
  }
  return copy;
}

/**
 * Copies plain data to any depth, with dates and bytes. An instance of a class is passed as it is. What was one
 * object among `values` is one object among the copies, so cycles survive.
 */
export function deepCopy(values: readonly unknown[]): unknown[] {
  const copies = new Map<object, object>();
  const result = [...values];
  // The loop below visits what is added to this, so no depth of nesting can overflow the stack.
  const unfinished: object[] = [result];
  const copyOf = (original: object): object => {
    const known = copies.get(original);
    if (known !== undefined) return known;
    const copy = shallowCopy(original) ?? original;
    copies.set(original, copy);
    if (copy !== original && !ArrayBuffer.isView(copy)) unfinished.push(copy);
    return copy;
  };
  for (const copy of unfinished as Members[]) {
    for (const name of Reflect.ownKeys(copy)) {
      const member = copy[name];
      if (isObject(member)) copy[name] = copyOf(member);
    }
  }
  return result;
}

/** The first of `values`, or of the items of their lists, that `deepCopy` would pass as it is. Errors may be. */
export function findInstance(values: readonly unknown[]): object | undefined {
  const lists = new Set([values]);
  for (const list of lists) {
    for (const item of list) {
      if (!isObject(item) || isPlainObject(item) || item instanceof Error) continue;
      if (Array.isArray(item)) lists.add(item);
      else if (!(isDate(item) || types.isTypedArray(item) || types.isArrayBuffer(item))) return item;
    }
  }
  return undefined;
}
