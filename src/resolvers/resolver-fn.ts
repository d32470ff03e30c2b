import type { GraphQLResolveInfo } from 'graphql';
import type { MaybePromise } from '../definitions/definitions.js';
import type { FieldResult } from '../support/field-result.js';

/** What a connection has, although its type cannot promise it. */
type Added = 'nodes' | 'totalCount';

/** `T`, with read-only lists, and with field results for their items. */
type Value<T> = T extends readonly (infer Item)[]
  ? readonly Resolved<Item>[]
  : T extends { edges: readonly (infer Edge)[] }
    ? Omit<T, 'edges' | Added> & { readonly edges: readonly Edge[] } & {
        readonly [Name in Added & keyof T]?: Readonly<T[Name]>;
      }
    : T;

type Resolved<T> = Settled<T> | Promise<Settled<T>>;
type Settled<T> = Value<T> | FieldResult<MaybePromise<Value<T>>>;

/**
 * A resolver that may return a `fieldResult` or a connection. With GraphQL Code Generator's
 * `typescript-resolvers`, set `customResolverFn: 'envelop-batch-dispatch#ResolverFn'`.
 */
export type ResolverFn<Result, Parent, Context, Args> = (
  parent: Parent,
  args: Args,
  context: Context,
  info: GraphQLResolveInfo,
) => Resolved<Result>;
