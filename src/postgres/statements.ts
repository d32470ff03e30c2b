// Writes the SQL of a keyset connection. Its own names have no underscore, which a driver might turn into camel case.
import { type Keys, keysAsJson } from './position.js';
import { reversed, type Sort } from './sort.js';
import { Parameters, quote, type SqlPart } from './sql.js';
import type { Question, TableFacts } from './table-facts.js';

export const PARENT_NUMBER = 'keysetparent';
export const KEYS = 'keysetkeys';
export const COUNT = 'keysetcount';
export const FACTS = 'keysetfacts';
export const HAS_PREVIOUS = 'keysetprevious';
export const HAS_NEXT = 'keysetnext';
const PARENT_KEY = 'keysetowner';
const FOUND = 'keysetfound';
const keyName = (index: number): string => `keysetkey${index}`;

export const isOwnColumn = (name: string): boolean =>
  /^keyset(parent|keys|facts|previous|next|owner|found|key\d+)$/.test(name);

export type Statement = readonly [text: string, values: unknown[]];

/** The rows that the pages of some parents are cut from. */
export interface Rows {
  readonly from: SqlPart;
  readonly where: SqlPart | undefined;
  /** Absent for a root connection. */
  readonly parents:
    | { readonly columns: readonly SqlPart[]; readonly keys: readonly (readonly string[])[] }
    | undefined;
  /** Present to read one row by its key. */
  readonly matches: { readonly columns: readonly SqlPart[]; readonly key: readonly string[] } | undefined;
  readonly facts: TableFacts;
}

/** One page for each parent: the first `limit` rows in the order `sort` that are after `start` and before `end`. */
export interface Slice {
  readonly sort: Sort;
  readonly start: Keys | undefined;
  readonly end: Keys | undefined;
  readonly limit: number;
  /** By their names in a row. Without them, all are fetched. */
  readonly columns: ReadonlyMap<string, SqlPart> | undefined;
  /** Each says whether a parent has a row at or before a position, in the order `sort`. */
  readonly flags: readonly { readonly name: string; readonly sort: Sort; readonly position: Keys }[];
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

  /** `left` is the column, or its name in a subquery. */
  compare(column: SqlPart, left: string, symbol: string, right: string): string {
    return `${left} ${this.rows.facts.operator(column, symbol)} ${right}`;
  }

  /** Means `=`, but the planner does not take the column out of the sort. */
  between(column: SqlPart, left: string, value: string): string {
    return all(['>=', '<='].map((symbol) => this.compare(column, left, symbol, value)));
  }

  /** `FROM` and `WHERE` for one parent's rows that meet `conditions`. */
  source(conditions: readonly string[], sortsByParent = false): string {
    const { from, where, parents, matches } = this.rows;
    const ofParent = (parents?.columns ?? []).map((column, index, columns) => {
      const [left, value] = [this.expression(column), `keysetparents.keysetvalue${index}`];
      if (!sortsByParent || index < columns.length - 1) return this.compare(column, left, '=', value);
      // Before PostgreSQL 17, an index keeps its order under `ANY` only on its first column.
      if (index === 0) return this.compare(column, left, '=', `ANY(ARRAY[${value}])`);
      // The planner takes two plain bounds to leave 0.5% of the rows, and would then sort all of a parent's. A bound
      // that is written as a comparison of rows means the same, and is estimated by itself.
      return all([
        this.compare(column, left, '>=', value),
        this.compare(column, `(${left}, ${value})`, '<=', `(${value}, ${value})`),
      ]);
    });
    const ofRow = (matches?.columns ?? []).map((column, index) =>
      this.compare(
        column,
        this.expression(column),
        '=',
        `(${this.arrayLike(column, [matches?.key[index] as string])})[1]`,
      ),
    );
    return `FROM ${this.write(from)} WHERE ${all([...ofParent, ...ofRow, ...(where ? [this.expression(where)] : []), ...conditions])}`;
  }

  /** One row for each parent, with what `joins` add to it. */
  forEachParent(select: readonly string[], joins: readonly string[], question: Question | undefined): string {
    const { parents } = this.rows;
    const columns = parents?.columns ?? [];
    const arrays = columns.map((column, index) =>
      this.arrayLike(column, parents?.keys.map((key) => key[index] as string) ?? []),
    );
    const each = parents ? `unnest(${arrays.join(', ')}) WITH ORDINALITY` : '(VALUES (1))';
    const names = [...columns.map((_, index) => `keysetvalue${index}`), 'keysetnumber'];
    const own = [`keysetparents.keysetnumber::int AS ${PARENT_NUMBER}`, ...this.facts(question)];
    return [
      `SELECT ${[...select, ...own].join(', ')}`,
      `FROM ${each} AS keysetparents(${names.join(', ')})`,
      ...joins,
    ].join('\n');
  }

  facts(question: Question | undefined): string[] {
    return question === undefined ? [] : [`(SELECT ${question.write(this)}) AS ${FACTS}`];
  }

