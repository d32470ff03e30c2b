import type { ExecutionArgs, ExecutionResult } from 'graphql';
import { watchLoadersIn } from '../adoption/adopt.js';
import { identitiesOf } from '../adoption/identity.js';
import type { Party } from '../lending/lending.js';
import { type Recorder, recorderOf } from '../observability/report.js';
import { isPlainObject, mustBeSync } from '../support/validate.js';
import { type FieldResolver, FieldTracker, OPERATION } from '../tracking/field-tracker.js';
import type { Partition } from '../tracking/partition.js';
import { hookResolvers, hookRootMethods, resolveProperty } from '../tracking/resolver-hook.js';
import { attachLoaders, hasForeignLoaders } from './loaders-option.js';
import type { Context, Operation } from './operation.js';
import { type Incremental, mapResults, withErrors, withoutAbortErrors } from './results.js';

export type Execute = (args: ExecutionArgs) => unknown;

/** The executing of one operation, from the plugin's `onExecute` hook to its last result. */
export class Execution implements Party {
  readonly recorder: Recorder | undefined;
  readonly #fields: FieldTracker;
  /** The context that hooks get. Resolvers get a copy if another operation has put its loaders on it. */
  readonly #original: Context;
  #engineRuns = 0;
  #root: { standIn: object; original: unknown } | undefined = undefined;
  #fieldResolver: FieldResolver | undefined = undefined;
  #wrapper: object | undefined = undefined;

  constructor(
    private readonly operation: Operation,
    context: Context,
    args: ExecutionArgs,
  ) {
    const { settings, owner } = operation;
    if (settings.loadersFor !== undefined && hasForeignLoaders(context)) {
      throw new Error(
        'useBatchDispatch: the context already has "loaders". Move the code that makes them from the context ' +
          'factory to the "loaders" option, or leave that option out and use getLoader.',
      );
    }
    this.#original = context;
    operation.useContext(context);
    // `context.loaders` has room for one operation's loaders only.
    if (operation.sharesContext && settings.loadersFor !== undefined)
      operation.useContext(Object.assign(Object.create(Object.getPrototypeOf(context)), context));

    const type = operation.prepare(args);
    const { partition } = operation;
    if (!partition.isShared) partition.context = operation.context;
    this.#fields = operation.fields = new FieldTracker(owner, partition, type);
    // Loads between events, as in a filter, must neither pile up nor go stale.
    if (type === 'subscription') partition.request.coordinator.onIdle = () => partition.passBoundary();
    this.attachLoaders(operation.context);

    const { report } = settings;
    const isReported =
      typeof report === 'function' ? mustBeSync('report', report(operation.context)) : report;
    this.recorder = isReported ? recorderOf(partition.request.coordinator) : undefined;
  }

  /** Stands around every plugin's executor. */
  execute(execute: Execute, args: ExecutionArgs): unknown {
    const { operation } = this;
    const { context, batched } = operation;
    const { coordinator } = operation.partition.request;
    if (context !== this.#original) {
      Object.assign(context, this.#original, { [OPERATION]: operation });
      this.attachLoaders(context);
    }
    hookResolvers(args.schema);
    this.#fields.variables = args.variableValues;
    const { adopts, knowledge } = operation.settings;
    operation.considerSteppingAside(args);
    if (adopts !== undefined && !operation.owner.isAside)
      identitiesOf(knowledge).beforeResolvers(context, operation.partition);
    if (coordinator.isDiagnosed) {
      const loaders = watchLoadersIn(context);
      for (const observer of coordinator.observers ?? []) observer.onContext?.(loaders);
    }
    operation.beginExecution();
    this.#beginTurn();
    for (const tell of batched?.notes ?? []) coordinator.observers?.forEach(tell);

    const standIn = operation.type === 'mutation' ? hookRootMethods(args) : undefined;
    this.#root = standIn && { standIn, original: args.rootValue };
    return mapResults(
      operation,
      () => execute({ ...args, rootValue: standIn ?? args.rootValue, contextValue: context }),
      (result) => this.#finish(result),
    );
  }

  /** Stands around one plugin's executor. */
  runExecutor(execute: Execute, args: ExecutionArgs, isEngine: boolean): unknown {
    const { operation } = this;
    return operation.settings.lending.aroundExecutor(this, () =>
      operation.run(() => (isEngine ? this.#runEngine(execute, args) : execute(args))),
    );
  }

  withReport(result: ExecutionResult): ExecutionResult {
    const { initialResult } = result as Partial<Incremental>;
    if (initialResult !== undefined)
      return Object.assign({}, result, { initialResult: this.withReport(initialResult) });
    const batching = this.recorder?.report();
    if (this.operation.type === 'subscription' || this.#engineRuns > 1) this.recorder?.restart();
    return { ...result, extensions: { ...result.extensions, batching } };
  }

  get partition(): Partition {
    return this.operation.partition;
  }

  get isBatched(): boolean {
    return this.operation.batched !== undefined;
  }

  beforeNextResolver(callback: ((context: object) => void) | undefined): void {
    this.#fields.beforeNextCall =
      callback && ((given) => callback(given === this.#wrapper ? this.operation.context : (given as object)));
  }

  attachLoaders(target: Context, mustBeOwn = false): void {
    const { settings, partition, owner, context } = this.operation;
    if (settings.loadersFor !== undefined)
      attachLoaders(target, settings.loadersFor(partition, owner, context, mustBeOwn));
  }

  /** Stands directly around the engine, where the arguments are final and a live query executes again. */
  #runEngine(execute: Execute, args: ExecutionArgs): unknown {
    const { operation } = this;
    const fields = this.#fields;
    // What was taken for the engine only passes on to it.
    if (args.fieldResolver !== undefined && args.fieldResolver === this.#fieldResolver) return execute(args);
    if (this.#engineRuns++ > 0) fields.startOver();
    hookResolvers(args.schema);
    this.#beginTurn();

    const own = args.fieldResolver;
    fields.anyFieldMayLoad = Boolean(own);
    const fieldResolver: FieldResolver = own ? (...call) => fields.resolve(own, ...call) : resolveProperty;
    this.#fieldResolver = fieldResolver;
    // A plugin may have put the context inside an object of its own, which its resolvers unpack.
    const given = args.contextValue;
    const isWrapped =
      given !== operation.context &&
      typeof given === 'object' &&
      given !== null &&
      isPlainObject(given) &&
      !(OPERATION in given);
    this.#wrapper = isWrapped ? { ...given, [OPERATION]: operation } : undefined;
    return execute({
      ...args,
      fieldResolver,
      rootValue:
        this.#root !== undefined && args.rootValue === this.#root.standIn
          ? this.#root.original
          : args.rootValue,
      contextValue: this.#wrapper ?? given,
    });
  }

  #beginTurn(): void {
    if (!this.operation.owner.isAside) this.partition.request.coordinator.turns.touchInternally();
  }

  #finish(result: ExecutionResult & { hasNext?: boolean }): ExecutionResult {
    const { results } = this.#fields;
    const { signal, observers } = this.operation.partition.request.coordinator;
    // The payloads of `@defer` and `@stream` are parts of one result, and say whether another follows.
    const isEvent = this.operation.closeStream !== undefined && result?.hasNext === undefined;
    if (isEvent) for (const observer of observers ?? []) observer.onEnd?.(true);
    const complete = results === undefined ? result : withErrors(result, results.takeErrors());
    return signal?.aborted ? withoutAbortErrors(complete, signal.reason) : complete;
  }
}
