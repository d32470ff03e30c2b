import { types } from 'node:util';
import { isFieldResult } from '../support/field-result.js';
import { comparedAs, exactKey, looseKey } from '../support/keys.js';
import { isThenable, kindOf } from '../support/validate.js';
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

/** Gives each key its row, or `null`. Of several rows with one key, the first counts. */
export function rowPerKey(keyOf: KeyOf | undefined): Source['arrange'] {
  const matcher = new Matcher(keyOf, false);
  return (result, keys, call) => {
    const rows = matcher.match(result, keys, call);
    for (let index = 0; index < rows.length; index++) rows[index] ??= null;
    return rows;
  };
}

/** Gives each key its rows, in the order they came. */
export function rowsPerKey(keyOf: KeyOf | undefined): Source['arrange'] {
  const matcher = new Matcher(keyOf, true);
  return (result, keys, call) => {
    const groups = matcher.match(result, keys, call);
    for (let index = 0; index < groups.length; index++) {
      const rows = groups[index] ?? [];
      groups[index] =
        Array.isArray(rows) || rows instanceof Error || isThenable(rows)
          ? rows
          : new TypeError(`${call.title} must return a Map of arrays, but one entry holds ${kindOf(rows)}.`);
    }
    return groups;
  };
}

type Identify = (key: unknown, call: SourceCall) => unknown;

const exact: Identify = (key, { cacheKeyFn, title }) => exactKey(comparedAs(key, cacheKeyFn), title);
const loose: Identify = (key, { cacheKeyFn, title }) => looseKey(comparedAs(key, cacheKeyFn), title);

/** Finds what one loader's function has returned for each key: by an equal key, or else by a similar one. */
class Matcher {
  #hasWarned = false;

  constructor(
    private readonly keyOf: KeyOf | undefined,
    /** Whether all the rows of a key are kept, rather than the first. */
    private readonly groups: boolean,
  ) {}

  match(result: unknown, keys: readonly unknown[], call: SourceCall): unknown[] {
    if (call.record !== undefined) call.record.unmatchedRows += this.#countUnmatched(result, keys, call);
    const exactIndex = this.#index(result, exact, call);
    let looseIndex: Map<unknown, unknown> | undefined;
    const found: unknown[] = [];
    for (const key of keys) {
      let filed = exactIndex.get(exact(key, call));
      if (filed === undefined) {
        looseIndex ??= this.#index(result, loose, call);
        filed = looseIndex.get(loose(key, call));
      }
      found.push(filed);
    }
    if (looseIndex !== undefined) this.#warnOfNearMiss(looseIndex, keys, call);
    return found;
  }

  #index(result: unknown, identify: Identify, call: SourceCall): Map<unknown, unknown> {
    const index = new Map<unknown, unknown>();
    const groups = this.groups && Array.isArray(result);
    forEachRow(result, this.keyOf, call, (row, key) => {
      if (key === null) return;
      const id = identify(key, call);
      const filed = index.get(id);
      if (filed === undefined) index.set(id, groups ? [row] : row);
      else if (groups) (filed as unknown[]).push(row);
    });
    return index;
  }

  #countUnmatched(result: unknown, keys: readonly unknown[], call: SourceCall): number {
    const asked = new Set(keys.map((key) => loose(key, call)));
    let count = 0;
    forEachRow(result, this.keyOf, call, (_row, key) => {
      if (key === null || !asked.has(loose(key, call))) count++;
    });
    return count;
  }

  #warnOfNearMiss(rows: ReadonlyMap<unknown, unknown>, keys: readonly unknown[], call: SourceCall): void {
    if (this.#hasWarned) return;
    this.#hasWarned = hasNearMiss(
      rows,
      keys.map((key) => loose(key, call)),
    );
    if (!this.#hasWarned) return;
    console.warn(
      `${call.title} returned a row whose key differs from a requested key only in letter case, accents or padding, ` +
        'so that key got nothing. If the database compares that way, give the loader a cacheKeyFn that does too.',
    );
  }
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
  { title }: SourceCall,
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
