import { checkLoaderOptions } from '../loaders/options.js';
import { aCount, aFunction, check, isThenable, kindOf } from '../support/validate.js';
import {
  type BatchFieldResolver,
  type BatchResolverEnv,
  type BatchResolverOptions,
  inParentOrder,
  type PerParent,
  resolveInBatches,
  resolverRules,
} from './batch-resolver.js';
import { toCursor } from './cursor.js';
import { type ConnectionArgs, type Page, type PageRequest, readPage } from './page.js';

export interface Connection<Row> {
  readonly edges: readonly { readonly node: Row; readonly cursor: string }[];
  readonly pageInfo: {
    readonly hasNextPage: boolean;
    readonly hasPreviousPage: boolean;
    readonly startCursor: string | null;
    readonly endCursor: string | null;
  };
}

export interface ConnectionOptions<Row, Position, Args = ConnectionArgs> extends BatchResolverOptions {
  /** A row's place in the sort order: its sort columns, ending in a unique one. */
  cursorOf(row: Row, args: Args): Position;
  /** Checks a position that a client sent. When it says no, the client gets the error for a malformed cursor. */
  isPosition?(position: unknown): boolean;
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

const KIND = 'connectionResolver';
const rules = {
  cursorOf: aFunction,
  isPosition: aFunction,
  defaultPageSize: aCount,
  maxPageSize: aCount,
  ...resolverRules,
};

/** A resolver for a Relay connection field that gets a page for each of many parents in one call. */
export function connectionResolver<Parent, Row, Position, Args = ConnectionArgs, Context = object>(
  fn: (
    parents: readonly Parent[],
    page: Page<Position, Args>,
    env: BatchResolverEnv<Context>,
  ) => PerParent<Parent, readonly Row[]>,
  options: ConnectionOptions<Row, Position, Args>,
): BatchFieldResolver<Parent, Args, Context, Connection<Row>> {
  check(KIND, 'the first argument', fn, aFunction);
  const {
    cursorOf,
    isPosition,
    maxPageSize = 100,
    defaultPageSize = Math.min(20, maxPageSize),
    ...batching
  } = checkLoaderOptions(KIND, options, rules, ['cursorOf']);
  if (defaultPageSize > maxPageSize) {
    throw new TypeError(
      `${KIND}: "defaultPageSize" is ${defaultPageSize}, so raise "maxPageSize" from ${maxPageSize}.`,
    );
  }

  return resolveInBatches<Parent, Args, Context, Connection<Row>>(
    KIND,
    async (parents, args, env, title) => {
      const request = readPage<Position, Args>(args as Args & ConnectionArgs, {
        defaultPageSize,
        maxPageSize,
        isPosition,
      });
      const cursor = (row: Row): string => {
        try {
          return toCursor(cursorOf(row, args));
        } catch (cause) {
          throw new TypeError(`${title} cannot use what cursorOf gave: ${(cause as Error).message}.`, {
            cause,
          });
        }
      };
      const connect = (rows: unknown): Connection<Row> | Error => {
        if (Array.isArray(rows)) return toConnection(rows, request, cursor);
        if (rows instanceof Error) return rows;
        return new TypeError(
          `${title} must return an array of rows for each parent, but one is ${kindOf(rows)}.`,
        );
      };
      const pages = inParentOrder(await fn(parents.slice(), request.page, env), parents, title, []);
      return pages.map((rows) => (isThenable(rows) ? rows.then(connect) : connect(rows)));
    },
    batching,
  );
}

/** The specification's algorithm: cut to `first`, then to `last`. */
function toConnection<Row>(
  rows: readonly Row[],
  { page, first, last }: PageRequest<unknown, unknown>,
  cursor: (row: Row) => string,
): Connection<Row> {
  let nodes = page.direction === 'forward' ? rows.slice(0, first) : rows.toReversed();
  if (last !== undefined) nodes = nodes.slice(Math.max(0, nodes.length - last));
  const edges = nodes.map((node) => ({ node, cursor: cursor(node) }));
  return {
    edges,
    pageInfo: {
      hasNextPage: first !== undefined && rows.length > first,
      hasPreviousPage: last !== undefined && rows.length > last,
      startCursor: edges[0]?.cursor ?? null,
      endCursor: edges.at(-1)?.cursor ?? null,
    },
  };
}
