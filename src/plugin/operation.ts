import { type ExecutionArgs, type ExecutionResult, getOperationAST } from 'graphql';
import type { Recorder } from '../observability/report.js';
import { type FieldResolver, FieldTracker, OPERATION } from '../tracking/field-tracker.js';
import { hookResolvers, resolveProperty } from '../tracking/resolver-hook.js';
import { SEAT, type Seat } from './batched-request.js';
import { OperationGroup } from './operation-group.js';
import type { Settings } from './options.js';
import { mapResults, withErrors, withoutAbortErrors } from './results.js';
import type { Scope } from './scope.js';

interface Context {
  [OPERATION]?: FieldTracker<Scope>;
  [SEAT]?: Seat;
  loaders?: unknown;
  request?: { signal?: AbortSignal };
}

/** One operation, from the moment its context is built: finds its loaders, and executes it with them. */
export class Operation {
  readonly recorder: Recorder | undefined;
  readonly #context: Context;
  readonly #original: Context;
  readonly #seat: Seat | undefined;
  readonly #tracker: FieldTracker<Scope>;
  /** Present for a subscription, which over a WebSocket has no request to take a signal from. */
  readonly #unsubscribed: AbortController | undefined;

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
    this.#original = context;
    // An object that serves several operations, as on some WebSocket servers, must not carry loaders across.
    this.#context = earlier ? Object.assign(Object.create(Object.getPrototypeOf(context)), context) : context;
    this.#seat = context[SEAT];

    const type = getOperationAST(args.document, args.operationName)?.operation ?? 'query';
    let signal = context.request?.signal;
    if (type === 'subscription') {
      this.#unsubscribed = follow(signal);
      signal = this.#unsubscribed.signal;
    }
    // A write that has begun runs to its end, as it does without the plugin, and so it needs its loads.
    const createGroup = (): OperationGroup => new OperationGroup(settings, signal, type !== 'mutation');
    if (type !== 'query') this.#seat?.leave();
    const group = this.#seat?.join(createGroup) ?? createGroup();

    const scope = group.scopeFor(this.#context);
    // Loads between events, as in a filter, must neither pile up nor go stale.
    if (type === 'subscription') group.coordinator.onIdle = () => scope.clearCaches();
    this.recorder = group.recorderFor(this.#context);
    this.#tracker = new FieldTracker(scope, type);
    this.#attach();
  }

  execute(execute: (args: ExecutionArgs) => unknown, args: ExecutionArgs): unknown {
    const tracker = this.#tracker;
    if (this.#context !== this.#original) {
      Object.assign(this.#context, this.#original);
      this.#attach();
    }
    hookResolvers(args.schema);
    const own = args.fieldResolver;
    tracker.anyFieldMayLoad = Boolean(own);
    const fieldResolver: FieldResolver = own ? (...call) => tracker.resolve(own, ...call) : resolveProperty;

    this.#seat?.leave();
    tracker.scope.activity.coordinator.turns.touchInternally();
    const outcome = execute({ ...args, contextValue: this.#context, fieldResolver });
    return mapResults(
      outcome,
      (result) => this.#finish(result),
      () => this.#unsubscribed?.abort(),
    );
  }

  withReport(result: ExecutionResult): ExecutionResult {
    const batching = this.recorder?.report();
    if (this.#unsubscribed !== undefined) this.recorder?.restart();
    return { ...result, extensions: { ...result.extensions, batching } };
  }

  #attach(): void {
    const { loaders } = this.#tracker.scope;
    this.#context[OPERATION] = this.#tracker;
    if (loaders !== undefined) this.#context.loaders = loaders;
  }

  #finish(result: ExecutionResult): ExecutionResult {
    const { results, scope } = this.#tracker;
    const { coordinator } = scope.activity;
    const complete = results === undefined ? result : withErrors(result, results.takeErrors());
    return coordinator.signal?.aborted ? withoutAbortErrors(complete, coordinator.signal.reason) : complete;
  }
}

function follow(signal: AbortSignal | undefined): AbortController {
  const controller = new AbortController();
  const abort = (): void => controller.abort(signal?.reason);
  if (signal?.aborted) abort();
  else signal?.addEventListener('abort', abort, { once: true });
  return controller;
}
