import type { BatchRecord } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';
import type { Owners } from './owners.js';

/** The second argument of a batch function. */
export interface LoaderEnv<Context = object> {
  /** The operation's context. Where the queries of a request share this loader, that of the first to execute. */
  readonly context: Context;
  /** Aborts when the client disconnects. */
  readonly signal: AbortSignal;
}

const READ_SIGNAL = Symbol('read signal');

/** One getter for all. V8 would put one that was made per request, with all that it holds, among long-lived objects. */
const lazySignal: PropertyDescriptor = {
  enumerable: true,
  configurable: true,
  get(this: { [READ_SIGNAL](): AbortSignal }): AbortSignal {
    return this[READ_SIGNAL]();
  },
};

/** Few functions read the signal, and following the request's costs more than the rest of a small batch. */
export function envOf(context: object, readSignal: () => AbortSignal): LoaderEnv {
  const env = Object.defineProperty({ context }, READ_SIGNAL, { value: readSignal });
  return Object.defineProperty(env, 'signal', lazySignal) as LoaderEnv;
}

/** What a source may know about the batch that it serves. */
export interface SourceCall {
  /** `Loader "name"`, to begin error messages with. */
  readonly title: string;
  readonly env: LoaderEnv;
  readonly cacheKeyFn: ((key: unknown) => unknown) | undefined;
  /** For a projection: the union of the fields that the batch's loads asked for. */
  readonly fields: ReadonlySet<string> | undefined;
  readonly owners: Owners;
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
