import {
  type DocumentNode,
  type ExecutionArgs,
  getOperationAST,
  type OperationDefinitionNode,
} from 'graphql';
import { Phase } from '../dispatch/work.js';
import { exactKey } from '../support/keys.js';
import { always } from '../support/promises.js';
import { mustBeSync } from '../support/validate.js';
import { Call } from '../tracking/call.js';
import { currentCall, runWithin } from '../tracking/current-call.js';
import { mayStream } from '../tracking/deferred.js';
import { type FieldTracker, OPERATION } from '../tracking/field-tracker.js';
import { OperationOwner } from '../tracking/owner.js';
import { Partition } from '../tracking/partition.js';
import { type OperationType, RequestState } from '../tracking/request.js';
import type { BatchedRequest } from './batched-request.js';
import type { Settings } from './options.js';
import { RequestObservers } from './request-observers.js';
import type { RunRecord } from './step-aside.js';

export interface Context {
  [OPERATION]?: Operation;
  loaders?: unknown;
  params?: { operationName?: string | null };
  request?: { signal?: AbortSignal };
}

const SERVES_SEVERAL = Symbol('serves several operations');

/** Some WebSocket servers give all operations of a connection one context. It must then lead to the one that is running. */
function serveSeveral(context: Context): void {
  if (Object.hasOwn(context, SERVES_SEVERAL)) return;
  let latest = context[OPERATION];
  Object.defineProperty(context, SERVES_SEVERAL, { value: true });
  Object.defineProperty(context, OPERATION, {
    get() {
      const running = currentCall()?.owner.operation;
      return running?.context === context ? running : latest;
    },
    set(operation: Operation) {
      if (this === context) latest = operation;
      else
        Object.defineProperty(this, OPERATION, {
          value: operation,
          writable: true,
          enumerable: true,
          configurable: true,
        });
    },
  });
}

/**
 * One operation, from its first hook to its end. It knows whose loaders it uses, and its code runs in its name.
 *
 * It ends when nothing retains it any more: neither the call that runs it, nor a stream of its results.
 */
export class Operation {
  readonly owner = new OperationOwner(this);
  phase: Phase = Phase.building;
  /** Known once its document has been parsed. */
  type: OperationType | undefined = undefined;
  /** Present from its `onExecute` hooks on. */
  fields: FieldTracker | undefined = undefined;
  /** Ends the stream of its results, while that is open. */
  closeStream: (() => void) | undefined = undefined;
  /** Whether its context is also another operation's. */
  sharesContext = false;
  /** The request whose other queries it may share with. */
  batched: BatchedRequest | undefined;
  readonly #requestId: RequestState['id'] | undefined;
  readonly #observers: RequestObservers | undefined;
  #definition: OperationDefinitionNode | undefined = undefined;
  /** Present if the plugin may step aside for some of its runs. */
  #runs: RunRecord | undefined = undefined;
  readonly #ownCode = new Call(this.owner);
  #partition: Partition | undefined = undefined;
  /** The partition that it has to itself, in a request of its own. */
  #alone: Partition | undefined = undefined;
  #executesIn: RequestState | undefined = undefined;
  #retained = 0;
  #atEnd: (() => void)[] | undefined = undefined;

