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
}

/** Its last key is unique and never NULL, so no two rows tie. */
export type Sort = readonly Key[];

export const aPart: Rule = {
  expected: 'an identifier or an sql fragment',
  test: (value) => aName.test(value) || isFragment(value),
};
export const aSort: Rule = { expected: 'an array of { column, direction, nulls }', test: Array.isArray };
const keyRules = { column: aPart, direction: oneOf(['asc', 'desc']), nulls: oneOf(['first', 'last']) };

export function toSort(owner: string, orderBy: readonly SortKey[] | undefined, unique: SqlPart): Sort {
  check(owner, '"orderBy"', orderBy ?? [], aSort);
  const keys = [...(orderBy ?? []), { column: unique }].map((key: SortKey): Key => {
    const { column, direction, nulls } = checkOptions(`${owner}, orderBy`, key, keyRules, ['column']);
    const descends = direction === 'desc';
    return { column, descends, nullsFirst: nulls === undefined ? descends : nulls === 'first' };
  });
  // Where the app sorts by the unique column itself, later keys decide nothing.
  return keys.slice(0, keys.findIndex(({ column }) => isSamePart(column, unique)) + 1);
}

export const reversed = (sort: Sort): Sort =>
  sort.map(({ column, descends, nullsFirst }) => ({ column, descends: !descends, nullsFirst: !nullsFirst }));
