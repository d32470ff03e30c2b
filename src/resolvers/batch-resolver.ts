import { types } from 'node:util';
import { type GraphQLOutputType, type GraphQLResolveInfo, valueFromASTUntyped } from 'graphql';
import { type Blueprint, setUp } from '../definitions/definition.js';
import type { Many, MaybePromise } from '../definitions/definitions.js';
import { operationOf } from '../definitions/get-loader.js';
import { checkLoaderOptions, type LoaderOptions, loaderRules } from '../definitions/options.js';
import type { LoaderEnv, Source } from '../definitions/source.js';
import { type LookAhead, mergedLookAhead } from '../selection/look-ahead.js';
import type { FieldResult } from '../support/field-result.js';
import type { Loaded } from '../support/promises.js';
import { collected } from '../support/promises.js';
import { aFunction, check, kindOf } from '../support/validate.js';
import { ValueIds } from '../support/value-ids.js';
import { currentCall } from '../tracking/current-call.js';
import { getLocalContext } from '../tracking/field-results.js';
import type { Variables } from '../tracking/field-tracker.js';
import { type Habits, type ParentKey, ParentLoader } from './parent-loader.js';

export interface BatchResolverEnv<Context = object> extends LoaderEnv<Context> {
  /** What is selected below the field, merged over all its aliases and operations. */
  readonly selection: LookAhead;
  /** Each parent's local context, in the parents' order. Optional only so that a test may leave it out. */
  readonly localContexts?: readonly unknown[];
}

export type BatchResolverOptions = Pick<LoaderOptions, 'name' | 'maxBatchSize' | 'timeoutMs'>;

/** One result per parent: in the parents' order, or in a `Map` by parent. An `Error` fails its parent alone. */
export type PerParent<Parent, Value> = MaybePromise<
  Many<MaybePromise<Value> | Error> | ReadonlyMap<Parent, Value | Error>
>;

/** What `batchResolver` and `connectionResolver` return. */
export type BatchFieldResolver<Parent, Args, Context, Value> = (
  parent: Parent,
  args: Args,
  context: Context,
  info: GraphQLResolveInfo,
) => Promise<Value>;

type Unwrapped<Value> = Value extends FieldResult<infer Data> ? Data : Value;

const { name, maxBatchSize, timeoutMs } = loaderRules;
export const resolverRules = { name, maxBatchSize, timeoutMs };

/** A field resolver that gets all the parents of a wave in one call, once for each distinct arguments. */
export function batchResolver<Parent, Value, Args = Record<string, unknown>, Context = object>(
  fn: (parents: readonly Parent[], args: Args, env: BatchResolverEnv<Context>) => PerParent<Parent, Value>,
  options: BatchResolverOptions = {},
): BatchFieldResolver<Parent, Args, Context, Unwrapped<Loaded<Value>>> {
  check('batchResolver', 'the first argument', fn, aFunction);
  return resolveInBatches(
    'batchResolver',
    (parents, args, env) => collected(fn(parents, args, env)),
    checkLoaderOptions('batchResolver', options, resolverRules),
  );
}

export function resolveInBatches<Parent, Args, Context, Value>(
  kind: string,
  fn: (
    parents: Parent[],
    args: Args,
    env: BatchResolverEnv<Context>,
    title: string,
    field: string,
    type: GraphQLOutputType,
  ) => unknown,
  options: BatchResolverOptions,
): BatchFieldResolver<Parent, Args, Context, Value> {
  reportIfMadeInPlace(kind);
  const loaderOptions = { ...options, cache: true, cacheKeyFn: undefined, cacheMap: undefined };
  const habits: Habits = { readsLocalContexts: false };
  const blueprintFor = (
    field: string,
    type: GraphQLOutputType,
    args: Args,
    onEmpty: (loader: ParentLoader) => void,
  ): Blueprint => ({
    kind,
    fallbackName: field,
    identity: field,
    options: loaderOptions,
    source: {
      fetch: (calls, batch) =>
        fn(
          parentsOf(calls) as Parent[],
          args,
          batch.asEnv(new Env(calls as ParentKey[], habits)),
          batch.title,
          field,
          type,
        ),
      arrange: valuePerParent,
    },
    create: (setup) => new ParentLoader(setup, habits, onEmpty),
  });
  const createTable = () => ({ ids: new ValueIds(), loaders: new Map<string, ParentLoader>() });

  function resolve(
    field: string,
    parent: unknown,
    args: Args,
    context: unknown,
    info: GraphQLResolveInfo,
  ): Promise<unknown> {
    const { partition, fields } = operationOf(context, `The ${kind} of ${field}`);
    const { ids, loaders } = partition.keep(habits, createTable);
    let written: unknown;
    const key = `${field} ${ids.of(args, () => {
      written ??= writtenArguments(info, fields?.variables);
      return written;
    })}`;
    let loader = loaders.get(key);
    if (loader === undefined) {
      const blueprint = blueprintFor(
        field,
        info.returnType,
        args,
        (emptied) => loaders.get(key) === emptied && loaders.delete(key),
      );
      loader = blueprint.create(setUp(blueprint, partition, field)) as ParentLoader;
      loaders.set(key, loader);
    }
    return loader.loadFor(parent, getLocalContext(info), info, (value) =>
      fields === undefined ? value : fields.complete(value, info, true),
    );
  }

  return (parent, args, context, info) => {
    if (info !== undefined)
      return resolve(
        `${info.parentType.name}.${info.fieldName}`,
        parent,
        args,
        context,
        info,
      ) as Promise<Value>;
    // Apollo Federation calls `__resolveReference` without arguments.
    const type = (parent as { __typename?: string }).__typename;
    return resolve(
      `${type}.__resolveReference`,
      parent,
      {} as Args,
      args,
      context as GraphQLResolveInfo,
    ) as Promise<Value>;
  };
}

function reportIfMadeInPlace(kind: string): void {
  const site = currentCall()?.site;
  if (site?.field === undefined) return;
  for (const observer of site.coordinator.observers ?? [])
    observer.onMadeInPlace?.({ kind, field: site.field, identity: kind, scope: undefined });
}

class Env {
  readonly selection: LookAhead;
  readonly #calls: readonly ParentKey[];
  readonly #habits: Habits;
  #localContexts: unknown[] | undefined;

  constructor(calls: readonly ParentKey[], habits: Habits) {
    this.selection = mergedLookAhead(() => calls.flatMap(({ infos }) => infos));
    this.#calls = calls;
    this.#habits = habits;
  }

  get localContexts(): readonly unknown[] {
    this.#habits.readsLocalContexts = true;
    this.#localContexts ??= this.#calls.map((call) => call.localContext);
    return this.#localContexts;
  }
}

/** A field's arguments as the client wrote them, before any scalar has parsed them. */
function writtenArguments({ fieldNodes, operation }: GraphQLResolveInfo, given: Variables): object {
  const variables: Record<string, unknown> = Object.create(given ?? null);
  for (const {
    variable: { name },
    defaultValue,
  } of operation.variableDefinitions ?? []) {
    if (defaultValue && variables[name.value] === undefined)
      variables[name.value] = valueFromASTUntyped(defaultValue);
  }
  return Object.fromEntries(
    (fieldNodes[0]?.arguments ?? []).map(({ name, value }) => [
      name.value,
      valueFromASTUntyped(value, variables),
    ]),
  );
}

const parentsOf = (calls: readonly unknown[]): unknown[] => calls.map((call) => (call as ParentKey).parent);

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
