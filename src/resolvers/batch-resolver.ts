import { types } from 'node:util';
import type { GraphQLResolveInfo } from 'graphql';
import { type Blueprint, setUp } from '../loaders/definition.js';
import type { MaybePromise } from '../loaders/definitions.js';
import { operationOf } from '../loaders/get-loader.js';
import { keyText } from '../loaders/keys.js';
import { Loader } from '../loaders/loader.js';
import { checkLoaderOptions, type LoaderOptions, loaderRules } from '../loaders/options.js';
import type { LoaderSetup } from '../loaders/setup.js';
import type { LoaderEnv, Source } from '../loaders/source.js';
import { type LookAhead, mergedLookAhead } from '../selection/look-ahead.js';
import type { FieldResult } from '../support/field-result.js';
import { aFunction, check, kindOf } from '../support/validate.js';

export interface BatchResolverEnv<Context = object> extends LoaderEnv<Context> {
  /** What is selected below the field, merged over all its aliases and operations. */
  readonly selection: LookAhead;
}

export type BatchResolverOptions = Pick<LoaderOptions, 'name' | 'maxBatchSize' | 'timeoutMs'>;

/** One result per parent: in the parents' order, or in a `Map` by parent. An `Error` fails its parent alone. */
export type PerParent<Parent, Value> = MaybePromise<
  readonly (MaybePromise<Value> | Error)[] | ReadonlyMap<Parent, Value | Error>
>;

/** What `batchResolver` and `connectionResolver` return. */
export type BatchFieldResolver<Parent, Args, Context, Value> = (
  parent: Parent,
  args: Args,
  context: Context,
  info: GraphQLResolveInfo,
) => Promise<Value>;

type Unwrapped<Value> = Value extends FieldResult<infer Data> ? Data : Value;

/** One parent in one batch, with every call of the field that it serves. */
interface Call {
  readonly parent: unknown;
  readonly infos: GraphQLResolveInfo[];
}

/** A parent joins a batch that is still queued, and is never served from one that has left. */
class ParentLoader extends Loader {
  readonly #queued: Map<unknown, Call>;

  constructor(setup: LoaderSetup) {
    const queued = new Map<unknown, Call>();
    const fetch: Source['fetch'] = (calls, batch) => {
      for (const call of calls as Call[]) {
        if (queued.get(call.parent) === call) queued.delete(call.parent);
        this.clear(call);
      }
      return setup.source.fetch(calls, batch);
    };
    super({ ...setup, byIdentity: true, source: { ...setup.source, fetch } });
    this.#queued = queued;
  }

  loadFor(parent: unknown, info: GraphQLResolveInfo, finish: (value: unknown) => unknown): Promise<unknown> {
    const call = this.#queued.get(parent) ?? { parent, infos: [] };
    this.#queued.set(parent, call);
    call.infos.push(info);
    return this.loadFields(call, undefined, finish);
  }
}

const { name, maxBatchSize, timeoutMs } = loaderRules;
export const resolverRules = { name, maxBatchSize, timeoutMs };

/** A field resolver that gets all the parents of a wave in one call, once for each distinct arguments. */
export function batchResolver<Parent, Value, Args = Record<string, unknown>, Context = object>(
  fn: (parents: readonly Parent[], args: Args, env: BatchResolverEnv<Context>) => PerParent<Parent, Value>,
  options: BatchResolverOptions = {},
): BatchFieldResolver<Parent, Args, Context, Unwrapped<Exclude<Value, Error>>> {
  check('batchResolver', 'the first argument', fn, aFunction);
  return resolveInBatches(
    'batchResolver',
    (parents, args, env) => fn(parents, args, env),
    checkLoaderOptions('batchResolver', options, resolverRules),
  );
}

export function resolveInBatches<Parent, Args, Context, Value>(
  kind: string,
  fn: (parents: Parent[], args: Args, env: BatchResolverEnv<Context>, title: string) => unknown,
  options: BatchResolverOptions,
): BatchFieldResolver<Parent, Args, Context, Value> {
  const blueprintFor = (field: string, args: Args): Blueprint => ({
    kind,
    fallbackName: field,
    identity: field,
    options: { ...options, cache: true, cacheKeyFn: undefined },
    source: {
      fetch: (calls, { env, title }) =>
        fn(
          parentsOf(calls) as Parent[],
          args,
          {
            ...(env as LoaderEnv<Context>),
            selection: mergedLookAhead((calls as Call[]).flatMap(({ infos }) => infos)),
          },
          title,
        ),
      arrange: valuePerParent,
    },
    create: (setup) => new ParentLoader(setup),
  });

  const resolver: BatchFieldResolver<Parent, Args, Context, Value> = (parent, args, context, info) => {
    const field = `${info.parentType.name}.${info.fieldName}`;
    const operation = operationOf(context, `The ${kind} of ${field}`);
    const { scope } = operation;
    const loaders = scope.table<ParentLoader>(resolver);
    const key = field + keyText(args, 'exact', `The ${kind} of ${field}, keyed by its arguments,`);
    let loader = loaders.get(key);
    if (loader === undefined) {
      const blueprint = blueprintFor(field, args);
      loader = blueprint.create(setUp(blueprint, scope)) as ParentLoader;
      loaders.set(key, loader);
    }
    return loader.loadFor(parent, info, (value) => operation.complete(value, info, true)) as Promise<Value>;
  };
  return resolver;
}

const parentsOf = (calls: readonly unknown[]): unknown[] => calls.map((call) => (call as Call).parent);

const valuePerParent: Source['arrange'] = (result, calls, { title }) =>
  inParentOrder(result, parentsOf(calls), title, null);

export function inParentOrder(
  result: unknown,
  parents: readonly unknown[],
  title: string,
  missing: unknown,
): unknown[] {
  if (types.isMap(result)) {
    if (result.size === 0 || parents.some((parent) => result.has(parent))) {
      return parents.map((parent) => result.get(parent) ?? missing);
    }
    throw new TypeError(
      `${title} returned a Map with none of its parents as a key. Use the parent objects, not ids.`,
    );
  }
  if (Array.isArray(result) && result.length === parents.length) return result;
  throw new TypeError(
    `${title} must return an array of ${parents.length}, one value per parent in order, or a Map by parent, ` +
      `but returned ${kindOf(result)}.`,
  );
}
