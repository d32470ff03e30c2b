import type { PageRequest } from './page.js';

interface Edges<Row> {
  readonly edges: readonly { readonly node: Row; readonly cursor: string }[];
  readonly pageInfo: {
    readonly hasNextPage: boolean;
    readonly hasPreviousPage: boolean;
    readonly startCursor: string | null;
    readonly endCursor: string | null;
  };
  /** Present if the source has counted. */
  readonly totalCount?: number;
}

/** None of these is enumerable. */
interface Details<Row, Parent, Args> {
  readonly nodes: readonly Row[];
  /** The field's parent and arguments, for the resolvers of fields that you add. */
  readonly parent: Parent;
  readonly args: Args;
  /** `Type.field`, since several fields can share a connection type. */
  readonly field: string;
}

/** Without a `Parent`, the details are optional, so that an object literal may stand in for a connection. */
export type Connection<Row, Parent = unknown, Args = unknown> = Edges<Row> &
  (unknown extends Parent ? Partial<Details<Row, Parent, Args>> : Details<Row, Parent, Args>);

/** One parent's rows, from a source that knows by itself whether more follow in the page's direction. */
export interface RowsOfPage<Row> {
  readonly rows: readonly Row[];
  readonly hasMore: boolean;
  readonly totalCount?: number | undefined;
  /** Under `after`: whether rows lie at or before that position. */
  readonly hasPreviousPage?: boolean | undefined;
  /** Under `before`: whether rows lie at or after that position. */
  readonly hasNextPage?: boolean | undefined;
}

/** The specification's algorithm: cut to `first`, then to `last`. */
export function toConnection<Row>(
  { rows, hasMore, totalCount, hasPreviousPage, hasNextPage }: RowsOfPage<Row>,
  { page, first, last }: PageRequest<unknown, unknown>,
  edgeOf: (row: Row) => { node: unknown; cursor: string },
  { parent, args, field }: Omit<Details<Row, unknown, unknown>, 'nodes'>,
): Connection<unknown> {
  const isForward = page.direction === 'forward';
  let kept = isForward ? rows.slice(0, first) : rows.toReversed();
  if (last !== undefined) kept = kept.slice(Math.max(0, kept.length - last));
  const edges = kept.map(edgeOf);
  const connection = {
    edges,
    pageInfo: {
      hasNextPage:
        (first !== undefined && rows.length > first) ||
        (isForward && hasMore) ||
        (page.before !== undefined && hasNextPage === true),
      hasPreviousPage:
        (last !== undefined && rows.length > last) ||
        (!isForward && hasMore) ||
        (page.after !== undefined && hasPreviousPage === true),
      startCursor: edges[0]?.cursor ?? null,
      endCursor: edges.at(-1)?.cursor ?? null,
    },
    ...(totalCount !== undefined && { totalCount }),
  };
  return Object.defineProperties(connection, {
    nodes: { value: edges.map(({ node }) => node), writable: true },
    parent: { value: parent },
    args: { value: args },
    field: { value: field },
  });
}
