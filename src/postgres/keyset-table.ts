import type { BatchResolverEnv } from '../resolvers/batch-resolver.js';
import type { RowsOfPage } from '../resolvers/connection.js';
import { type Page, passes } from '../resolvers/page.js';
import { ensure } from '../support/maps.js';
import { kindOf } from '../support/validate.js';
import { columnsFor } from './columns.js';
import { type Edging, toEdge } from './edges.js';
import { explained, isDataError } from './errors.js';
import { guardOf } from './guard.js';
import { type Key, refusedKeys, toKey } from './keys.js';
import type { EdgeNeeds, Needs } from './needs.js';
import type { KeysetOptions } from './options.js';
import { PageReader, type Query, type Row, run, type Wanted } from './page-reader.js';
import { toSort } from './sort.js';
import { conjunction, isFragment, type SqlPart } from './sql.js';
import type { Rows } from './statements.js';
import { TableFacts } from './table-facts.js';

const ONE_ROW = { direction: 'forward', limit: 1, after: undefined, before: undefined } as const;

type Options = KeysetOptions<unknown, Row, unknown, object, unknown>;
type Env = BatchResolverEnv<object>;

/** One use of a connection field: what its statements are made from, apart from the parents. */
interface Use {
  readonly args: unknown;
  readonly env: Env;
  /** To begin error messages with. */
  readonly title: string;
}

/** The rows of one `keysetConnection`. */
export class KeysetTable {
  readonly #facts: TableFacts;
  readonly #unique: readonly SqlPart[];
  readonly #parentColumns: readonly SqlPart[] | undefined;
  readonly #guardsColumns: boolean;
  readonly #edgings = new WeakMap<Row, Edging>();

  constructor(private readonly options: Options) {
    this.#facts = new TableFacts(options.from);
    this.#unique = [options.unique].flat();
    this.#parentColumns = options.parent && [options.parent.column].flat();
    this.#guardsColumns = options.columns !== undefined && process.env.NODE_ENV !== 'production';
  }

