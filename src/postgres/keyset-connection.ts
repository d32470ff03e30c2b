import { GraphQLError } from 'graphql';
import type { BatchFieldResolver, BatchResolverEnv } from '../resolvers/batch-resolver.js';
import type { Connection, RowsOfPage } from '../resolvers/connection.js';
import { resolveConnections } from '../resolvers/connection-resolver.js';
import { type ConnectionArgs, type Page, passes } from '../resolvers/page.js';
import { kindOf } from '../support/validate.js';
import { selectedColumns } from './columns.js';
import { checkKeysetOptions, type KeysetOptions, KIND } from './options.js';
import { PageReader, positionsOfRows } from './page-reader.js';
import { textOf } from './position.js';
import { toSort } from './sort.js';
import { isFragment, type SqlPart } from './sql.js';

const NEED_NO_PAGE = ['totalCount', '__typename'];

/** A resolver for a Relay connection field that pages the rows of all its parents in one statement on PostgreSQL. */
export function keysetConnection<
  Parent = Record<string, unknown>,
  Row = Record<string, unknown>,
  Args = ConnectionArgs & Record<string, unknown>,
  Context = object,
>(
  options: KeysetOptions<Parent, Row, Args, Context>,
): BatchFieldResolver<Parent, Args, Context, Connection<Row, Parent, Args>> {
  const { query, from, parent, where, orderBy, unique, columns, isPosition, cursorOf, ...paging } =
    checkKeysetOptions(options);
  type Env = BatchResolverEnv<Context>;

  /** A parent's key as text, `null` if it has none, or the error that fails it alone. */
  function keyOf(one: Parent, title: string): string | null | Error {
    try {
      const key = parent === undefined ? 'root' : parent.keyOf(one);
      if (key === null) return null;
      return (
        textOf(key) ??
        new TypeError(
          `${title}: "parent.keyOf" must give a string, a number, bytes or null, but gave ${kindOf(key)}.`,
        )
      );
    } catch (error) {
      return error instanceof Error ? error : new Error(String(error));
    }
  }

  async function filterFor(args: Args, env: Env, title: string): Promise<SqlPart | undefined> {
    if (typeof where !== 'function') return where;
    const filter = (await where(args, env)) || undefined;
    if (filter === undefined || isFragment(filter)) return filter;
    throw new TypeError(
      `${title}: "where" must give an sql fragment or nothing, but gave ${kindOf(filter)}.`,
    );
  }

  async function fetch(parents: readonly Parent[], page: Page<unknown, Args>, env: Env, title: string) {
    const { args } = page;
    const ofParents = parents.map((one) => keyOf(one, title));
    const keys = [...new Set(ofParents.filter((key) => typeof key === 'string'))];
    const reader = new PageReader(
      title,
      (text, values) => query(text, values as never[], env),
      { from, where: await filterFor(args, env, title), parents: parent && { column: parent.column, keys } },
      toSort(title, typeof orderBy === 'function' ? await orderBy(args, env) : orderBy, unique),
      page,
      (position) => isPosition !== undefined && passes(isPosition, position, args),
    );

    const { fieldNames } = env.selection;
    // Without a selection, a resolver of the app's has called this one, and will read the rows itself.
    const needsPages = fieldNames.length === 0 || fieldNames.some((name) => !NEED_NO_PAGE.includes(name));
    const needsCounts = fieldNames.includes('totalCount');
    const [pages, counts] = await Promise.all([
      needsPages && keys.length > 0
        ? reader.pages(columns && selectedColumns(columns, unique, env.selection))
        : [],
      needsCounts && keys.length > 0 ? reader.counts() : [],
    ]);

    const indexes = new Map<string | null, number>(keys.map((key, index) => [key, index]));
    return ofParents.map((key): RowsOfPage<unknown> | Error => {
      if (key instanceof Error) return key;
      const index = indexes.get(key) ?? -1;
      return {
        rows: pages[index] ?? [],
        hasMore: false,
        totalCount: needsCounts ? (counts[index] ?? 0) : undefined,
      };
    });
  }

  return resolveConnections(
    KIND,
    (parents, page, env, title) =>
      // A client's mistake is the same for all its parents, so a second try for each operation would be in vain.
      fetch(parents, page, env, title).catch((error: unknown) => {
        if (error instanceof GraphQLError && error.extensions.code === 'BAD_USER_INPUT')
          return parents.map(() => error);
        throw error;
      }),
    { ...paging, cursorOf: cursorOf ?? ((row) => positionsOfRows.get(row as object)) },
  );
}
