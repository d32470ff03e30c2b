import type { GraphQLOutputType } from 'graphql';
import { isFieldResult } from '../support/field-result.js';
import { isThenable } from '../support/validate.js';

/** How many lists a type nests. It asks no `isListType`, which is slow outside production. */
export function listDepth(type: GraphQLOutputType): number {
  let depth = 0;
  for (let wrapper = type; 'ofType' in wrapper; wrapper = wrapper.ofType) {
    if (wrapper[Symbol.toStringTag] === 'GraphQLList') depth++;
  }
  return depth;
}

export const isAsyncList = (value: object): value is AsyncIterable<unknown> => Symbol.asyncIterator in value;

/** Whether a value, of a type that nests `depth` lists, is or may hold a promise or a field result. */
export function isUnfinished(value: unknown, depth: number): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (!Array.isArray(value) || depth === 0) {
    if (isThenable(value) || isFieldResult(value)) return true;
    return depth > 0 && !ArrayBuffer.isView(value) && (Symbol.iterator in value || isAsyncList(value));
  }
  for (const item of value) if (isUnfinished(item, depth - 1)) return true;
  return false;
}

/** Maps the items of an async list as they are asked for. */
export function mapAsyncList(
  list: AsyncIterable<unknown>,
  map: (item: unknown, index: number) => unknown,
): AsyncIterable<unknown> {
  return {
    [Symbol.asyncIterator]() {
      const source = list[Symbol.asyncIterator]();
      let index = 0;
      return {
        async next() {
          const position = index++;
          const next = await source.next();
          return next.done ? next : { done: false, value: map(next.value, position) };
        },
        return: source.return?.bind(source),
        throw: source.throw?.bind(source),
      };
    },
  };
}

/** Stands for a list whose iterator has thrown. The executor must meet the earlier items first, as one may fail too. */
export function* thenThrow(items: readonly unknown[], error: unknown): Generator<unknown> {
  yield* items;
  throw error;
}