  /** One page for each parent, or the error that fails that parent alone. */
  async pagesOf(
    parents: readonly unknown[],
    page: Page<unknown, unknown>,
    needs: Needs,
    use: Use,
  ): Promise<(RowsOfPage<Row> | Error)[]> {
    const distinct = new Map<string, Key>();
    const ofParents = parents.map((parent) => {
      try {
        const key = this.#keyOf(parent, use.title);
        return key && ensure(distinct, JSON.stringify(key), () => key);
      } catch (error) {
        return error instanceof Error ? error : new Error(String(error));
      }
    });
    const { rows, readerFor } = await this.#prepare(page, use);
    const read = (keys: readonly Key[]) => this.#read(readerFor(keys), keys, needs, use);
    const keys = [...distinct.values()];
    let refused: Map<Key, unknown> | undefined;
    const pages = await read(keys).catch(async (error: unknown) => {
      if (isDataError(error) && this.#parentColumns)
        refused = await this.#refused(rows, this.#parentColumns, keys, use);
      if (!refused?.size) throw this.#explained(error, use);
      return read(keys.filter((key) => !refused?.has(key)));
    });
    return ofParents.map((key) =>
      key instanceof Error ? key : ((refused?.get(key as Key) as Error | undefined) ?? pages(key)),
    );
  }

  /** The row with this `unique` value, if the parent's list has it. */
  async rowOf(id: unknown, parent: unknown, use: Use): Promise<Row | undefined> {
    const { columns, alwaysColumns = [] } = this.options;
    if ((parent ?? undefined) === undefined && this.#parentColumns)
      throw new TypeError(`${use.title} needs "parent", since its list has one.`);
    const key = toKey(id, this.#unique, `${use.title}: the first argument`);
    const parentKey = this.#keyOf(parent, use.title);
    if (key === null || parentKey === null) return undefined;
    const { rows, readerFor } = await this.#prepare(ONE_ROW, use, { columns: this.#unique, key });
    try {
      const wanted = { columns: columns && columnsFor(columns, alwaysColumns, this.#unique, undefined) };
      return (await this.#pages(readerFor([parentKey]), wanted, { ambiguous: new Map() }, use))[0]?.rows[0];
    } catch (error) {
      if (isDataError(error) && (await this.#refused(rows, this.#unique, [key], use)).size > 0)
        return undefined;
      throw this.#explained(error, use);
    }
  }

  edgeOf(row: Row, cursor: string): { node: unknown; cursor: string } {
    return toEdge(row, cursor, this.options.mapRow, this.#edgings.get(row) as Edging);
  }

  #keyOf(parent: unknown, title: string): Key | null {
    const columns = this.#parentColumns;
    return columns ? toKey(this.options.parent?.keyOf(parent), columns, `${title}: "parent.keyOf"`) : [];
  }

  async #prepare(page: Omit<Page<unknown, unknown>, 'args'>, use: Use, matches?: Rows['matches']) {
    const { from, orderBy, isPosition } = this.options;
    const { args, env, title } = use;
    const rows: Rows = {
      from,
      where: await this.#filter(use),
      parents: undefined,
      matches,
      facts: this.#facts,
    };
    const sort = toSort(
      title,
      typeof orderBy === 'function' ? await orderBy(args, env) : orderBy,
      this.#unique,
    );
    const columns = this.#parentColumns;
    const readerFor = (keys: readonly Key[]): PageReader =>
      new PageReader(
        title,
        this.#query(use),
        { ...rows, parents: columns && { columns, keys } },
        sort,
        page,
        (position) => isPosition !== undefined && passes(isPosition, position, args),
      );
    return { rows, readerFor };
  }

  async #filter({ args, env, title }: Use): Promise<SqlPart | undefined> {
    const { where } = this.options;
    const given = [typeof where === 'function' ? await where(args, env) : where].flat().filter(Boolean);
    // A string that a function gives may be a client's.
    const wrong = typeof where === 'function' ? given.find((part) => !isFragment(part)) : undefined;
    if (wrong !== undefined)
      throw new TypeError(
        `${title}: "where" must give an sql fragment or nothing, but gave ${kindOf(wrong)}.`,
      );
    return given.length > 1 ? conjunction(given as SqlPart[]) : (given[0] as SqlPart | undefined);
  }

  /** Gives a function from a parent's key to its page. */
  async #read(
    reader: PageReader,
    keys: readonly Key[],
    needs: Needs,
    use: Use,
  ): Promise<(key: Key | null) => RowsOfPage<Row>> {
    const { columns, alwaysColumns = [], bothPageFlags = false } = this.options;
    const wanted = needs.page &&
      keys.length > 0 && {
        columns: columns && columnsFor(columns, alwaysColumns, this.#unique, needs.fields()),
        hasPreviousPage: bothPageFlags && needs.hasPreviousPage,
        hasNextPage: bothPageFlags && needs.hasNextPage,
      };
    const pages = wanted ? await this.#pages(reader, wanted, needs.edge, use) : [];
    // After the page, since a lone client runs one statement at a time.
    const counts = needs.count && keys.length > 0 ? await reader.counts() : [];

    const indexes = new Map<Key | null, number>(keys.map((key, index) => [key, index]));
    return (key) => {
      const index = indexes.get(key) ?? -1;
      const totalCount = needs.count ? (counts[index] ?? 0) : undefined;
      return { rows: [], ...pages[index], hasMore: false, totalCount };
    };
  }

  async #pages(reader: PageReader, wanted: Wanted, needs: EdgeNeeds | undefined, { title }: Use) {
    const pages = await reader.pages({ ...wanted, guardsColumns: this.#guardsColumns });
    const guard = this.#guardsColumns ? guardOf(this.#unfetched(wanted), title) : undefined;
    const edging = { title, guard, needs };
    for (const row of pages.flatMap((page) => page.rows)) {
      guard?.(row);
      this.#edgings.set(row, edging);
    }
    return pages;
  }

  /** The table's columns, and the map's names for them, that a row will lack. */
  #unfetched({ columns: fetched }: Wanted): string[] {
    const mapped = Object.entries(this.options.columns ?? {}).filter(([, column]) => !Array.isArray(column));
    const names = [...(this.#facts.columnNames ?? []), ...mapped.map(([field]) => field)];
    return names.filter((name) => !fetched?.has(name));
  }

  #refused(
    rows: Rows,
    columns: readonly SqlPart[],
    keys: readonly Key[],
    use: Use,
  ): Promise<Map<Key, unknown>> {
    return refusedKeys(rows, columns, keys, (statement) => run(use.title, this.#query(use), statement));
  }

  #query({ env }: Use): Query {
    return (text, values) => this.options.query(text, values as never[], env);
  }

  #explained(error: unknown, { title }: Use): unknown {
    const { from, columns = {}, alwaysColumns = [], orderBy } = this.options;
    const sorted = Array.isArray(orderBy) ? orderBy.map(({ column }) => column) : [];
    return explained(error, title, [
      from,
      ...this.#unique,
      ...(this.#parentColumns ?? []),
      ...sorted,
      ...alwaysColumns,
      ...Object.values(columns).flat(),
    ]);
  }
}
