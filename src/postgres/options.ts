import type { MaybePromise } from '../definitions/definitions.js';
import type { BatchResolverEnv } from '../resolvers/batch-resolver.js';
import { type ConnectionOptions, connectionRules } from '../resolvers/connection-resolver.js';
import type { ConnectionArgs } from '../resolvers/page.js';
import {
  aBoolean,
  aFunction,
  aName,
  anObject,
  checkOptions,
  isRecord,
  type Rule,
} from '../support/validate.js';
import { aPart, aSort, type SortKey, toSort } from './sort.js';
import type { SqlCondition, SqlPart } from './sql.js';

type Chosen<Args, Context, Value> = (args: Args, env: BatchResolverEnv<Context>) => MaybePromise<Value>;

/** The value of one column of a key. */
export type KeyValue = string | number | bigint | boolean | Uint8Array | null;

/** The options of `keysetConnection`. */
export interface KeysetOptions<
  Parent = Record<string, unknown>,
  Row = Record<string, unknown>,
  Args = ConnectionArgs & Record<string, unknown>,
  Context = object,
  Node = Row,
> extends Omit<ConnectionOptions<Row, unknown, Args>, 'cursorOf' | 'isPosition'> {
  /** Runs one statement, whose parameters are `$1`, `$2` and so on. */
  query(
    text: string,
    // Drivers each have a type of their own for parameters, and this fits them all.
    values: never[],
    env: BatchResolverEnv<Context>,
  ): MaybePromise<readonly unknown[] | { readonly rows: readonly unknown[] }>;
  /** A table, or a fragment such as a join. */
  from: SqlPart;
  /**
   * Which rows are a parent's. Without it, this is a root connection. For a list of columns, `keyOf` gives a list. A
   * parent whose key is `null` has no rows.
   */
  parent?: { column: SqlPart | readonly SqlPart[]; keyOf(parent: Parent): KeyValue | readonly KeyValue[] };
  /** A list's conditions are joined with `AND`, and falsy ones are left out. */
  where?:
    | SqlPart
    | readonly (SqlPart | SqlCondition)[]
    | Chosen<Args, Context, SqlCondition | readonly SqlCondition[]>;
  orderBy?: readonly SortKey[] | Chosen<Args, Context, readonly SortKey[] | undefined>;
  /** A column, or several, that is never NULL and differs between a parent's rows. It ends every sort, ascending. */
  unique: SqlPart | readonly SqlPart[];
  /**
   * The column of each field of the node or the edge. With it, only the selected ones, `id` and `unique` are fetched.
   * An array names the columns that a field's own resolver, or `__resolveType`, reads.
   */
  columns?: Readonly<Record<string, SqlPart | readonly string[]>>;
  /** Columns, or keys of `columns`, that are fetched whatever is selected. */
  alwaysColumns?: readonly string[];
  /** Makes the node. Cursors still come from the row. */
  mapRow?(row: Row): Node;
  /**
   * Also answers `hasPreviousPage` under `after`, and `hasNextPage` under `before`, where they are selected.
   * @default false
   */
  bothPageFlags?: boolean;
  /** Lets cursors of an earlier `connectionResolver` in, if their position is the sort's keys and this says yes. */
  isPosition?(position: unknown, args: Args): boolean;
  /** Goes on writing such cursors. It needs `isPosition`. */
  cursorOf?(row: Row, args: Args): unknown;
}

export const KIND = 'keysetConnection';

const orFunction = ({ expected, test }: Rule): Rule => ({
  expected: `${expected}, or a function of the arguments`,
  test: (value) => test(value) || aFunction.test(value),
});
const isColumns = (value: unknown): boolean =>
  Array.isArray(value) ? value.every(aName.test) : aPart.test(value);
const aKey: Rule = {
  expected: `${aPart.expected}, or a list of them`,
  test: (value) => aPart.test(value) || (Array.isArray(value) && value.length > 0 && value.every(aPart.test)),
};
const aFilter: Rule = {
  expected: aKey.expected,
  test: (value) =>
    aPart.test(value) || (Array.isArray(value) && value.every((part) => !part || aPart.test(part))),
};
const rules = {
  query: aFunction,
  from: aPart,
  parent: anObject,
  where: orFunction(aFilter),
  orderBy: orFunction(aSort),
  unique: aKey,
  alwaysColumns: {
    expected: 'an array of identifiers',
    test: (value: unknown) => Array.isArray(value) && isColumns(value),
  },
  mapRow: aFunction,
  bothPageFlags: aBoolean,
  columns: {
    expected: 'a record of identifiers, sql fragments or arrays of identifiers',
    test: (value: unknown) => isRecord(value) && Object.values(value).every(isColumns),
  },
  ...connectionRules,
};

export function checkKeysetOptions<Options extends KeysetOptions<never, never, never, never, unknown>>(
  options: Options,
): Options {
  const checked = checkOptions(KIND, options, rules, ['query', 'from', 'unique']);
  const { parent, orderBy, unique, cursorOf, isPosition } = checked;
  if (parent)
    checkOptions(`${KIND}, parent`, parent, { column: aKey, keyOf: aFunction }, ['column', 'keyOf']);
  if (typeof orderBy !== 'function') toSort(KIND, orderBy, [unique].flat());
  if (cursorOf && !isPosition)
    throw new TypeError(
      `${KIND}: "cursorOf" needs "isPosition", to check its cursors. Most connections need neither.`,
    );
  return checked;
}
