import type { BatchRecord } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';

/** The second argument of a batch function. */
export interface LoaderEnv<Context = object> {
  /** The context of the first operation that shares this loader. */
  readonly context: Context;
  /** Aborts when the client disconnects. */
  readonly signal: AbortSignal;
}

/** What a source may know about the batch that it serves. */
export interface SourceCall {
  /** `Loader "name"`, to begin error messages with. */
  readonly title: string;
  readonly env: LoaderEnv;
  readonly cacheKeyFn: ((key: unknown) => unknown) | undefined;
  /** For a projection: the union of the fields that the batch's loads asked for. */
  readonly fields: ReadonlySet<string> | undefined;
  /** Who the key at `index` was loaded for. */
  askerOf(index: number): object | undefined;
  readonly wave: number;
  readonly reason: BatchReason;
  readonly openedAt: number;
  /** Present only while something observes. */
  readonly record: BatchRecord | undefined;
}

/** Where a loader's values come from. */
export interface Source {
  /** Calls the user's function. The result may be a promise. */
  fetch(keys: readonly unknown[], call: SourceCall): unknown;
  /** Turns the awaited result into one value, error or promise per key. Throws if it cannot. */
  arrange(result: unknown, keys: readonly unknown[], call: SourceCall): readonly unknown[];
}
