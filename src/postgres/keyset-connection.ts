import { GraphQLError, type GraphQLResolveInfo } from 'graphql';
import { operationOf } from '../definitions/get-loader.js';
import { withEnv } from '../definitions/source.js';
import type { BatchFieldResolver } from '../resolvers/batch-resolver.js';
import type { Connection } from '../resolvers/connection.js';
import { resolveConnections } from '../resolvers/connection-resolver.js';
import { toCursor } from '../resolvers/cursor.js';
import type { ConnectionArgs } from '../resolvers/page.js';
import { lookAhead } from '../selection/look-ahead.js';
import { anObject, checkOptions } from '../support/validate.js';
import { KeysetTable } from './keyset-table.js';
import { needsOf } from './needs.js';
import { checkKeysetOptions, type KeysetOptions, type KeyValue, KIND } from './options.js';
import { type Row as AnyRow, positionsOfRows } from './page-reader.js';

/** The second argument of `edge`. */
export interface EdgeOptions<Parent, Args, Context> {
  context: Context;
  info: GraphQLResolveInfo;
  /** Needed where the list has a `parent`. */
  parent?: Parent;
  /** The list's arguments, where its `where` or `orderBy` reads them. */
  args?: Partial<Args>;
}

/** What `edge` gives. */
export interface KeysetEdge<Node> {
  readonly node: Node;
  readonly cursor: string;
}

/** Inside Pothos's `t.connection`, `Args` is inferred with an index signature of `never`, which no arguments fit. */
type Declared<Args> = {
  [Name in keyof Args as [Args[Name]] extends [never] ? never : Name]: Args[Name];
};

/** What `keysetConnection` returns. */
export interface KeysetResolver<Parent, Node, Args, Context>
  extends BatchFieldResolver<Parent, Args | Declared<Args>, Context, Connection<Node, Parent, Args>> {
  /** The edge of the row with this `unique` value, as the list has it, or `null` if the list lacks it. */
  edge(
    id: KeyValue | readonly KeyValue[],
    options: EdgeOptions<Parent, Args, Context>,
  ): Promise<KeysetEdge<Node> | null>;
}

const edgeRules = {
  context: anObject,
  info: anObject,
  parent: { expected: 'a parent', test: () => true },
  args: anObject,
};

/** A resolver for a Relay connection field on PostgreSQL, whose nodes `mapRow` makes. */
export function keysetConnection<
  Parent = Record<string, unknown>,
  Row = Record<string, unknown>,
  Args = ConnectionArgs & Record<string, unknown>,
  Context = object,
  Node = Row,
>(
  options: KeysetOptions<Parent, Row, Args, Context, Node> & { mapRow(row: Row): Node },
): KeysetResolver<Parent, Node, Args, Context>;
/**
 * A resolver for a Relay connection field that pages the rows of all its parents in one statement on PostgreSQL.
 *
 * @example
 * ```ts
 * import { keysetConnection } from 'envelop-batch-dispatch/postgres';
 *
 * const posts = keysetConnection({
 *   query: (text, values) => pool.query(text, values),
 *   from: 'post',
 *   parent: { column: 'author_id', keyOf: (user: User) => user.id },
 *   orderBy: [{ column: 'created_at', direction: 'desc' }],
 *   unique: 'id',
 * });
 * export const resolvers = { User: { posts } };
 * ```
 */
export function keysetConnection<
  Parent = Record<string, unknown>,
  Row = Record<string, unknown>,
  Args = ConnectionArgs & Record<string, unknown>,
  Context = object,
>(options: KeysetOptions<Parent, Row, Args, Context>): KeysetResolver<Parent, Row, Args, Context>;
export function keysetConnection(
  options: KeysetOptions<unknown, AnyRow, unknown, object, unknown>,
): KeysetResolver<unknown, unknown, unknown, object> {
  const checked = checkKeysetOptions(options);
  const { name, maxBatchSize, timeoutMs, defaultPageSize, maxPageSize, cursorEncoder } = checked;
  const cursorOf = checked.cursorOf ?? ((row: AnyRow): unknown => positionsOfRows.get(row));
  const table = new KeysetTable(checked);

  const resolve = resolveConnections<unknown, AnyRow, unknown, unknown, object, Connection<unknown>>(
    KIND,
    (parents, page, env, title, type) =>
      // A client's mistake is the same for all its parents, so a second try for each operation would be in vain.
      table
        .pagesOf(parents, page, needsOf(env.selection, type), { args: page.args, env, title })
        .catch((error: unknown) => {
          if (error instanceof GraphQLError && error.extensions.code === 'BAD_USER_INPUT')
            return parents.map(() => error);
          throw error;
        }),
    { name, maxBatchSize, timeoutMs, defaultPageSize, maxPageSize, cursorEncoder, cursorOf },
    { position: "a row's sort keys", edgeOf: (row, cursor) => table.edgeOf(row, cursor) },
  );

  async function edge(
    id: unknown,
    given: EdgeOptions<unknown, unknown, object>,
  ): Promise<KeysetEdge<unknown> | null> {
    const title = `The edge of a ${KIND}`;
    const { context, info, parent, args = {} } = checkOptions(title, given, edgeRules, ['context', 'info']);
    const { request } = operationOf(context, title).partition;
    const env = withEnv(
      { selection: lookAhead(info) },
      { context: () => context, signal: request.envSignal },
    );
    const row = await table.rowOf(id, parent, { args, env, title });
    return row === undefined ? null : table.edgeOf(row, toCursor(cursorOf(row, args), cursorEncoder));
  }
  return Object.assign(resolve, { edge });
}
