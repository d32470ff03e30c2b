// What `?batching=json` holds. Times are in milliseconds, and count from the start of their request.
import type { BatchReason } from '../dispatch/work.js';
import type { Finding } from '../observability/findings.js';

/** One call of a batch function. */
export interface BatchRow {
  readonly kind: 'batch';
  readonly loader: string;
  readonly keyCount: number;
  /** The fields, and the loaders' functions, that loaded those keys. */
  readonly fields: readonly string[];
  readonly operations: readonly string[];
  readonly reason: BatchReason;
  /** The reason in plain words. */
  readonly why: string;
  /** When it began to be held, or else when it was called. */
  readonly startMs: number;
  readonly heldMs: number;
  /** Absent if the request ended first. */
  callMs?: number;
  failedKeys: number;
  /** For a call of a merged function: how many callers it served, in any request. */
  readonly callers?: number;
  /** For such a call: its wait in the queue, and the queue's slots as it left. `slots` is null where there is no limit. */
  readonly queue?: { readonly waitedMs: number; readonly slotsInUse: number; readonly slots: number };
  /** Whether the call also served another request, which the summary counts it for. */
  readonly isCountedElsewhere?: boolean;
}

/** The I/O that the resolvers of one field did by themselves. */
export interface OwnIoRow {
  readonly kind: 'ownIo';
  readonly field: string;
  readonly operations: string[];
  count: number;
  startMs: number;
  /** When any of it was under way. */
  readonly spans: [startMs: number, endMs: number][];
  isNPlusOne: boolean;
}

/** The statements of one shape that one field or loader sent. */
export interface StatementRow {
  readonly kind: 'statement';
  readonly subject: string;
  readonly shape: string;
  readonly operations: string[];
  count: number;
  readonly startMs: number;
  /** When any of them was under way. */
  readonly spans: [startMs: number, endMs: number][];
  /** Whether a merged call with several callers sent any of them. */
  isShared: boolean;
  isNPlusOne: boolean;
}

export type Row = BatchRow | OwnIoRow | StatementRow;

export interface LoaderTotals {
  readonly loader: string;
  calls: number;
  /** How many of those the summary counts for another request that they also served. */
  callsCountedElsewhere?: number;
  keys: number;
  heldMs: number;
}

export interface InspectedRequest {
  readonly id: number;
  /** When it ended, as an ISO date. */
  readonly at: string;
  /** Whether it is one event of a subscription, or one result of a live query. */
  readonly isEvent: boolean;
  readonly operations: readonly string[];
  readonly operationCount: number;
  readonly durationMs: number;
  /** Of batch functions. */
  readonly calls: number;
  /** An estimate, from how the keys arrived. */
  readonly savedCalls: number;
  readonly ownIoCalls: number;
  /** Absent where no driver is watched and nothing was fetched. */
  readonly statements?: {
    readonly count: number;
    /** How many of those the summary counts for another request that they also served. */
    readonly countedElsewhere: number;
    /** Whether a driver is watched. If not, only `fetch` is counted, and other I/O is inferred from timing. */
    readonly isWatched: boolean;
  };
  readonly rows: readonly Row[];
  /** How many more rows there were than are kept. */
  readonly omittedRows: number;
  readonly loaders: readonly LoaderTotals[];
  readonly findings: readonly Finding[];
}

export interface InspectorData {
  /** The newest first. */
  readonly requests: readonly InspectedRequest[];
  readonly summary: {
    readonly loaders: readonly (LoaderTotals & { readonly keysPerCall: number })[];
    /** Each once. Here `count` is the number of requests that had it, and `statements` the sum of their counts. */
    readonly findings: readonly (Finding & { readonly count: number; readonly statements?: number })[];
  };
}
