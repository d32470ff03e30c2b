import { types } from 'node:util';
import { isPlainObject } from '../support/validate.js';

type Members = Record<PropertyKey, unknown>;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** A subclass of `Date` may have state of its own, so it counts as any other class. */
export const isDate = (value: object): value is Date =>
  types.isDate(value) && value.constructor.name === 'Date';

/** Gives `undefined` for an instance of any other class. */
function copyOfDateOrBytes(value: object): object | undefined {
  if (isDate(value)) return new Date(value.getTime());
  // A `Buffer`'s own `slice` would share the bytes.
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  return types.isTypedArray(value) || types.isArrayBuffer(value) ? value.slice(0) : undefined;
}

/** Copies some values together, so that what was one object among them is one among the copies, and cycles survive. */
class Copier {
  readonly #copies = new Map<object, object>();
  /** Pairs of an original and its copy, whose members are still the original's. No depth can overflow the stack. */
  readonly #unfinished: object[] = [];

  copyAll(values: readonly unknown[]): unknown[] {
    const result = values.map((value) => (isObject(value) ? this.#copyOf(value) : value));
    while (this.#unfinished.length > 0) {
      const copy = this.#unfinished.pop();
      const original = this.#unfinished.pop();
      if (Array.isArray(copy)) this.#finishList(original as unknown[], copy);
      else this.#finishRecord(original as Members, copy as Members);
    }
    return result;
  }

  #copyOf(original: object): object {
    let copy = this.#copies.get(original);
    if (copy !== undefined) return copy;
    const prototype = Object.getPrototypeOf(original);
    if (Array.isArray(original)) copy = original.slice();
    else if (prototype === Object.prototype) copy = { ...original };
    else if (isPlainObject(original)) copy = Object.setPrototypeOf({ ...original }, prototype) as object;
    if (copy === undefined) copy = copyOfDateOrBytes(original) ?? original;
    else this.#unfinished.push(original, copy);
    this.#copies.set(original, copy);
    return copy;
  }

  #finishList(original: unknown[], copy: unknown[]): void {
    for (let index = 0; index < copy.length; index++) {
      const item = copy[index];
      if (isObject(item)) copy[index] = this.#copyOf(item);
    }
    // A list may carry more than its items, such as a `totalCount`.
    const names = Object.keys(original);
    if (names.length > original.length) this.#copyMembers(original, copy, names.slice(original.length));
  }

  #finishRecord(original: Members, copy: Members): void {
    let count = 0;
    for (const name in copy) {
      const member = copy[name];
      if (isObject(member)) copy[name] = this.#copyOf(member);
      count++;
    }
    // Neither a spread nor the loop above sees all members.
    const names = Object.getOwnPropertyNames(original);
    if (names.length > count)
      this.#copyMembers(
        original,
        copy,
        names.filter((name) => !Object.hasOwn(copy, name)),
      );
    this.#copyMembers(original, copy, Object.getOwnPropertySymbols(original));
  }

  #copyMembers(original: object, copy: object, names: readonly PropertyKey[]): void {
    for (const name of names) {
      const member: unknown = Reflect.get(original, name);
      const { enumerable } = Object.getOwnPropertyDescriptor(original, name) ?? {};
      const value = isObject(member) ? this.#copyOf(member) : member;
      Object.defineProperty(copy, name, { value, enumerable, writable: true, configurable: true });
    }
  }
}

/** Copies plain data to any depth, with dates and bytes. An instance of a class is passed as it is. */
export const deepCopy = (values: readonly unknown[]): unknown[] => new Copier().copyAll(values);

/** The first of `values`, or of the items of their lists, that `deepCopy` would pass as it is. Errors may be. */
export function findInstance(values: readonly unknown[]): object | undefined {
  const lists = [values];
  // Only lists within lists can form a cycle, and they are rare.
  let inner: Set<unknown> | undefined;
  for (const list of lists) {
    for (const item of list) {
      if (!isObject(item) || Object.getPrototypeOf(item) === Object.prototype || inner?.has(item)) continue;
      if (Array.isArray(item)) {
        if (list !== values) inner = (inner ?? new Set()).add(item);
        lists.push(item);
      } else if (!(isPlainObject(item) || item instanceof Error || isDateOrBytes(item))) return item;
    }
  }
  return undefined;
}

const isDateOrBytes = (value: object): boolean =>
  isDate(value) || types.isTypedArray(value) || types.isArrayBuffer(value);
