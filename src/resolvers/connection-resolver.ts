import { checkLoaderOptions } from '../loaders/options.js';
import { type FieldResult, isFieldResult } from '../support/field-result.js';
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
import { type CursorEncoder, toCursor } from './cursor.js';
import { type ConnectionArgs, type Page, type PageRequest, readPage } from './page.js';

export interface Connection<Row> {
  readonly edges: readonly { readonly node: Row; readonly cursor: string }[];
  readonly pageInfo: {
    readonly hasNextPage: boolean;
    readonly hasPreviousPage: boolean;
    readonly startCursor: string | null;
    readonly endCursor: string | null;
  };
  /** The field's parent and arguments, for resolvers of added fields such as `totalCount`. Not enumerable. */
  readonly parent?: unknown;
  readonly args?: unknown;
}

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

const KIND = 'connectionResolver';
const rules = {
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

/** A resolver for a Relay connection field that gets a page for each of many parents in one call. */
export function connectionResolver<Parent, Row, Position, Args = ConnectionArgs, Context = object>(
  fn: (
    parents: readonly Parent[],
    page: Page<Position, Args>,
    env: BatchResolverEnv<Context>,
  ) => PerParent<Parent, readonly Row[] | FieldResult<readonly Row[] | PromiseLike<readonly Row[]>>>,
  options: ConnectionOptions<Row, Position, Args>,
): BatchFieldResolver<Parent, Args, Context, Connection<Row>> {
  check(KIND, 'the first argument', fn, aFunction);
  const {
    cursorOf,
    isPosition,
    cursorEncoder,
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
            `${title} cannot use what cursorOf gave: ${(cause as Error | undefined)?.message ?? cause}.`,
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
        if (!Array.isArray(rows)) {
          return new TypeError(
            `${title} must return an array of rows for each parent, but one is ${kindOf(rows)}.`,
          );
        }
        try {
          return Object.defineProperties(toConnection(rows, request, cursor), {
            parent: { value: parent },
            args: { value: args },
          });
        } catch (error) {
          return error;
        }
      };
      const pages = inParentOrder(await fn(parents.slice(), request.page, env), parents, title, []);
      return parents.map((parent, index) => connect(pages[index], parent));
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
