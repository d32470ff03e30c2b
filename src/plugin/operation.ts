import { type ExecutionArgs, type ExecutionResult, getOperationAST } from 'graphql';
import type { Recorder } from '../observability/report.js';
import { isPlainObject } from '../support/validate.js';
import { type FieldResolver, OPERATION } from '../tracking/field-tracker.js';
import { currentOwner, Owner } from '../tracking/owner.js';
import { hookResolvers, hookRootMethods, resolveProperty } from '../tracking/resolver-hook.js';
import { SEAT, type Seat } from './batched-request.js';
import { type Context, join, type Membership } from './membership.js';
import type { Settings } from './options.js';
import { type Incremental, mapResults, withErrors, withoutAbortErrors } from './results.js';

export const PREPARED: unique symbol = Symbol('operation');
export type Args = ExecutionArgs & { [PREPARED]?: Operation };
export type Execute = (args: ExecutionArgs) => unknown;

/** One operation, from the moment its context is built: finds its loaders, and executes it with them. */
export class Operation {
  readonly recorder: Recorder | undefined;
  readonly #context: Context;
  readonly #original: Context;
  readonly #seat: Seat | undefined;
  readonly #tracker: Membership;
  #executions = 0;
  #root: { standIn: object; original: unknown } | undefined = undefined;
  #fieldResolver: FieldResolver | undefined = undefined;

  constructor(settings: Settings, context: Context, args: ExecutionArgs) {
    const earlier = context[OPERATION];
    if (
      settings.loaders !== undefined &&
      context.loaders !== undefined &&
      context.loaders !== earlier?.scope.loaders
    ) {
      throw new Error(
        'useBatchDispatch: the context already has "loaders". Move the code that makes them from the context ' +
          'factory to the "loaders" option, or leave that option out and use getLoader.',
      );
    }
    const type = getOperationAST(args.document, args.operationName)?.operation ?? 'query';
    const ahead = earlier?.isAhead ? earlier : undefined;
    if (ahead !== undefined) ahead.isAhead = false;

    this.#original = context;
    // An object that serves several operations, as on some WebSocket servers, must not carry loaders across.
    const isReused = earlier !== undefined && ahead === undefined;
    this.#context = isReused
      ? Object.assign(Object.create(Object.getPrototypeOf(context)), context)
      : context;
    this.#seat = context[SEAT];
    this.#tracker = ahead?.type === type ? ahead : join(settings, this.#context, type);

    const { group, scope } = this.#tracker;
    group.finishScope(scope, this.#context);
    this.recorder = group.recorderFor(this.#context);
    this.#tracker.attachTo(this.#context);
  }

  /** Stands around every other plugin's executor. */
  execute(execute: Execute, args: ExecutionArgs): unknown {
    const { group, scope, type } = this.#tracker;
    if (this.#context !== this.#original)
      this.#tracker.attachTo(Object.assign(this.#context, this.#original));
    hookResolvers(args.schema);
    this.#tracker.variables = args.variableValues;
    this.#seat?.leave();
    group.coordinator.turns.touchInternally();
    group.beginExecution();

    const standIn = type === 'mutation' ? hookRootMethods(args) : undefined;
    this.#root = standIn && { standIn, original: args.rootValue };

    // A DataLoader is emptied only if it has been met, so here no load may go without a scope, not even a filter's.
    const ambient = type !== 'query' && scope.adopts !== undefined ? new Owner(undefined, scope) : undefined;
    if (ambient !== undefined) currentOwner.pins++;
    return mapResults(
      () => execute({ ...args, rootValue: standIn ?? args.rootValue, contextValue: this.#context }),
      {
        map: (result) => this.#finish(result),
        around: ambient && ((run) => currentOwner.follow(ambient, run, 0, 0, 0, 0)),
        end: () => {
          this.#tracker.forgetPositions();
          if (ambient !== undefined) currentOwner.pins--;
          group.endExecution();
        },
      },
    );
  }

  /** Stands directly around the engine, where the arguments are final and a live query executes again. */
  runEngine(execute: Execute, args: ExecutionArgs): unknown {
    const tracker = this.#tracker;
    // What was taken for the engine only passes on to it.
    if (args.fieldResolver !== undefined && args.fieldResolver === this.#fieldResolver) return execute(args);
    if (this.#executions++ > 0) tracker.startOver();
    hookResolvers(args.schema);
    tracker.group.coordinator.turns.touchInternally();

    const own = args.fieldResolver;
    tracker.anyFieldMayLoad = Boolean(own);
    const fieldResolver: FieldResolver = own ? (...call) => tracker.resolve(own, ...call) : resolveProperty;
    this.#fieldResolver = fieldResolver;
    // A plugin may have put the context inside an object of its own, which its resolvers unpack.
    const given = args.contextValue;
    const isWrapped =
      given !== this.#context &&
      typeof given === 'object' &&
      given !== null &&
      isPlainObject(given) &&
      !(OPERATION in given);
    return execute({
      ...args,
      fieldResolver,
      rootValue:
        this.#root !== undefined && args.rootValue === this.#root.standIn
          ? this.#root.original
          : args.rootValue,
      contextValue: isWrapped ? { ...given, [OPERATION]: tracker } : given,
    });
  }

  withReport(result: ExecutionResult): ExecutionResult {
    const { initialResult } = result as Partial<Incremental>;
    if (initialResult !== undefined)
      return Object.assign({}, result, { initialResult: this.withReport(initialResult) });
    const batching = this.recorder?.report();
    if (this.#tracker.type === 'subscription' || this.#executions > 1) this.recorder?.restart();
    return { ...result, extensions: { ...result.extensions, batching } };
  }

  #finish(result: ExecutionResult): ExecutionResult {
    const { results, group } = this.#tracker;
    const { signal } = group.coordinator;
    const complete = results === undefined ? result : withErrors(result, results.takeErrors());
    return signal?.aborted ? withoutAbortErrors(complete, signal.reason) : complete;
  }
}
