import type { BatchReason } from './work.js';

/** One batch as observers see it. The fields after `startedAt` are filled in as it ends. */
export interface BatchRecord {
  readonly loader: string;
  readonly keys: readonly unknown[];
  readonly wave: number;
  readonly reason: BatchReason;
  readonly waitedMs: number;
  /** On the clock of `performance.now()`. */
  readonly startedAt: number;
  durationMs: number;
  failedKeys: number;
  unmatchedRows: number;
  /** Present when the batch failed as a whole. */
  error?: unknown;
}

/** Listens to a coordinator. Where there is no observer, nothing is timed, counted or recorded. */
export interface Observer {
  onLoad?(loader: string, cacheHit: boolean): void;
  /** Must run `call` once and return its result. */
  aroundBatch?(batch: BatchRecord, call: () => unknown): unknown;
  onBatch?(batch: BatchRecord): void;
  /** A field, if it is known, has loaded from a DataLoader that is not coordinated, for want of `adopt` or not. */
  onOutsideLoad?(loader: string, field: string | undefined, needsAdopt: boolean): void;
  /** A resolver has used a definition that was itself made during a request. */
  onDefinedInPlace?(loader: string, identity: string, position: { readonly field?: string }): void;
  /** The `context` option could not be shared, and ran for each operation. */
  onContextPerOperation?(cause: 'params' | 'partitionBy'): void;
  /** A resolver's own I/O has answered. Calls with the same `turn` were woken by the same event. */
  onOutsideWork?(field: unknown, turn: number): void;
}
