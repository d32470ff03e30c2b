import DataLoader from 'dataloader';
import { requireClass, watchClassOf } from '../adoption/adopt.js';
import { type Blueprint, blueprintOf, type LoaderDefinition } from '../definitions/definition.js';
import { checkLoaderOptions, type LoaderDefaults, loaderRules } from '../definitions/options.js';
import type { Observer } from '../dispatch/observer.js';
import { criticalPath } from '../dispatch/strategies/critical-path.js';
import { levelDispatched } from '../dispatch/strategies/level-dispatched.js';
import { syncExhaustion } from '../dispatch/strategies/sync-exhaustion.js';
import { Lending } from '../lending/lending.js';
import { type BatchEvent, eventObserver } from '../observability/events.js';
import {
  aBoolean,
  aFunction,
  aName,
  anObject,
  aWait,
  checkOptions,
  isRecord,
  kindOf,
  oneOf,
  type Rule,
} from '../support/validate.js';
import { Knowledge } from '../tracking/knowledge.js';
import type { RequestSettings } from '../tracking/request.js';
import { type LoadersFor, loadersOption, takesContext } from './loaders-option.js';
import { StepAside } from './step-aside.js';

const strategies = {
  SYNC_EXHAUSTION: syncExhaustion,
  LEVEL_DISPATCHED: levelDispatched,
  CRITICAL_PATH: criticalPath,
};

export type StrategyName = keyof typeof strategies;

export type Loaders<Context = never> =
  Readonly<Record<string, LoaderDefinition>> | ((context: Context) => object);

type Instances<Members> = {
  [Name in keyof Members]: Members[Name] extends LoaderDefinition<infer Instance> ? Instance : Members[Name];
};

/** What the `loaders` option adds to the context. */
export interface LoaderContext<L extends Loaders> {
  loaders: Instances<L extends (context: never) => infer Members ? Members : L>;
}

/** What Yoga gives a context factory. Annotate the factory's parameter to see more. */
export interface InitialContext {
  readonly request: Request;
  readonly params: {
    readonly query?: string;
    readonly operationName?: string;
    readonly variables?: Record<string, unknown>;
    readonly extensions?: Record<string, unknown>;
  };
}

export interface BatchDispatchOptions<
  Context = object,
  Members extends object = object,
  Initial = InitialContext,
> {
  /**
   * When batches leave. `'CRITICAL_PATH'` holds one while that should cost the response no time, and suits most servers.
   * @default 'SYNC_EXHAUSTION'
   */
  strategy?: StrategyName;
  /**
   * A record of definitions, or a function that makes plain DataLoaders. It appears as `context.loaders`.
   * Without it, `context.loaders` is left alone.
   */
  loaders?: Loaders<Context>;
  /**
   * The longest that a batch is held. After that it goes, and what it waited for holds nothing again.
   * @default 50
   */
  maxWaitMs?: number;
  /**
   * Operations of a request share loaders only when their keys are equal.
   * @default all share
   */
  partitionBy?: (context: Context) => unknown;
  /** The options that every definition starts from. Global loaders and adopted DataLoaders keep their own. */
  loaderDefaults?: LoaderDefaults;
  /** Called once per finished batch. If it throws or rejects, no request notices. */
  onBatch?: (event: BatchEvent) => unknown;
  /**
   * Adds `extensions.batching` to results.
   * @default false
   */
  report?: boolean | ((context: Context) => boolean);
  /**
   * Coordinates every DataLoader that an operation loads from, wherever it is kept. An array names other copies
   * of the `dataloader` package's class, to adopt as well.
   * @default false
   */
  adopt?: boolean | readonly (new (fn: never) => object)[];
  /**
   * Leaves the caches of your own DataLoaders alone, so that every result is the one that they would give without the
   * plugin. Otherwise a mutation's fields and each event pass over what was cached before them.
   * @default false
   */
  keepCaches?: boolean;
  /**
   * Members of the context that the queries of a request have in common, such as `['loaders']`. The first query
   * to execute lends its own to the others, per partition. Mutations and subscriptions keep theirs.
   * @default []
   */
  share?: readonly (string | symbol)[];
  /**
   * Makes members of the context that depend on the HTTP request alone. It runs once for the queries of a request,
   * per partition, and once for each mutation or subscription.
   */
  context?: (context: Initial) => Members | PromiseLike<Members>;
  /** Called once per run of `context`, after the last operation that shares its members has ended. */
  disposeContext?: (members: Members) => unknown;
  /**
   * Called at each load, in the caller's async state. Loads whose results differ share no batch, and in a
   * definition no cache entry. Return the transaction that you keep in `AsyncLocalStorage`.
   */
  isolateBy?: () => unknown;
}

