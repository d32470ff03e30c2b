import { badCursor, type Page } from '../resolvers/page.js';
import { isRecord, kindOf } from '../support/validate.js';
import { hasCode, isDataError } from './errors.js';
import { type Keys, keysFromJson, Positions } from './position.js';
import { reversed, type Sort } from './sort.js';
import {
  COUNT,
  countStatement,
  FACTS,
  HAS_NEXT,
  HAS_PREVIOUS,
  isOwnColumn,
  KEYS,
  PARENT_NUMBER,
  pageStatement,
  type Rows,
  type Slice,
  type Statement,
  valuesStatement,
} from './statements.js';
import type { Question } from './table-facts.js';

export type Row = Record<string, unknown>;
export type Query = (...statement: Statement) => unknown;

/** The position of each row that has been read, kept apart so that a row has only its own columns. */
export const positionsOfRows: WeakMap<object, Keys> = new WeakMap();

export interface Wanted {
  readonly columns: Slice['columns'];
  /** Whether to find out if rows lie at or before `after`, and at or after `before`. */
  readonly hasPreviousPage?: boolean;
  readonly hasNextPage?: boolean;
  /** Whether the names of the table's other columns are needed. */
  readonly guardsColumns?: boolean;
}

export interface ReadPage {
  readonly rows: Row[];
  readonly hasPreviousPage: boolean;
  readonly hasNextPage: boolean;
}

export async function run(title: string, query: Query, statement: Statement): Promise<Row[]> {
  const result = await query(...statement);
  const rows = isRecord(result) ? result.rows : result;
  if (Array.isArray(rows) && rows.every(isRecord)) return rows;
  throw new TypeError(
    `${title}: "query" must return rows as objects, or { rows }, but returned ${kindOf(result)}.`,
  );
}

/** Reads one page, and one count, for each of some parents. What it gives is in the order of their keys. */
export class PageReader {
  readonly #positions: Positions;
  readonly #bounds: { after?: Keys; before?: Keys } = {};

  /** Throws the client's error if a cursor is not of this sort. */
  constructor(
    private readonly title: string,
    private readonly query: Query,
    private readonly rows: Rows,
    private readonly sort: Sort,
    private readonly page: Omit<Page<unknown, unknown>, 'args'>,
    isForeignPosition: (position: unknown) => boolean,
  ) {
    const positions = new Positions(rows.from, sort);
    this.#positions = positions;
    for (const name of ['after', 'before'] as const) {
      const position = page[name];
      if (position === undefined) continue;
      const keys =
        positions.read(position) ??
        (isForeignPosition(position) ? positions.readForeign(position) : undefined);
      if (keys === undefined) throw badCursor(name);
      this.#bounds[name] = keys;
    }
  }

  async pages({ columns, hasPreviousPage, hasNextPage, guardsColumns = false }: Wanted): Promise<ReadPage[]> {
    const { sort, page } = this;
    const { after, before } = this.#bounds;
    const way =
      page.direction === 'forward'
        ? { sort, start: after, end: before }
        : { sort: reversed(sort), start: before, end: after };
    const flags = [
      ...(hasPreviousPage && after ? [{ name: HAS_PREVIOUS, sort, position: after }] : []),
      ...(hasNextPage && before ? [{ name: HAS_NEXT, sort: reversed(sort), position: before }] : []),
    ];
    const found = await this.#ask(sort, guardsColumns, (question) =>
      pageStatement(this.rows, { ...way, limit: page.limit, columns, flags }, question),
    ).catch(async (error: unknown) => Promise.reject((await this.#blameCursor(error)) ?? error));

    const pages: ReadPage[] = [];
    for (const raw of found) {
      const index = Number(raw[PARENT_NUMBER]) - 1;
      pages[index] ??= {
        rows: [],
        hasPreviousPage: Number(raw[HAS_PREVIOUS]) === 1,
        hasNextPage: Number(raw[HAS_NEXT]) === 1,
      };
      // An empty page still has a row, for its flags.
      if (typeof raw[KEYS] === 'string') pages[index].rows.push(this.#rowOf(raw));
    }
    return pages;
  }

  async counts(): Promise<number[]> {
    const counts: number[] = [];
    for (const row of await this.#ask([], false, (question) => countStatement(this.rows, question)))
      counts[Number(row[PARENT_NUMBER]) - 1] = Number(row[COUNT]);
    return counts;
  }

  #rowOf(raw: Row): Row {
    const row = Object.fromEntries(Object.entries(raw).filter(([name]) => !isOwnColumn(name)));
    const keys = keysFromJson(raw[KEYS] as string);
    if (this.sort.some(({ isUnique }, index) => isUnique && keys[index] === null))
      throw new TypeError(`${this.title} met a row whose "unique" column is NULL.`);
    positionsOfRows.set(row, this.#positions.write(keys));
    return row;
  }

  /** Runs a statement along with what has yet to be learnt of the table, and once more if that changes it. */
  async #ask(
    sort: Sort,
    wantsNames: boolean,
    write: (question: Question | undefined) => Statement,
  ): Promise<Row[]> {
    const { facts, parents, matches } = this.rows;
    const compared = [
      ...(parents?.columns ?? []),
      ...(matches?.columns ?? []),
      ...sort.map(({ column }) => column),
    ];
    const question = facts.question(compared, wantsNames);
    const again = (): Promise<Row[]> => this.#ask(sort, wantsNames, write);
    let found: Row[];
    try {
      found = await this.#run(write(question));
    } catch (error) {
      if (question === undefined) throw error;
      // The role may not read every column, so their names cannot be listed.
      if (question.asksNames && hasCode(error, /^42501$/)) {
        facts.columnNames = [];
        return again();
      }
      // No operator was found for a type, or several were.
      if (!hasCode(error, /^(42883|42725)$/)) throw error;
      const [row] = await this.#run(valuesStatement(this.rows, [], question)).catch(() =>
        Promise.reject(error),
      );
      return question.learn(row?.[FACTS]) ? again() : Promise.reject(error);
    }
    if (question === undefined) return found;
    // No row has carried the answer, and the wrong operator may be why. The app's `query` may choke on this one.
    const [row] =
      found.length > 0 ? found : await this.#run(valuesStatement(this.rows, [], question)).catch(() => []);
    return question.learn(row?.[FACTS]) ? again() : found;
  }

  /** A cursor that has passed its check can still hold what its column cannot, such as an enum's former label. */
  async #blameCursor(error: unknown): Promise<Error | undefined> {
    if (!isDataError(error)) return undefined;
    for (const [name, keys] of Object.entries(this.#bounds) as ['after' | 'before', Keys][]) {
      const values = this.sort.flatMap(({ column }, index) =>
        keys[index] === null ? [] : { column, texts: [keys[index] as string] },
      );
      if (await this.#run(valuesStatement(this.rows, values)).then(() => false, isDataError))
        return badCursor(name);
    }
    return undefined;
  }

  #run(statement: Statement): Promise<Row[]> {
    return run(this.title, this.query, statement);
  }
}
