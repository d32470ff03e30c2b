import { types } from 'node:util';
import { isPlainObject, isThenable } from '../support/validate.js';

const INSPECT = Symbol.for('nodejs.util.inspect.custom');

/** A query builder, which does nothing until it is awaited. */
export const isLazy = (result: unknown): boolean => isThenable(result) && !types.isPromise(result);

/** A proxy, or an entity that tracks its own changes, would tell the app of the watch. */
const isRow = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !types.isProxy(value) && isPlainObject(value);

/** Calls `onRead` whenever a member of plain data is read, until the function that this gives is called. */
export function watchReads(row: unknown, onRead: () => void): () => void {
  if (!isRow(row) || !Object.isExtensible(row) || INSPECT in row) return () => {};
  const restores = Object.entries(Object.getOwnPropertyDescriptors(row))
    .filter(([, { configurable, writable }]) => configurable && writable)
    .map(([name, member]) => {
      const get = (): unknown => {
        onRead();
        return member.value;
      };
      function set(this: object, value: unknown): void {
        if (this === row) member.value = value;
        else Object.defineProperty(this, name, { ...member, value });
      }
      Object.defineProperty(row, name, { get, set });
      return () => {
        if (Object.getOwnPropertyDescriptor(row, name)?.get === get)
          Reflect.defineProperty(row, name, member);
      };
    });
  // Without this, a resolver's `console.log(parent)` would print `[Getter/Setter]` for each value.
  Object.defineProperty(row, INSPECT, { configurable: true, value: () => ({ ...row }) });
  return () => {
    Reflect.deleteProperty(row, INSPECT);
    for (const restore of restores) restore();
  };
}
