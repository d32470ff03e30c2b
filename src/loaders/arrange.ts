import { types } from 'node:util';
import { isFieldResult } from '../support/field-result.js';
import { isThenable, kindOf } from '../support/validate.js';
import { comparedAs, exactKey, looseKey } from './keys.js';
import type { Source, SourceCall } from './source.js';

export type KeyOf = (row: unknown) => unknown;

export function oneValuePerKey(result: unknown, keys: readonly unknown[], { title }: SourceCall): unknown[] {
  if (Array.isArray(result) && result.length === keys.length) return result;
  throw new TypeError(
    `${title} must return an array of ${keys.length}, one value per key in key order, but returned ` +
      `${kindOf(result)}. If rows can be missing or out of order, use mappedLoader.`,
  );
}

/** A cached value serves many fields, so it cannot carry the errors or local context of one. */
export function refusingFieldResults(arrange: Source['arrange']): Source['arrange'] {
  return (result, keys, call) => {
    const values = arrange(result, keys, call);
    for (const value of values) {
      if (typeof value === 'object' && value !== null && isFieldResult(value)) {
        throw new TypeError(
          `${call.title} returned a fieldResult. Return it from a resolver or batchResolver.`,
        );
      }
    }
    return values;
  };
}

/** Files a row under its key. Returns what the index holds for that key from now on. */
type File = (filed: unknown, row: unknown) => unknown;

const keepFirst: File = (filed, row) => (filed === undefined ? row : filed);
const keepAll: File = (filed, row) => {
  if (filed === undefined) return [row];
  (filed as unknown[]).push(row);
  return filed;
};

/** Gives each key its row, or `null`. Of several rows with one key, the first counts. */
export function rowPerKey(keyOf: KeyOf | undefined): Source['arrange'] {
  const warning = { isDue: true };
  return (result, keys, call) =>
    match(result, keys, keyOf, keepFirst, call, warning).map((row) => row ?? null);
}

/** Gives each key its rows, in the order they came. */
export function rowsPerKey(keyOf: KeyOf | undefined): Source['arrange'] {
  const warning = { isDue: true };
  return (result, keys, call) =>
    match(result, keys, keyOf, Array.isArray(result) ? keepAll : keepFirst, call, warning).map((filed) => {
      const rows = filed ?? [];
      if (Array.isArray(rows) || rows instanceof Error || isThenable(rows)) return rows;
      return new TypeError(`${call.title} must return a Map of arrays, but one entry holds ${kindOf(rows)}.`);
    });
}

/** Finds what is filed under each key: by an equal key, or else by a similar one. */
function match(
  result: unknown,
  keys: readonly unknown[],
  keyOf: KeyOf | undefined,
  file: File,
  { title, cacheKeyFn, record }: SourceCall,
  warning: { isDue: boolean },
): unknown[] {
  const index = (identify: (key: unknown) => unknown): Map<unknown, unknown> => {
    const filed = new Map<unknown, unknown>();
    forEachRow(result, keyOf, title, (row, key) => {
      if (key === null) return;
      const id = identify(key);
      filed.set(id, file(filed.get(id), row));
    });
    return filed;
  };
  const exact = (key: unknown): unknown => exactKey(comparedAs(key, cacheKeyFn), title);
  const loose = (key: unknown): unknown => looseKey(comparedAs(key, cacheKeyFn), title);

  if (record !== undefined) {
    const asked = new Set(keys.map(loose));
    forEachRow(result, keyOf, title, (_row, key) => {
      if (key === null || !asked.has(loose(key))) record.unmatchedRows++;
    });
  }

  const exactIndex = index(exact);
  let looseIndex: Map<unknown, unknown> | undefined;
  const found = keys.map((key) => {
    const filed = exactIndex.get(exact(key));
    if (filed !== undefined) return filed;
    looseIndex ??= index(loose);
    return looseIndex.get(loose(key));
  });
  if (warning.isDue && looseIndex !== undefined && hasNearMiss(looseIndex, keys.map(loose))) {
    warning.isDue = false;
    console.warn(
      `${title} returned a row whose key differs from a requested key only in letter case, accents or padding, ` +
        'so that key got nothing. If the database compares that way, give the loader a cacheKeyFn that does too.',
    );
  }
  return found;
}

/** Whether a row that no key asked for would match a key without a row, in a lenient collation. */
function hasNearMiss(rows: ReadonlyMap<unknown, unknown>, keys: readonly unknown[]): boolean {
  const fold = (key: unknown): unknown =>
    typeof key === 'string' ? key.normalize('NFD').replace(/\p{M}/gu, '').trimEnd().toLowerCase() : key;
  const asked = new Set(keys);
  const strays = new Set([...rows.keys()].filter((key) => !asked.has(key)).map(fold));
  return strays.size > 0 && keys.some((key) => !rows.has(key) && strays.has(fold(key)));
}

function forEachRow(
  result: unknown,
  keyOf: KeyOf | undefined,
  title: string,
  visit: (row: unknown, key: unknown) => void,
): void {
  if (!Array.isArray(result) && types.isMap(result)) {
    for (const [key, value] of result) visit(value, key);
    return;
  }
  if (!Array.isArray(result) || (keyOf === undefined && result.length > 0)) {
    const expected = keyOf ? 'an array of rows or a Map' : 'a Map, or rows together with the keyOf option';
    throw new TypeError(`${title} must return ${expected}, but returned ${kindOf(result)}.`);
  }
  for (const row of result) {
    if (row === null || row === undefined) continue;
    const key = keyOf?.(row);
    if (key === undefined) {
      throw new TypeError(
        `${title} returned a row for which keyOf gives undefined. Select the key's column.`,
      );
    }
    visit(row, key);
  }
}
