import { types } from 'node:util';
import { exactKey } from '../support/keys.js';
import { ensure } from '../support/maps.js';
import { isPlainObject } from '../support/validate.js';
import { deepCopy, isDate } from './copy.js';

/** Whether two values that look alike, member by member, might still differ. `value` is not cyclic. */
function hasHiddenState(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (types.isProxy(value) || (types.isDate(value) && !isDate(value))) return true;
  if (Array.isArray(value)) return Object.keys(value).length > value.length || value.some(hasHiddenState);
  if (!isPlainObject(value)) return false;
  const members = Object.values(value);
  return (
    Object.getOwnPropertyNames(value).length > members.length ||
    Object.keys(Object.getPrototypeOf(value) ?? {}).length > 0 ||
    members.some(hasHiddenState)
  );
}

/** A value that is the same for all equal keys. What is cyclic, huge or more than it shows is equal only to itself. */
export function idOf(key: unknown): unknown {
  try {
    const id = exactKey(key, '');
    return hasHiddenState(key) ? key : id;
  } catch {
    return key;
  }
}

const tokens = new WeakMap<object, symbol>();

/** The same for a list of ids. One that is still an object stands for itself, and is not read as a structure again. */
export const idOfAll = (ids: readonly unknown[]): unknown =>
  idOf(ids.map((id) => (typeof id === 'object' && id !== null ? ensure(tokens, id, () => Symbol()) : id)));

/**
 * The function gets one caller's keys and arguments on behalf of all. Were that caller to change them meanwhile, say
 * to another tenant, the others would get that tenant's rows. So what is compared by structure is copied.
 */
export const snapshot = (value: unknown, id: unknown): unknown =>
  typeof value === 'object' && id !== value ? deepCopy([value])[0] : value;
