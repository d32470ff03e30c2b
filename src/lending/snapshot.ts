import { types } from 'node:util';
import { isPlainObject } from '../support/validate.js';

/** A context can lead to a whole server. What lies beyond this many values is not compared. */
const MOST_VALUES = 500;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const isContainer = (value: object): boolean =>
  isPlainObject(value) || Array.isArray(value) || types.isMap(value) || types.isSet(value);

/** The names and values that an object holds. No getter runs, since one may open a connection. */
function* partsOf(object: object): Generator<unknown> {
  if (types.isProxy(object)) return;
  if (types.isDate(object)) yield object.getTime();
  else if (types.isMap(object) || types.isSet(object)) for (const entry of object.entries()) yield* entry;
  else if (Array.isArray(object) || types.isUint8Array(object)) yield* object;
  else
    for (const name of Object.keys(object))
      yield* [name, Object.getOwnPropertyDescriptor(object, name)?.value];
}

/** Lists a value and what it holds, nearest first. An instance inside an instance is machinery, and is not opened. */
function contentsOf(root: unknown): unknown[] {
  const contents = [root];
  const toOpen = new Map<object, boolean>(isObject(root) ? [[root, false]] : []);
  for (const [object, isInInstance] of toOpen) {
    const isInstance = !isContainer(object);
    if (isInstance && isInInstance) continue;
    for (const part of partsOf(object)) {
      if (contents.push(part) >= MOST_VALUES) return contents;
      if (isObject(part) && !toOpen.has(part)) toOpen.set(part, isInInstance || isInstance);
    }
    contents.push(toOpen.size);
  }
  return contents;
}

/** Each operation has objects and functions of its own, so those are alike when they are of one kind. */
function isAlike(a: unknown, b: unknown): boolean {
  if (isObject(a) && isObject(b)) return Object.getPrototypeOf(a) === Object.getPrototypeOf(b);
  return Object.is(a, b) || (typeof a === 'function' && typeof b === 'function');
}

/** What a member of a context held at one moment. */
export class Snapshot {
  readonly #contents: readonly unknown[];

  constructor(readonly value: unknown) {
    this.#contents = contentsOf(value);
  }

  /** Whether something has been written into the value since. */
  get hasChanged(): boolean {
    return !this.#matches(this.value, Object.is);
  }

  /** Whether `other` holds the same data as the value did. */
  isLike(other: unknown): boolean {
    return this.#matches(other, isAlike);
  }

  #matches(value: unknown, isEqual: (a: unknown, b: unknown) => boolean): boolean {
    const contents = contentsOf(value);
    return (
      contents.length === this.#contents.length &&
      contents.every((part, index) => isEqual(part, this.#contents[index]))
    );
  }
}
