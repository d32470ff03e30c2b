import { types } from 'node:util';
import { exactKey, keyText } from './keys.js';
import { FIELD_RESULT, type Source, type SourceCall } from './source.js';
import { isThenable, kindOf } from './validate.js';

export type KeyOf = (row: unknown) => unknown;

export function oneValuePerKey(result: unknown, keys: readonly unknown[], { owner }: SourceCall): unknown[] {
  if (Array.isArray(result) && result.length === keys.length) return result;
  throw new TypeError(
    `${owner} must return an array of ${keys.length}, one value per key in key order, but returned ` +
      `${kindOf(result)}. If rows can be missing or out of order, use mappedLoader.`,
  );
}

/** A cached value serves many fields, so it cannot carry the errors or local context of one. */
export function refusingFieldResults(arrange: Source['arrange']): Source['arrange'] {
  return (result, keys, call) => {
    const values = arrange(result, keys, call);
    for (const value of values) {
      if (typeof value === 'object' && value !== null && FIELD_RESULT in value) {
        throw new TypeError(
          `${call.owner} returned a fieldResult. Return it from a resolver or batchResolver.`,
        );
      }
    }
    return values;
  };
}

/** Gives each key its row, or `null`. Of several rows with one key, the first counts. */
export function rowPerKey(keyOf: KeyOf | undefined): Source['arrange'] {
  return (result, keys, call) => match(result, keys, keyOf, call).map((rows) => rows?.[0] ?? null);
}

/** Gives each key its rows, in the order they came. */
export function rowsPerKey(keyOf: KeyOf | undefined): Source['arrange'] {
  return (result, keys, call) => {
    const groups = match(result, keys, keyOf, call);
    if (!types.isMap(result)) return groups.map((rows) => rows ?? []);
    return groups.map((values) => {
      const value = values?.[0] ?? [];
      if (Array.isArray(value) || value instanceof Error || isThenable(value)) return value;
      return new TypeError(
        `${call.owner} must return a Map of arrays, but one entry holds ${kindOf(value)}.`,
      );
    });
  };
}

/** Finds, for each key, the rows or `Map` values filed under it: by an equal key, or else by a similar one. */
function match(
  result: unknown,
  keys: readonly unknown[],
  keyOf: KeyOf | undefined,
  call: SourceCall,
): (unknown[] | undefined)[] {
  const { owner, cacheKeyFn, record } = call;
  const index = (identify: (key: unknown) => unknown): Map<unknown, unknown[]> => {
    const groups = new Map<unknown, unknown[]>();
    forEachRow(result, keyOf, owner, (row, key) => {
      const id = key === null ? null : identify(key);
      const group = groups.get(id);
      if (group === undefined) groups.set(id, [row]);
      else group.push(row);
    });
    return groups;
  };
  const exact = (key: unknown): unknown => exactKey(cacheKeyFn ? cacheKeyFn(key) : key, owner);
  const loose = (key: unknown): unknown => keyText(cacheKeyFn ? cacheKeyFn(key) : key, 'loose', owner);

  const exactIndex = index(exact);
  let looseIndex: Map<unknown, unknown[]> | undefined;
  const groups = keys.map((key) => {
    const rows = exactIndex.get(exact(key));
    if (rows !== undefined) return rows;
    looseIndex ??= index(loose);
    return looseIndex.get(loose(key));
  });

  if (record !== undefined) {
    const matched = new Set(groups.flatMap((rows) => rows ?? []));
    for (const rows of exactIndex.values())
      record.unmatchedRows += rows.filter((row) => !matched.has(row)).length;
  }
  return groups;
}

function forEachRow(
  result: unknown,
  keyOf: KeyOf | undefined,
  owner: string,
  visit: (row: unknown, key: unknown) => void,
): void {
  if (types.isMap(result)) {
    for (const [key, value] of result) visit(value, key);
    return;
  }
  if (!Array.isArray(result) || (keyOf === undefined && result.length > 0)) {
    const expected = keyOf ? 'an array of rows or a Map' : 'a Map, or rows together with the keyOf option';
    throw new TypeError(`${owner} must return ${expected}, but returned ${kindOf(result)}.`);
  }
  for (const row of result) {
    if (row === null || row === undefined) continue;
    const key = keyOf?.(row);
    if (key === undefined) {
      throw new TypeError(
        `${owner} returned a row for which keyOf gives undefined. Select the key's column.`,
      );
    }
    visit(row, key);
  }
}