/** The options, checked and with their defaults. */
export interface Settings extends RequestSettings {
  readonly loadersFor: LoadersFor | undefined;
  readonly lending: Lending;
  /** Absent where every operation must be tracked. */
  readonly stepAside: StepAside | undefined;
  /** Whether `context.loaders` needs no context to be made, and so can be there before the context is built. */
  readonly hasEarlyLoaders: boolean;
  readonly partitionBy: ((context: object) => unknown) | undefined;
  readonly report: boolean | ((context: object) => boolean);
  /** Whether something must be done when an operation ends, even if it never executes. */
  readonly disposes: boolean;
  observers: readonly Observer[] | undefined;
}

const OWNER = 'useBatchDispatch';
const { name: _name, ...defaultsRules } = loaderRules;
const rules: Record<keyof BatchDispatchOptions, Rule> = {
  strategy: oneOf(Object.keys(strategies)),
  loaders: {
    expected: 'a record of definitions, or a function that returns DataLoaders',
    test: (value) => aFunction.test(value) || (isRecord(value) && blueprintOf(value) === undefined),
  },
  maxWaitMs: aWait,
  partitionBy: aFunction,
  loaderDefaults: anObject,
  onBatch: aFunction,
  report: {
    expected: 'true, false or a function of the context',
    test: (value) => typeof value === 'boolean' || aFunction.test(value),
  },
  adopt: {
    expected: 'true, false or an array of DataLoader classes',
    test: (value) => typeof value === 'boolean' || (Array.isArray(value) && value.every(aFunction.test)),
  },
  keepCaches: aBoolean,
  share: {
    expected: "an array of names or symbols of the context's members, such as ['loaders']",
    test: (value) =>
      Array.isArray(value) && value.every((name) => aName.test(name) || typeof name === 'symbol'),
  },
  context: aFunction,
  disposeContext: aFunction,
  isolateBy: aFunction,
};

export function toSettings(options: BatchDispatchOptions): Settings {
  const {
    strategy,
    loaders,
    maxWaitMs,
    partitionBy,
    loaderDefaults,
    onBatch,
    report,
    adopt,
    keepCaches,
    share,
    context,
    disposeContext,
    isolateBy,
  } = checkOptions(OWNER, options, rules);
  if (disposeContext && !context)
    throw new TypeError(`${OWNER}: "disposeContext" cleans up after the "context" option, which is not set.`);
  if (share?.includes('params'))
    throw new TypeError(`${OWNER}: "share" cannot name "params", since each operation has its own.`);
  // Frozen, because every request's `context.loaders` is a view of this one record.
  const record = typeof loaders === 'object' ? Object.freeze({ ...loaders }) : undefined;
  // The report names the DataLoaders that nothing coordinates.
  if (report || typeof loaders === 'function') watchClassOf(DataLoader.prototype);
  const chosen = strategies[strategy ?? 'SYNC_EXHAUSTION'];
  const knowledge = new Knowledge(chosen.timed);
  // The other strategies promise exact batches.
  const mayStepAside = strategy === 'CRITICAL_PATH' && !report && isolateBy === undefined;
  return {
    strategy: chosen,
    knowledge,
    stepAside: mayStepAside ? new StepAside(knowledge.saturation) : undefined,
    maxWaitMs: maxWaitMs ?? 50,
    loadersFor: loaders && loadersOption(record ?? loaders),
    lending: new Lending({
      share,
      context: context as (context: object) => unknown,
      disposeContext,
      lendsLoaders: takesContext(loaders),
    }),
    hasEarlyLoaders: record !== undefined,
    names: record && namesIn(record),
    partitionBy,
    disposes: disposeContext !== undefined,
    keepsCaches: keepCaches,
    isolateBy,
    adopts: adopt ? new Set([DataLoader, ...(adopt === true ? [] : adopt)].map(requireClass)) : undefined,
    loaderDefaults:
      loaderDefaults && checkLoaderOptions(`${OWNER}, loaderDefaults`, loaderDefaults, defaultsRules),
    report: report ?? false,
    observers: onBatch && [eventObserver(onBatch)],
  };
}

function namesIn(record: object): Map<Blueprint, string> {
  const names = new Map<Blueprint, string>();
  for (const [name, value] of Object.entries(record)) {
    const blueprint = blueprintOf(value);
    if (blueprint === undefined) {
      throw new TypeError(
        `${OWNER}: loaders.${name} must be a definition, such as mappedLoader(fn), but is ${kindOf(value)}. ` +
          `For plain DataLoaders pass a function: loaders: () => ({ ${name}: new DataLoader(fn) }).`,
      );
    }
    if (!names.has(blueprint)) names.set(blueprint, name);
  }
  return names;
}
