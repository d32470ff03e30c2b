import type { Batch, BatchReason, WorkKind } from './work.js';

/** One batch as observers see it. The fields after `startedAt` are filled in as it ends. */
export interface BatchRecord {
  readonly loader: string;
  readonly keys: readonly unknown[];
  readonly wave: number;
  readonly reason: BatchReason;
  /** What it was last held for, if it was held. */
  readonly heldFor: WorkKind | undefined;
  /** The fields and batch functions that wait for it, until it has answered, and the owners of its keys. */
  origins(): { readonly callers: readonly string[]; readonly owners: readonly object[] };
  readonly waitedMs: number;
  /** On the clock of `performance.now()`. */
  readonly startedAt: number;
  durationMs: number;
  failedKeys: number;
  unmatchedRows: number;
  /** Present when the batch failed as a whole. */
  error?: unknown;
  /** Whether the loader is known to hand its keys to a call queue, so that this record will likely be withdrawn. */
  readonly mayBeQueued?: boolean;
  /** Whether it is a call of a DataLoader's function that a call queue would not isolate. */
  readonly isMergeable?: boolean;
  /** Present for a call that a call queue has made. */
  readonly queued?: QueuedRecord;
}

export interface QueuedRecord {
  /** How many callers the call served, in any request. */
  readonly callers: number;
  /** The part of the record's `waitedMs` that was spent in the queue. */
  readonly waitedMs: number;
  /** With this call's own. */
  readonly slotsInUse: number;
  readonly slots: number;
  readonly isIsolated: boolean;
  /** Each request that a call serves is told of it. This is true for only one, so that totals count the call once. */
  readonly isFirst: boolean;
  /** What the observer's `linkToCaller` gave for each of its callers. */
  readonly links: readonly unknown[];
}

/** One call of a resolver or batch function. Without a site, it is a context factory or a hook. */
export interface ObservedCall {
  readonly owner: { readonly operation?: object | undefined; readonly isMutation?: boolean };
  /** For a resolver: its parent and its arguments. */
  readonly inputs?: readonly unknown[] | undefined;
  /** When it began, or last went on after a load. */
  readonly since: number;
  readonly site:
    | {
        /** `Type.field`, for a resolver. */
        readonly field?: string;
        /** The field, or the name of the batch function's loader. */
        readonly name: string;
        /** Whether it is a mutation's root field. */
        readonly isUrgent: boolean;
        readonly coordinator: { readonly turns: { readonly current: number; readonly isInternal: boolean } };
      }
    | undefined;
}

/** One instance of a loader that the plugin coordinates. */
export interface ObservedLoader {
  readonly name: string;
  /** The same for all instances of one loader. */
  readonly profile: object;
  /** For a DataLoader: its profile's `mergedInto` is set once it is known to end in a merged function. */
  readonly ownProfile?: { readonly mergedInto: object | undefined };
  readonly partition: { readonly members: Pick<WeakMap<object, string>, 'has'> | undefined };
  readonly maxBatchSize?: number;
  /** Present if it keeps its own time. */
  readonly timing?: object;
  /** Whether it is a DataLoader whose own `batchScheduleFn` sends its batches. */
  readonly keepsOwnTime?: boolean;
  /** The app's DataLoader, if it is an adopted one. */
  readonly loader?: object;
}

/** A statement that a watched driver, or `fetch`, is sending. It holds no value. */
export interface ObservedStatement {
  readonly shape: string;
  /** Tells apart statements of one shape that ask different things, as GraphQL requests to one URL do. Never shown. */
  readonly variant?: string;
  /** Whether it only begins, ends or sets up a transaction. */
  readonly isHousekeeping: boolean;
  /** The field or loader that sends it. A hook or context factory has none. */
  readonly subject: string | undefined;
  /** An unbatched loader takes one key at a time. */
  readonly kind: 'field' | 'loader' | 'unbatched' | 'hook';
  /** The run of the resolver or batch function. */
  readonly call: object;
  /** Statements of one shape that have this in common could have been one. */
  readonly unit: object;
  readonly operations: readonly object[];
  /** Whether it is sent by a merged call with several callers. */
  readonly isShared: boolean;
  /** Each request that it serves is told of it. This is true for only one, so that totals count it once. */
  readonly isFirst: boolean;
  /** What is added to `onEnd` is called when it has answered, if its driver tells. */
  readonly timing: { readonly startedAt: number; readonly onEnd: (() => void)[] };
}

/** Why the plugin does not coordinate a DataLoader. */
export type NotAdopted = 'adoptIsOff' | 'otherCopy' | 'frozen';

/** A definition or batch resolver that a resolver has made. */
export interface MadeInPlace {
  /** The name of the loader, if it is a definition. */
  readonly loader?: string;
  /** The function that made it, such as `batchResolver`. */
  readonly kind: string;
  readonly field: string;
  /** The same for those that one could have replaced. */
  readonly identity: string;
  /** Where they are counted: at one place in one query, or in the whole request. */
  readonly scope: object | undefined;
}

/** Listens to a coordinator. Where there is no observer, nothing is timed, counted or recorded. */
export interface Observer {
  /** Makes further observers for one HTTP request, or for one operation that came in another way. */
  forRequest?(): readonly Observer[];
  /** The operation's name and type may become known only later, so they are asked for. */
  onOperation?(owner: object, describe: () => { name: string | undefined; type: string | undefined }): void;
  /** An operation is about to execute. These DataLoaders are on its context, at these paths. */
  onContext?(loaders: ReadonlyMap<object, readonly string[]>): void;
  /** An event of a subscription, or a further execution of a live query, begins. */
  onEventStart?(): void;
  /** The request has ended, or such an event has. */
  onEnd?(isEvent: boolean): void;

  /** A resolver is about to run. */
  onCall?(call: ObservedCall): void;
  /** It has returned, or thrown. */
  onReturn?(call: ObservedCall, result: unknown): void;
  onStatement?(statement: ObservedStatement): void;
  /**
   * A resolver's own I/O has answered. `isItem` says that it was for an item of a list. While any observer has this
   * method, every load is traced to its field, and every turn is timed.
   */
  onOwnIo?(call: ObservedCall, item: object, isItem: boolean): void;

  /** With nothing awaited, the value is there already. */
  onLoad?(
    loader: ObservedLoader,
    isCacheHit: boolean,
    call: ObservedCall | undefined,
    awaited: { readonly batch: Batch } | undefined,
  ): void;
  /** A load from a DataLoader of the app's, adopted or not. */
  onDataLoaderLoad?(
    loader: object,
    name: string,
    call: ObservedCall,
    notAdopted: NotAdopted | undefined,
  ): void;
  /** A call waits for another request's batch, whose answer will look like I/O of its own. */
  onForeignWait?(call: ObservedCall): void;
  onMadeInPlace?(made: MadeInPlace): void;
  /** The `context` option could not be shared, and ran for each operation. */
  onContextPerOperation?(cause: 'params' | 'partitionBy'): void;

  /** Must run `call` once and return its result. */
  aroundBatch?(batch: BatchRecord, call: () => unknown): unknown;
  /** Takes the place of `onBatch`: the function has handed its keys to a call queue, so this was no call of its own. */
  onBatchQueued?(batch: BatchRecord, mergedName: string): void;
  /** A merged function is being called. It will run in another async-local state, so this one is asked for now. */
  linkToCaller?(): unknown;
  onBatch?(batch: BatchRecord): void;
}
