// Writes the SQL of a keyset connection. Its own names have no underscore, which a driver might turn into camel case.
import { type Keys, keysAsJson } from './position.js';
import { reversed, type Sort } from './sort.js';
import { Parameters, quote, type SqlPart } from './sql.js';

export const PARENT_NUMBER = 'keysetparent';
export const PARENT_KEY = 'keysetowner';
export const KEYS = 'keysetkeys';
export const COUNT = 'keysetcount';
export const keyName = (index: number): string => `keysetkey${index}`;

export type Statement = readonly [text: string, values: unknown[]];

/** The rows that the pages of some parents are cut from. */
export interface Rows {
  readonly from: SqlPart;
  readonly where: SqlPart | undefined;
  /** Absent for a root connection. */
  readonly parents: { readonly column: SqlPart; readonly keys: readonly string[] } | undefined;
}

/** One page for each parent: the first `limit` rows in the order `sort` that are after `start` and before `end`. */
export interface Slice {
  readonly sort: Sort;
  readonly start: Keys | undefined;
  readonly end: Keys | undefined;
  readonly limit: number;
  /** By their names in a row. Without them, all are fetched. */
  readonly columns: ReadonlyMap<string, SqlPart> | undefined;
}

const all = (conditions: readonly string[]): string => conditions.join(' AND ') || 'true';

class Writer extends Parameters {
  constructor(private readonly rows: Rows) {
    super();
  }

  /**
   * An array of the column's own type, which is not known here: PostgreSQL takes it from the empty array beside the
   * parameter. The parameter is an array's text, which drivers pass on as it is. A lone value they would convert by
   * its type, and some would cut a timestamp to milliseconds.
   */
  arrayLike(column: SqlPart, texts: readonly string[]): string {
    const literal = `{${texts.map((text) => `"${text.replace(/["\\]/g, '\\$&')}"`).join()}}`;
    const empty = `ARRAY(SELECT ${this.expression(column)} FROM ${this.write(this.rows.from)} LIMIT 0)`;
    return `COALESCE(${this.add(literal)}, ${empty})`;
  }

  /** The keys of a position as values of their columns' types. */
  valuesOf(sort: Sort, keys: Keys): (string | null)[] {
    return sort.map(({ column }, index) => {
      const key = keys[index] ?? null;
      return key === null ? null : `(${this.arrayLike(column, [key])})[1]`;
    });
  }

  /** `FROM` and `WHERE` for one parent's rows that meet `conditions`. */
  source(conditions: readonly string[], sortsByParent = false): string {
    const { from, where, parents } = this.rows;
    const key = sortsByParent ? 'ANY(ARRAY[keysetparents.keysetvalue])' : 'keysetparents.keysetvalue';
    const ofParent = parents ? [`${this.expression(parents.column)} = ${key}`] : [];
    return `FROM ${this.write(from)} WHERE ${all([...ofParent, ...(where ? [this.expression(where)] : []), ...conditions])}`;
  }

  /** Runs `query` once for each parent, under the name `keysetrows`. */
  forEachParent(select: string, query: string): string {
    const { parents } = this.rows;
    const each = parents
      ? `unnest(${this.arrayLike(parents.column, parents.keys)}) WITH ORDINALITY`
      : '(VALUES (1, 1))';
    return (
      `SELECT ${select}, keysetparents.keysetnumber::int AS ${PARENT_NUMBER}\n` +
      `FROM ${each} AS keysetparents(keysetvalue, keysetnumber)\nCROSS JOIN LATERAL (${query}) keysetrows`
    );
  }
}

/**
 * The rows after a position, as ranges that do not overlap. Each has some leading keys equal to the position's, and
 * the next one beyond it, so each is one stretch of an index. One condition with `OR` would be no stretch at all, and
 * a comparison of rows allows neither mixed directions nor NULLs.
 */
