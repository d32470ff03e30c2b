import { aName, check, checkOptions, oneOf, type Rule } from '../support/validate.js';
import { isFragment, isSamePart, type SqlPart } from './sql.js';

export interface SortKey {
  readonly column: SqlPart;
  /** @default 'asc' */
  readonly direction?: 'asc' | 'desc' | undefined;
  /** @default PostgreSQL's: 'last' when ascending, and 'first' when descending */
  readonly nulls?: 'first' | 'last' | undefined;
}

/** One key of a whole sort, with nothing left to defaults. */
export interface Key {
  readonly column: SqlPart;
  readonly descends: boolean;
  readonly nullsFirst: boolean;
  /** Whether it is one of the `unique` columns, which are never NULL. */
  readonly isUnique: boolean;
}

/** It has all the `unique` columns, so no two rows tie. */
export type Sort = readonly Key[];

export const aPart: Rule = {
  expected: 'an identifier or an sql fragment',
  test: (value) => aName.test(value) || isFragment(value),
};
export const aSort: Rule = { expected: 'an array of { column, direction, nulls }', test: Array.isArray };
const keyRules = { column: aPart, direction: oneOf(['asc', 'desc']), nulls: oneOf(['first', 'last']) };

export function toSort(
  owner: string,
  orderBy: readonly SortKey[] | undefined,
  unique: readonly SqlPart[],
): Sort {
  check(owner, '"orderBy"', orderBy ?? [], aSort);
  const toKey = (key: SortKey): Key => {
    const { column, direction, nulls } = checkOptions(`${owner}, orderBy`, key, keyRules, ['column']);
    const descends = direction === 'desc';
    const isUnique = unique.some((part) => isSamePart(part, column));
    return { column, descends, nullsFirst: nulls === undefined ? descends : nulls === 'first', isUnique };
  };
  const keys = (orderBy ?? []).map(toKey);
  const placeOf = (part: SqlPart): number => keys.findIndex(({ column }) => isSamePart(column, part));
  for (const column of unique) if (placeOf(column) === -1) keys.push(toKey({ column }));
  // Where the app sorts by the unique columns itself, later keys decide nothing.
  return keys.slice(0, Math.max(...unique.map(placeOf)) + 1);
}

export const reversed = (sort: Sort): Sort =>
  sort.map((key) => ({ ...key, descends: !key.descends, nullsFirst: !key.nullsFirst }));