  /**
   * The rows after a position, as ranges that do not overlap. Each has some leading keys equal to the position's, and
   * the next one beyond it, so each is one stretch of an index. One condition with `OR` would be no stretch at all, and
   * a comparison of rows allows neither mixed directions nor NULLs.
   */
  rangesAfter(sort: Sort, lefts: readonly string[], position: Keys): string[][] {
    const values = this.valuesOf(sort, position);
    return sort.flatMap(({ column, descends, nullsFirst, isUnique }, index) => {
      const ties = values.slice(0, index).map((value, tied) => {
        const [left, tiedColumn] = [lefts[tied] as string, sort[tied]?.column as SqlPart];
        if (value === null) return `${left} IS NULL`;
        // After `=`, the planner would see a sort by unique columns alone, and may walk the primary key for it.
        return isUnique && tied === index - 1
          ? this.between(tiedColumn, left, value)
          : this.compare(tiedColumn, left, '=', value);
      });
      const [left, value] = [lefts[index] as string, values[index]];
      // The subquery hides the value from the planner, which near a column's end would pick an index on it alone.
      const beyond =
        value === null ? [] : [this.compare(column, left, descends ? '<' : '>', `(SELECT ${value})`)];
      if (value === null && nullsFirst) beyond.push(`${left} IS NOT NULL`);
      if (value !== null && !nullsFirst && !isUnique) beyond.push(`${left} IS NULL`);
      return beyond.map((test) => [...ties, test]);
    });
  }

  /** Whether the row that has its keys under their own names comes after a position. */
  isAfter(sort: Sort, position: Keys): string {
    return this.rangesAfter(sort, namesOf(sort), position).map(all).join(' OR ');
  }

  /** One parent's first rows in a range, each with its sort keys. */
  firstRows(sort: Sort, select: readonly string[], range: readonly string[], count: string): string {
    const parentColumns = this.rows.parents?.columns ?? [];
    const lastOfParent = parentColumns.at(-1);
    const keys = sort.map(({ column }, index) => `${this.expression(column)} AS ${keyName(index)}`);
    // For a sort by the unique columns alone, the planner may walk the primary key past all other parents' rows. It
    // cannot if the sort begins with the parent's column, and the test of that column is no plain `=`.
    // Past the first column that test is a range, under which a scan would not stop where a tie of later keys ends.
    const mayLead = parentColumns.length === 1 || (parentColumns.length > 1 && range.length <= 1);
    const sortsByParent = mayLead && sort.every(({ isUnique }) => isUnique);
    const lead = sortsByParent ? `${PARENT_KEY} ${sort[0]?.descends ? 'DESC' : 'ASC'}, ` : '';
    const listed = [
      ...select,
      ...keys,
      ...(lastOfParent ? [`${this.expression(lastOfParent)} AS ${PARENT_KEY}`] : []),
    ];
    return `(SELECT ${listed.join(', ')} ${this.source(range, sortsByParent)} ORDER BY ${lead}${orderBy(sort)} LIMIT ${count})`;
  }
}

const namesOf = (sort: Sort): string[] => sort.map((_, index) => keyName(index));

const orderBy = (sort: Sort): string =>
  sort
    .map(
      ({ descends, nullsFirst }, index) =>
        `${keyName(index)} ${descends ? 'DESC' : 'ASC'} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`,
    )
    .join(', ');

/** Where there are flags, a parent whose page is empty gets one row without keys, to carry them. */
export function pageStatement(
  rows: Rows,
  { sort, start, end, limit, columns, flags }: Slice,
  question: Question | undefined,
): Statement {
  const writer = new Writer(rows);
  const order = orderBy(sort);
  const count = writer.add(limit);
  const select = columns
    ? [...columns].map(([name, column]) => `${writer.expression(column)} AS ${quote(name)}`)
    : ['*'];
  const expressions = sort.map(({ column }) => writer.expression(column));
  const ranges = start ? writer.rangesAfter(sort, expressions, start) : [[]];
  const parts = ranges.map((range) => writer.firstRows(sort, select, range, count));
  const page = `SELECT *, true AS ${FOUND} FROM (\n${parts.join('\nUNION ALL\n')}\n) keysetranges ORDER BY ${order} LIMIT ${count}`;

  // Rows lie at or before a position unless the very first is after it, so one row of the index answers each flag.
  const flagJoins = flags.map(
    (flag) =>
      `CROSS JOIN LATERAL (SELECT count(*)::int AS ${flag.name} FROM ${writer.firstRows(flag.sort, [], [], '1')} keysetfirst ` +
      `WHERE (${writer.isAfter(flag.sort, flag.position)}) IS NOT TRUE) ${flag.name}s`,
  );
  // The far bound is tested on the page. In the scan, it would make that read on to the end when few rows are left.
  const pageJoin = `${flags.length > 0 ? 'LEFT JOIN' : 'JOIN'} LATERAL (${page}) keysetrows ON ${end ? writer.isAfter(reversed(sort), end) : 'true'}`;
  const keys = `CASE WHEN ${FOUND} THEN ${keysAsJson(namesOf(sort))} END AS ${KEYS}`;
  const each = writer.forEachParent(
    ['keysetrows.*', keys, ...flags.map(({ name }) => name)],
    [...flagJoins, pageJoin],
    question,
  );
  return [`${each}\nORDER BY ${PARENT_NUMBER}, ${order}`, writer.values];
}

export function countStatement(rows: Rows, question: Question | undefined): Statement {
  const writer = new Writer(rows);
  const join = `CROSS JOIN LATERAL (SELECT count(*)::text AS ${COUNT} ${writer.source([])}) keysetrows`;
  return [writer.forEachParent([COUNT], [join], question), writer.values];
}

/** Reads no row, and fails if a text is not a value of its column. */
export function valuesStatement(
  rows: Rows,
  values: readonly { column: SqlPart; texts: readonly string[] }[],
  question?: Question,
): Statement {
  const writer = new Writer(rows);
  const tests = values.map(({ column, texts }) => `${writer.arrayLike(column, texts)} IS NULL`);
  return [`SELECT ${[`${all(tests)} AS keysettest`, ...writer.facts(question)].join(', ')}`, writer.values];
}
