import type { MaybePromise } from '../definitions/definitions.js';
import type { BatchResolverEnv } from '../resolvers/batch-resolver.js';
import { type ConnectionOptions, connectionRules } from '../resolvers/connection-resolver.js';
import { aFunction, aName, anObject, checkOptions, isRecord, type Rule } from '../support/validate.js';
import { aPart, aSort, type SortKey, toSort } from './sort.js';
import type { SqlFragment, SqlPart } from './sql.js';

type Chosen<Args, Context, Value> = (args: Args, env: BatchResolverEnv<Context>) => MaybePromise<Value>;
/** What `genre && sql\`…\`` gives where there is nothing to filter by. */
type NoFilter = false | null | undefined | '' | 0;

export interface KeysetOptions<Parent, Row, Args, Context>
  extends Omit<ConnectionOptions<Row, unknown, Args>, 'cursorOf' | 'isPosition'> {
  /** Runs one statement, whose parameters are `$1`, `$2` and so on. */
  query(
    text: string,
    // Drivers each have a type of their own for parameters, and this fits them all.
    values: never[],
    env: BatchResolverEnv<Context>,
  ): MaybePromise<readonly unknown[] | { readonly rows: readonly unknown[] }>;
  /** A table, or a fragment such as a join. */
  from: SqlPart;
  /** Which rows are a parent's. Without it, this is a root connection. A parent whose key is `null` has no rows. */
  parent?: { column: SqlPart; keyOf(parent: Parent): string | number | bigint | boolean | Uint8Array | null };
  where?: SqlPart | Chosen<Args, Context, SqlFragment | NoFilter>;
  orderBy?: readonly SortKey[] | Chosen<Args, Context, readonly SortKey[] | undefined>;
  /** A column that is never NULL and differs between a parent's rows. It ends every sort, ascending. */
  unique: SqlPart;
  /**
   * Each field's column. With it, only the selected ones, `id` and `unique` are fetched. An array names the columns that a
   * field's own resolver reads.
   */
  columns?: Readonly<Record<string, SqlPart | readonly string[]>>;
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
const rules = {
  query: aFunction,
  from: aPart,
  parent: anObject,
  where: orFunction(aPart),
  orderBy: orFunction(aSort),
  unique: aPart,
  columns: {
    expected: 'a record of identifiers, sql fragments or arrays of identifiers',
    test: (value: unknown) => isRecord(value) && Object.values(value).every(isColumns),
  },
  ...connectionRules,
};

export function checkKeysetOptions<Options extends KeysetOptions<never, never, never, never>>(
  options: Options,
): Options {
  const checked = checkOptions(KIND, options, rules, ['query', 'from', 'unique']);
  const { parent, orderBy, unique, cursorOf, isPosition } = checked;
  if (parent)
    checkOptions(`${KIND}, parent`, parent, { column: aPart, keyOf: aFunction }, ['column', 'keyOf']);
  if (typeof orderBy !== 'function') toSort(KIND, orderBy, unique);
  if (cursorOf && !isPosition)
    throw new TypeError(
      `${KIND}: "cursorOf" needs "isPosition", to check its cursors. Most connections need neither.`,
    );
  return checked;
}
