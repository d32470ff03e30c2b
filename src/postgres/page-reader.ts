import { badCursor, type Page } from '../resolvers/page.js';
import { isRecord, kindOf } from '../support/validate.js';
import { type Keys, keysFromJson, Positions } from './position.js';
import { reversed, type Sort } from './sort.js';
import {
  COUNT,
  countStatement,
  KEYS,
  keyName,
  keysStatement,
  PARENT_KEY,
  PARENT_NUMBER,
  pageStatement,
  type Rows,
  type Slice,
  type Statement,
} from './statements.js';

type Row = Record<string, unknown>;

/** The position of each row that has been read, kept apart so that a row has only its own columns. */
export const positionsOfRows: WeakMap<object, Keys> = new WeakMap();

/** Whether PostgreSQL has refused a value: SQLSTATE class 22, or a domain's check. ORMs wrap the driver's error. */
function isDataError(error: unknown, depth = 0): boolean {
  if (!isRecord(error) || depth > 4) return false;
  const inner = [error.cause, error.meta, error.driverAdapterError];
  return (
    /^(22...|23514)$/.test(String(error.originalCode ?? error.code)) ||
    inner.some((one) => isDataError(one, depth + 1))
  );
}

/** Reads one page, and one count, for each of some parents. What it gives is in the order of their keys. */
export class PageReader {
  readonly #positions: Positions;
  readonly #bounds: { after?: Keys; before?: Keys } = {};

  /** Throws the client's error if a cursor is not of this sort. */
  constructor(
    private readonly title: string,
    private readonly query: (...statement: Statement) => unknown,
    private readonly rows: Rows,
    private readonly sort: Sort,
    private readonly page: Page<unknown, unknown>,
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

  async pages(columns: Slice['columns']): Promise<Row[][]> {
    const { sort, page } = this;
    const { after, before } = this.#bounds;
    const way =
      page.direction === 'forward'
        ? { sort, start: after, end: before }
        : { sort: reversed(sort), start: before, end: after };
    const found = await this.#run(pageStatement(this.rows, { ...way, limit: page.limit, columns })).catch(
      async (error: unknown) => Promise.reject((await this.#blameCursor(error)) ?? error),
    );

    const ours = new Set([PARENT_NUMBER, PARENT_KEY, KEYS, ...sort.map((_, index) => keyName(index))]);
    const pages: Row[][] = [];
    for (const raw of found) {
      const row = Object.fromEntries(Object.entries(raw).filter(([name]) => !ours.has(name)));
      const keys = keysFromJson(raw[KEYS] as string);
      if (keys.at(-1) === null) throw new TypeError(`${this.title} met a row whose "unique" column is NULL.`);
      positionsOfRows.set(row, this.#positions.write(keys));
      const index = Number(raw[PARENT_NUMBER]) - 1;
      pages[index] ??= [];
      pages[index].push(row);
    }
    return pages;
  }

  async counts(): Promise<number[]> {
    const counts: number[] = [];
    for (const row of await this.#run(countStatement(this.rows)))
      counts[Number(row[PARENT_NUMBER]) - 1] = Number(row[COUNT]);
    return counts;
  }

  /** A cursor that has passed its check can still hold what its column cannot, such as an enum's former label. */
  async #blameCursor(error: unknown): Promise<Error | undefined> {
    if (!isDataError(error)) return undefined;
    for (const [name, keys] of Object.entries(this.#bounds) as ['after' | 'before', Keys][]) {
      const isRefused = await this.#run(keysStatement(this.rows, this.sort, keys)).then(
        () => false,
        isDataError,
      );
      if (isRefused) return badCursor(name);
    }
    return undefined;
  }

  async #run(statement: Statement): Promise<Row[]> {
    const result = await this.query(...statement);
    const rows = isRecord(result) ? result.rows : result;
    if (Array.isArray(rows) && rows.every(isRecord)) return rows;
    throw new TypeError(
      `${this.title}: "query" must return rows as objects, or { rows }, but returned ${kindOf(result)}.`,
    );
  }
}
