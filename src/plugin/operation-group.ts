import type { OperationTypeNode } from 'graphql';
import { Coordinator } from '../dispatch/coordinator.js';
import { exactKey } from '../loaders/keys.js';
import { Recorder } from '../observability/report.js';
import { Follower, isNative } from '../support/signals.js';
import { isRecord, isThenable, kindOf } from '../support/validate.js';
import { Activity } from '../tracking/activity.js';
import type { Settings } from './options.js';
import { Scope } from './scope.js';

export type OperationType = `${OperationTypeNode}`;

/** The operations under one coordinator: the queries of a request, or one mutation or subscription. */
export class OperationGroup {
  readonly coordinator: Coordinator;
  readonly #activity: Activity;
  #scope: Scope | undefined = undefined;
  #partitions: Map<unknown, Scope> | undefined = undefined;
  #recorder: Recorder | undefined = undefined;
  /** Stands in for the request's signal where that is missing or not native, or does not cover unsubscribing. */
  #follower: Follower | undefined = undefined;
  #executing = 0;

  constructor(
    private readonly settings: Settings,
    readonly type: OperationType,
    private readonly signal: AbortSignal | undefined,
    request: object | undefined,
  ) {
    if (type === 'subscription') this.#follower = new Follower(signal);
    // A write that has begun runs to its end, as it does without the plugin, and so it needs its loads.
    const dropsKeysOn = type === 'mutation' ? undefined : (this.#follower?.signal ?? signal);
    this.coordinator = new Coordinator(
      settings.strategy,
      settings.maxWaitMs,
      dropsKeysOn,
      settings.knowledge.workload,
    );
    this.coordinator.observers = settings.observers;
    this.#activity = new Activity(this.coordinator, settings.knowledge, request);
  }

  /** The loaders of this context's partition. */
  scopeFor(context: object): Scope {
    const { partitionBy } = this.settings;
    if (partitionBy === undefined) {
      this.#scope ??= this.#createScope(context);
      return this.#scope;
    }
    const key = exactKey(mustBeSync('partitionBy', partitionBy(context)), 'partitionBy');
    this.#partitions ??= new Map();
    const scope = this.#partitions.get(key) ?? this.#createScope(context);
    this.#partitions.set(key, scope);
    return scope;
  }

  /** Calls the `loaders` function once for a scope. It gets the finished context. */
  finishScope(scope: Scope, context: object): void {
    const { loaders } = this.settings;
    if (typeof loaders === 'function' && scope.loaders === undefined)
      scope.present(membersOf(loaders(context)), false);
  }

  /** The group's recorder, if this context's operation is to get a report. */
  recorderFor(context: object): Recorder | undefined {
    const { report } = this.settings;
    if (!(typeof report === 'function' ? mustBeSync('report', report(context)) : report)) return undefined;
    if (this.#recorder === undefined) {
      this.#recorder = new Recorder();
      this.coordinator.observers = [...(this.coordinator.observers ?? []), this.#recorder];
    }
    return this.#recorder;
  }

  beginExecution(): void {
    if (this.#executing++ > 0) return;
    this.#follower?.listen();
    this.#countRequest(1);
  }

  endExecution(): void {
    if (this.type === 'subscription') this.#follower?.abort();
    if (--this.#executing > 0) return;
    this.#follower?.stopListening();
    this.#countRequest(-1);
  }

  #countRequest(change: number): void {
    const { workload } = this.coordinator;
    if (workload !== undefined && this.type !== 'subscription') workload.requests += change;
  }

  #envSignal(): AbortSignal {
    if (this.#follower === undefined) {
      if (this.signal !== undefined && isNative(this.signal)) return this.signal;
      this.#follower = new Follower(this.signal);
      this.#follower.listen();
    }
    return this.#follower.signal;
  }

  #createScope(context: object): Scope {
    const { loaders } = this.settings;
    const scope = new Scope(this.#activity, this.settings, context, () => this.#envSignal());
    if (typeof loaders === 'object') scope.present(loaders, true);
    // Loads between events, as in a filter, must neither pile up nor go stale.
    if (this.type === 'subscription') this.coordinator.onIdle = () => scope.clearCaches();
    return scope;
  }
}

function mustBeSync<T>(option: string, result: T): T {
  if (!isThenable(result)) return result;
  result.then(undefined, () => {});
  throw new TypeError(
    `useBatchDispatch: "${option}" returned a promise. Await what it needs in the context factory.`,
  );
}

function membersOf(result: unknown): object {
  if (isRecord(mustBeSync('loaders', result))) return result as object;
  throw new TypeError(
    `useBatchDispatch: "loaders" must return an object of loaders, but returned ${kindOf(result)}.`,
  );
}
