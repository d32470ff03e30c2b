import { Coordinator } from '../dispatch/coordinator.js';
import { exactKey } from '../loaders/keys.js';
import { Recorder } from '../observability/report.js';
import { isRecord, isThenable, kindOf } from '../support/validate.js';
import { Activity } from '../tracking/activity.js';
import type { Settings } from './options.js';
import { Scope } from './scope.js';

/** The operations under one coordinator: the queries of a request, or one mutation or subscription. */
export class OperationGroup {
  readonly coordinator: Coordinator;
  readonly #activity: Activity;
  #scope: Scope | undefined;
  #partitions: Map<unknown, Scope> | undefined;
  #recorder: Recorder | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly signal: AbortSignal | undefined,
    /** Whether queued keys fail unsent once the signal has aborted. */
    dropsKeysOnAbort: boolean,
  ) {
    this.coordinator = new Coordinator(
      settings.strategy,
      settings.maxWaitMs,
      dropsKeysOnAbort ? signal : undefined,
    );
    this.coordinator.observers = settings.observers;
    this.#activity = new Activity(this.coordinator, settings.knowledge);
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

  #createScope(context: object): Scope {
    const { loaders } = this.settings;
    const scope = new Scope(this.#activity, this.settings, context, this.signal);
    if (loaders !== undefined)
      scope.present(typeof loaders === 'function' ? membersOf(loaders(context)) : loaders);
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
