import type { OperationTypeNode } from 'graphql';
import { Coordinator } from '../dispatch/coordinator.js';
import type { Observer } from '../dispatch/observer.js';
import type { Strategy } from '../dispatch/strategy.js';
import { Follower, isNative } from '../support/signals.js';
import type { Knowledge } from './knowledge.js';

export type OperationType = `${OperationTypeNode}`;

/** The options of a server that its requests and their loaders read. */
export interface RequestSettings {
  readonly strategy: Strategy;
  readonly knowledge: Knowledge;
  readonly maxWaitMs: number;
  readonly loaderDefaults?: object | undefined;
  /** The keys under which definitions are registered. */
  readonly names?: ReadonlyMap<object, string> | undefined;
  /** The prototypes of the classes whose every instance is adopted. */
  readonly adopts?: ReadonlySet<object> | undefined;
  /** Whether the caches of the app's own loaders are left alone. */
  readonly keepsCaches?: boolean | undefined;
  readonly isolateBy?: (() => unknown) | undefined;
}

/**
 * The operations whose batches are decided together: the queries of one HTTP request, or a single operation.
 * A mutation or subscription is a request of its own, also when it arrives among queries.
 */
export class RequestState {
  readonly coordinator: Coordinator;
  #type: OperationType | undefined = undefined;
  /** Stands in for the client's signal where that is missing or not native, or does not cover unsubscribing. */
  #follower: Follower | undefined = undefined;
  #namesakes: Map<string, Map<unknown, number>> | undefined = undefined;
  #executing = 0;

  constructor(
    readonly settings: RequestSettings,
    private readonly signal?: AbortSignal,
    /** Stands for the HTTP request where something long-lived must remember it. It refers to nothing. */
    readonly id: { readonly partition: undefined } = { partition: undefined },
    observers?: readonly Observer[],
  ) {
    const { strategy, maxWaitMs, knowledge } = settings;
    this.coordinator = new Coordinator(
      strategy,
      maxWaitMs,
      knowledge.queueing,
      knowledge.lateOperations,
      settings.keepsCaches === true,
    );
    if (observers !== undefined) this.coordinator.observe(observers);
    knowledge.beginRequest();
  }

  get type(): OperationType | undefined {
    return this.#type;
  }

  /** Says what kind of operations it has, which decides what a disconnect means for their keys. */
  setType(type: OperationType): void {
    if (type === this.#type) return;
    this.#type = type;
    if (type === 'subscription') this.#follower ??= new Follower(this.signal);
    // A write that has begun runs to its end, as it does without the plugin, and so it needs its loads.
    if (type !== 'mutation') this.coordinator.dropKeysOn(this.#follower?.signal ?? this.signal);
  }

  beginExecution(): void {
    if (this.#executing++ === 0) this.#follower?.listen();
  }

  endOperation(hasExecuted: boolean): void {
    if (this.#type === 'subscription') this.#follower?.abort();
    if (hasExecuted) this.#executing--;
    if (this.#executing > 0) return;
    this.#follower?.stopListening();
    this.coordinator.forgetCalls();
    this.coordinator.judgeWaits();
  }

  /** What batch functions get as `env.signal`. */
  readonly envSignal = (): AbortSignal => {
    if (this.#follower === undefined) {
      if (this.signal !== undefined && isNative(this.signal)) return this.signal;
      this.#follower = new Follower(this.signal);
      this.#follower.listen();
    }
    return this.#follower.signal;
  };

  /** A name for a loader that was given none, which no other such loader of this request has. */
  nameFor(suggestion: string, loader: unknown): string {
    this.#namesakes ??= new Map();
    const namesakes = this.#namesakes.get(suggestion) ?? new Map<unknown, number>();
    const number = namesakes.get(loader) ?? namesakes.size + 1;
    this.#namesakes.set(suggestion, namesakes.set(loader, number));
    return number === 1 ? suggestion : `${suggestion} #${number}`;
  }

  /** A subscription may make new loaders for each event, and their names would pile up. */
  forgetNames(): void {
    this.#namesakes = undefined;
  }
}
