import type { GraphQLOutputType } from 'graphql';
import { checkLoaderOptions } from '../definitions/options.js';
import { type FieldResult, isFieldResult } from '../support/field-result.js';
import { collected } from '../support/promises.js';
import { aCount, aFunction, check, isRecord, isThenable, kindOf } from '../support/validate.js';
import {
  type BatchFieldResolver,
  type BatchResolverEnv,
  type BatchResolverOptions,
  inParentOrder,
  type PerParent,
  resolveInBatches,
  resolverRules,
} from './batch-resolver.js';
import { type Connection, type RowsOfPage, toConnection } from './connection.js';
import { type CursorEncoder, toCursor } from './cursor.js';
import { type ConnectionArgs, type Page, type PageRequest, readPage } from './page.js';

export interface ConnectionOptions<Row, Position, Args = ConnectionArgs> extends BatchResolverOptions {
  /** A row's place in the sort order: its sort columns, ending in a unique one. */
  cursorOf(row: Row, args: Args): Position;
  /** Checks a position that a client sent. When it says no or throws, the client gets the error for a malformed cursor. */
  isPosition?(position: unknown, args: Args): boolean;
  /** Signs or encrypts cursors. When `decode` throws, the client gets the error for a malformed cursor. */
  cursorEncoder?: CursorEncoder;
  /**
   * The page size when the client gives neither `first` nor `last`.
   * @default 20, or `maxPageSize` if that is less
   */
  defaultPageSize?: number;
  /**
   * The largest `first` or `last` that a client may ask for.
   * @default 100
   */
  maxPageSize?: number;
}

export const connectionRules = {
  cursorOf: aFunction,
  isPosition: aFunction,
  cursorEncoder: {
    expected: 'an object with the functions encode and decode',
    test: (value: unknown) => isRecord(value) && aFunction.test(value.encode) && aFunction.test(value.decode),
  },
  defaultPageSize: aCount,
  maxPageSize: aCount,
  ...resolverRules,
};

type ParentsRows<Row> = readonly Row[] | RowsOfPage<Row>;

/** A resolver for a Relay connection field that gets a page for each of many parents in one call. */
export function connectionResolver<Parent, Row, Position, Args = ConnectionArgs, Context = object>(
  fn: (
    parents: readonly Parent[],
    page: Page<Position, Args>,
    env: BatchResolverEnv<Context>,
  ) => PerParent<Parent, ParentsRows<Row> | FieldResult<ParentsRows<Row> | PromiseLike<ParentsRows<Row>>>>,
  options: ConnectionOptions<Row, Position, Args>,
): BatchFieldResolver<Parent, Args, Context, Connection<Row>> {
  const kind = 'connectionResolver';
  check(kind, 'the first argument', fn, aFunction);
  return resolveConnections(kind, (parents, page, env) => fn(parents, page, env), options, {
    position: 'what cursorOf gave',
    edgeOf: (node, cursor) => ({ node, cursor }),
  });
}

/** How one kind of connection makes its edges. */
interface Edging<Row> {
  /** What a position is, for error messages. */
  readonly position: string;
  edgeOf(row: Row, cursor: string): { node: unknown; cursor: string };
}

export function resolveConnections<Parent, Row, Position, Args, Context, Result>(
  kind: string,
  fn: (
    parents: Parent[],
    page: Page<Position, Args>,
    env: BatchResolverEnv<Context>,
    title: string,
    type: GraphQLOutputType,
  ) => unknown,
  options: ConnectionOptions<Row, Position, Args>,
  { position, edgeOf }: Edging<Row>,
): BatchFieldResolver<Parent, Args, Context, Result> {
  const {
    cursorOf,
    isPosition,
    cursorEncoder,
    maxPageSize = 100,
    defaultPageSize = Math.min(20, maxPageSize),
    ...batching
  } = checkLoaderOptions(kind, options, connectionRules, ['cursorOf']);
  if (defaultPageSize > maxPageSize) {
    throw new TypeError(
      `${kind}: "defaultPageSize" is ${defaultPageSize}, so raise "maxPageSize" from ${maxPageSize}.`,
    );
  }

  return resolveInBatches<Parent, Args, Context, Result>(
    kind,
    async (parents, args, env, title, field, type) => {
      let request: PageRequest<Position, Args>;
      try {
        request = readPage(args as Args & ConnectionArgs, {
          defaultPageSize,
          maxPageSize,
          isPosition,
          cursorEncoder,
        });
      } catch (error) {
        return parents.map(() => error);
      }
      const cursor = (row: Row): string => {
        try {
          return toCursor(cursorOf(row, args), cursorEncoder);
        } catch (cause) {
          throw new TypeError(
            `${title} cannot use ${position}: ${(cause as Error | undefined)?.message ?? cause}.`,
            {
              cause,
            },
          );
        }
      };
      const connect = (rows: unknown, parent: Parent): unknown => {
        if (rows instanceof Error) return rows;
        if (isThenable(rows)) return Promise.resolve(rows).then((arrived) => connect(arrived, parent));
        if (isRecord(rows) && isFieldResult(rows))
          return { ...rows, data: rows.data === null ? null : connect(rows.data, parent) };
        const given = Array.isArray(rows) ? { rows, hasMore: false } : rows;
        if (!isRowsOfPage<Row>(given)) {
          const expected = isRecord(rows) ? 'an array of rows, or { rows, hasMore },' : 'an array of rows';
          return new TypeError(
            `${title} must return ${expected} for each parent, but one is ${kindOf(rows)}.`,
          );
        }
        try {
          return toConnection(given, request, (row) => edgeOf(row, cursor(row)), { parent, args, field });
        } catch (error) {
          return error;
        }
      };
      const result = await collected(fn(parents.slice(), request.page, env, title, type));
      const pages = inParentOrder(result, parents, title, []);
      return parents.map((parent, index) => connect(pages[index], parent));
    },
    batching,
  );
}

const isRowsOfPage = <Row>(value: unknown): value is RowsOfPage<Row> =>
  isRecord(value) && Array.isArray(value.rows) && typeof value.hasMore === 'boolean';
