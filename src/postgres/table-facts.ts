import { describePart, type Parameters, type SqlPart } from './sql.js';

/** Sort keys can be made from arguments. Past this many, what is known of them is forgotten. */
const MOST_COLUMNS = 1000;

/** What is asked of the database along with a statement, as SQL for one column of JSON text. */
export interface Question {
  readonly asksNames: boolean;
  write(writer: Parameters): string;
  /** Takes the answer. Says whether the statement compared values in the wrong way, and must be made again. */
  learn(json: unknown): boolean;
}

const idOf = (column: SqlPart): string => describePart(column)[0];

/** What one connection has learnt about its table. It is asked along with the first statements, so costs none. */
export class TableFacts {
  /** All columns of `from`. Present once they have been asked for, and empty if they may not be. */
  columnNames: readonly string[] | undefined = undefined;
  /** By column: the schema of its type's operators, if that is not on the search path. */
  readonly #operatorSchemas = new Map<string, string | null>();

  constructor(private readonly from: SqlPart) {}

  /**
   * An operator for a column. `ORDER BY` uses the type's own order wherever the type is, but `>` is looked for on the
   * search path. For a `citext` in another schema it would find that of `text`, and pages would skip rows.
   */
  operator(column: SqlPart, symbol: string): string {
    const schema = this.#operatorSchemas.get(idOf(column));
    return schema ? `OPERATOR(${schema}.${symbol})` : symbol;
  }

  /** Nothing, if all is known. */
  question(compared: readonly SqlPart[], wantsNames: boolean): Question | undefined {
    const columns = compared.filter((column) => !this.#operatorSchemas.has(idOf(column)));
    const asksNames = wantsNames && this.columnNames === undefined;
    if (columns.length === 0 && !asksNames) return undefined;
    return {
      asksNames,
      write: (writer) => {
        const from = writer.write(this.from);
        const schemas = columns.map((column) => hiddenOperatorSchema(writer.expression(column), from));
        return `json_build_array(${[asksNames ? columnNames(from, writer) : 'NULL', ...schemas].join(', ')})::text`;
      },
      learn: (json) => {
        if (typeof json !== 'string') return false;
        const [names, ...schemas] = JSON.parse(json) as [string[] | null, ...(string | null)[]];
        if (asksNames) this.columnNames = names ?? [];
        if (this.#operatorSchemas.size > MOST_COLUMNS) this.#operatorSchemas.clear();
        for (const [index, column] of columns.entries())
          this.#operatorSchemas.set(idOf(column), schemas[index] ?? null);
        return schemas.some((schema) => schema !== null);
      },
    };
  }
}

/** `COALESCE` gives a domain's base type. */
function hiddenOperatorSchema(column: string, from: string): string {
  const type = `pg_typeof(COALESCE((SELECT ${column} FROM ${from} LIMIT 0), NULL))`;
  return (
    `(SELECT oprnamespace::regnamespace::text FROM pg_operator WHERE oprname = '>' AND oprleft = (SELECT ${type}) ` +
    'AND oprright = oprleft AND NOT pg_operator_is_visible(oid) LIMIT 1)'
  );
}

const TABLE_NAME = /^\s*(?:(?:\w+|"[^"]+")\.)?(?:\w+|"[^"]+")\s*$/;

/** The catalogue also answers a role that may read only some columns. */
const columnNames = (from: string, writer: Parameters): string =>
  TABLE_NAME.test(from)
    ? `(SELECT json_agg(attname) FROM pg_attribute WHERE attrelid = to_regclass(${writer.add(from.trim())}::text) ` +
      'AND attnum > 0 AND NOT attisdropped)'
    : columnNamesOfJoin(from);

/** The keys of a row of NULLs, which an outer join makes without reading the table. */
const columnNamesOfJoin = (from: string): string =>
  '(SELECT json_agg(keysetname) FROM (SELECT keysetall.* FROM (SELECT) keysetone ' +
  `LEFT JOIN (SELECT * FROM ${from} LIMIT 0) keysetall ON true) keysetnulls, json_object_keys(to_json(keysetnulls)) keysetname)`;