  constructor(
    readonly settings: Settings,
    public context: Context,
    batched?: BatchedRequest,
    readonly signal = context.request?.signal,
  ) {
    this.batched = batched;
    this.owner.isolateBy = settings.isolateBy;
    this.#requestId = batched?.id;
    this.useContext(context);
    this.#observers = batched?.observers ?? RequestObservers.of(settings.observers);
    if (this.#observers !== undefined) this.#introduce(this.#observers);
  }

  get hasEnded(): boolean {
    return this.owner.operation === undefined;
  }

  get isRetained(): boolean {
    return this.#retained > 0;
  }

  useContext(context: Context): void {
    if (context === this.context && context[OPERATION] === this) return;
    this.context = context;
    const other = Object.hasOwn(context, OPERATION) ? context[OPERATION] : undefined;
    if (other !== undefined && other !== this && !other.hasEnded && other.context === context)
      serveSeveral(context);
    this.sharesContext = Object.hasOwn(context, SERVES_SEVERAL);
    context[OPERATION] = this;
  }

  /** Until its context is finished, `partitionBy` cannot be asked, and so its loads are shared only without that. */
  get partition(): Partition {
    this.#partition ??= this.#partitionFor(this.settings.partitionBy === undefined, undefined);
    return this.#partition;
  }

  /** What `partitionBy` gives for a context, in a form that a `Map` can compare. */
  partitionKey(context: object = this.context): unknown {
    const { partitionBy } = this.settings;
    return partitionBy && exactKey(mustBeSync('partitionBy', partitionBy(context)), 'partitionBy');
  }

  noteDocument(document: DocumentNode, name = this.context.params?.operationName): void {
    const definition = getOperationAST(document, name);
    const type = definition?.operation;
    this.#definition = definition ?? undefined;
    if (type === undefined || type === this.type) return;
    this.type = type;
    this.#partition = undefined;
    if (type === 'query') return;
    this.batched?.advance(this.phase, Phase.executing);
    this.batched = undefined;
  }

  /** Its context is finished, so it takes its final place among the request's operations. */
  prepare({ schema, document, operationName }: ExecutionArgs): OperationType {
    this.noteDocument(document, operationName ?? null);
    this.type ??= 'query';
    const key = this.partitionKey();
    // The later payloads of a stream come when a lender would long have ended, so such a query shares nothing.
    this.#partition = this.#partitionFor(this.batched !== undefined && !mayStream(schema, document), key);
    this.#partition.request.setType(this.type);
    this.#advance(Phase.starting);
    return this.type;
  }

  /** Leaves this run untracked if it has nothing to gain, and if that can change no result. */
  considerSteppingAside({ schema, document }: ExecutionArgs): void {
    const { stepAside, observers, lending, adopts, keepsCaches } = this.settings;
    const isBatched = this.batched !== undefined;
    if (stepAside === undefined || observers !== undefined || this.#definition === undefined) return;
    if (this.type !== 'query' || this.sharesContext || mayStream(schema, document)) return;
    if (isBatched && (lending.isOn || (adopts !== undefined && !keepsCaches))) return;
    this.#runs = stepAside.recordOf(this.#definition);
    this.owner.isAside = !this.#runs.sharesLoaders && stepAside.decide(this.#runs, isBatched);
    if (this.owner.isAside) (this.fields as FieldTracker).untracked = this.#ownCode;
  }

  beginExecution(): void {
    this.#advance(Phase.executing);
    this.owner.isMutation = this.type === 'mutation';
    if (this.#executesIn !== undefined) return;
    this.#executesIn = this.partition.request;
    this.#executesIn.beginExecution();
  }

  /** Runs code of this operation, which then owns the loads that it makes, also after an `await`. */
  run<Result>(code: () => Result): Result {
    return runWithin(this.#ownCode, code);
  }

  /** Like `run`, and the operation lasts at least until `code` has settled. */
  runToEnd(code: () => unknown): unknown {
    this.retain();
    return always(() => this.run(code), this.release);
  }

  retain(): void {
    this.#retained++;
  }

  readonly release = (): void => {
    this.#retained--;
    this.endUnlessRetained();
  };

  atEnd(callback: () => void): void {
    this.#atEnd ??= [];
    if (this.hasEnded) callback();
    else this.#atEnd.push(callback);
  }

  endUnlessRetained(): void {
    if (this.#retained > 0 || this.hasEnded) return;
    this.#advance(Phase.executing);
    this.owner.operation = undefined;
    this.#ownCode.lastLoad = undefined;
    this.fields?.forgetSites();
    if (this.#runs !== undefined) this.#noteRun(this.#runs);
    (this.#executesIn ?? this.#partition?.request)?.endOperation(this.#executesIn !== undefined);
    for (const callback of this.#atEnd?.splice(0) ?? []) callback();
  }

  #noteRun(runs: RunRecord): void {
    const { gains } = this.partition.request.coordinator;
    runs.sharesLoaders ||= gains.sharesLoaders;
    if (!this.owner.isAside) runs.note(gains, this.batched !== undefined);
  }

  #introduce(observers: RequestObservers): void {
    const describe = () => ({
      name: this.#definition?.name?.value ?? this.context.params?.operationName ?? undefined,
      type: this.type,
    });
    for (const observer of observers.list) observer.onOperation?.(this.owner, describe);
    this.atEnd(observers.retain());
  }

  #advance(phase: Phase): void {
    if (phase <= this.phase) return;
    const from = this.phase;
    this.phase = phase;
    this.batched?.advance(from, phase);
  }

  #partitionFor(shares: boolean, key: unknown): Partition {
    const { batched, context } = this;
    if (batched !== undefined && this.type === 'query')
      return shares ? batched.partition(key, context) : new Partition(batched, context, true);
    this.#alone ??= new Partition(
      new RequestState(this.settings, this.signal, this.#requestId, this.#observers?.list),
      context,
      batched !== undefined,
    );
    return this.#alone;
  }
}