function rangesAfter(sort: Sort, columns: readonly string[], values: readonly (string | null)[]): string[][] {
  const last = sort.length - 1;
  return sort.flatMap(({ descends, nullsFirst }, index) => {
    const ties = values.slice(0, index).map((value, tied) => {
      // After `=`, the planner would see a sort by the unique column alone, and may walk the primary key for it.
      const test = tied === last - 1 ? `BETWEEN ${value} AND ${value}` : `= ${value}`;
      return `${columns[tied]} ${value === null ? 'IS NULL' : test}`;
    });
    const value = values[index];
    // The subquery hides the value from the planner, which near a column's end would pick an index on it alone.
    const beyond = value === null ? [] : [`${descends ? '<' : '>'} (SELECT ${value})`];
    if (value === null && nullsFirst) beyond.push('IS NOT NULL');
    if (value !== null && !nullsFirst && index < last) beyond.push('IS NULL');
    return beyond.map((test) => [...ties, `${columns[index]} ${test}`]);
  });
}

const orderBy = (sort: Sort, names: readonly string[]): string =>
  sort
    .map(
      ({ descends, nullsFirst }, index) =>
        `${names[index]} ${descends ? 'DESC' : 'ASC'} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`,
    )
    .join(', ');

export function pageStatement(rows: Rows, { sort, start, end, limit, columns }: Slice): Statement {
  const writer = new Writer(rows);
  const expressions = sort.map(({ column }) => writer.expression(column));
  const names = sort.map((_, index) => keyName(index));
  const order = orderBy(sort, names);
  const count = writer.add(limit);
  const select = [
    ...(columns
      ? [...columns].map(([name, column]) => `${writer.expression(column)} AS ${quote(name)}`)
      : ['*']),
    ...expressions.map((expression, index) => `${expression} AS ${names[index]}`),
    ...(rows.parents ? [`${writer.expression(rows.parents.column)} AS ${PARENT_KEY}`] : []),
  ].join(', ');

  const ranges = start ? rangesAfter(sort, expressions, writer.valuesOf(sort, start)) : [[]];
  // For a sort by the unique column alone, the planner may walk the primary key past all other parents' rows. It
  // cannot if the sort begins with the parent's column, and the test of that column is no plain `=`.
  const lead =
    sort.length === 1 && rows.parents ? `${PARENT_KEY} ${sort[0]?.descends ? 'DESC' : 'ASC'}, ` : '';
  const parts = ranges.map(
    (range) =>
      `(SELECT ${select} ${writer.source(range, lead !== '')} ORDER BY ${lead}${order} LIMIT ${count})`,
  );
  const page = `SELECT * FROM (\n${parts.join('\nUNION ALL\n')}\n) keysetranges ORDER BY ${order} LIMIT ${count}`;

  // The far bound is tested on the page. In the scan, it would make that read on to the end when few rows are left.
  const isBeforeEnd =
    end && rangesAfter(reversed(sort), names, writer.valuesOf(sort, end)).map(all).join(' OR ');
  const each = writer.forEachParent(`keysetrows.*, ${keysAsJson(names)} AS ${KEYS}`, page);
  return [`${each}\nWHERE ${isBeforeEnd ?? 'true'} ORDER BY ${PARENT_NUMBER}, ${order}`, writer.values];
}

export function countStatement(rows: Rows): Statement {
  const writer = new Writer(rows);
  return [
    writer.forEachParent(COUNT, `SELECT count(*)::text AS ${COUNT} ${writer.source([])}`),
    writer.values,
  ];
}

/** Reads no row, and fails if a key is not a value of its column. */
export function keysStatement(rows: Rows, sort: Sort, keys: Keys): Statement {
  const writer = new Writer(rows);
  const tests = writer.valuesOf(sort, keys).flatMap((value) => (value === null ? [] : `${value} IS NULL`));
  return [`SELECT ${all(tests)} AS keysettest`, writer.values];
}
