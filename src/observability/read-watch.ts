import { types } from 'node:util';
import { isPlainObject } from '../support/validate.js';

/**
 * Calls `onRead` whenever a member of `row` is read, until the function that this gives is called. Only plain data is
 * watched: a proxy, or an entity that tracks its own changes, would tell the app of the watch.
 */
export function watchReads(row: unknown, onRead: () => void): () => void {
  if (typeof row !== 'object' || row === null || types.isProxy(row) || !isPlainObject(row)) return () => {};
  const restores = Object.entries(Object.getOwnPropertyDescriptors(row))
    .filter(([, { configurable, writable }]) => configurable && writable)
    .map(([name, original]) => {
      const get = (): unknown => {
        onRead();
        return original.value;
      };
      function set(this: object, value: unknown): void {
        Object.defineProperty(this, name, { ...original, value });
      }
      Object.defineProperty(row, name, { get, set });
      return () => {
        if (Object.getOwnPropertyDescriptor(row, name)?.get === get) Reflect.defineProperty(row, name, original);
      };
    });
  return () => {
    for (const restore of restores) restore();
  };
}
