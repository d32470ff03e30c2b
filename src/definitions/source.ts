import type { BatchRecord } from '../dispatch/observer.js';
import type { Fetch } from '../loaders/fetch.js';

/** The second argument of a batch function. */
export interface LoaderEnv<Context = object> {
  /** The operation's context. Where the queries of a request share this loader, that of the first to execute. */
  readonly context: Context;
  /** Aborts when the client disconnects. */
  readonly signal: AbortSignal;
}

/** The second argument of a definition with a `queue`. One call may serve many requests, so there is no context. */
export interface QueuedEnv {
  /** Never aborts. */
  readonly signal: AbortSignal;
}

/** For a function that serves many requests. One for each call, so that no listener outlives its call. */
export const withoutRequest = (): LoaderEnv => ({ signal: new AbortController().signal }) as LoaderEnv;

/** What an `env` reads from. */
interface EnvSource {
  context(): object;
  signal(): AbortSignal;
}

const SOURCE = Symbol('env source');

/** One getter for all. V8 would put one that was made per request, with all that it holds, among long-lived objects. */
const lazy = (name: keyof EnvSource): PropertyDescriptor => ({
  enumerable: true,
  configurable: true,
  get(this: { [SOURCE]: EnvSource }): unknown {
    return this[SOURCE][name]();
  },
});
const [lazyContext, lazySignal] = [lazy('context'), lazy('signal')];

/**
 * Gives `target` the members of an `env`, each made when it is read. To read the context may keep another
 * operation's result back, and to follow the request's signal costs more than the rest of a small batch.
 */
export function withEnv<Target extends object>(target: Target, source: EnvSource): Target & LoaderEnv {
  Object.defineProperty(target, SOURCE, { value: source });
  Object.defineProperty(target, 'context', lazyContext);
  return Object.defineProperty(target, 'signal', lazySignal) as Target & LoaderEnv;
}

/** What a source may know about the batch that it serves. */
export interface SourceCall {
  /** `Loader "name"`, to begin error messages with. */
  readonly title: string;
  /** Makes `target` the second argument of the user's function. */
  asEnv<Target extends object, Context>(target: Target): Target & LoaderEnv<Context>;
  readonly cacheKeyFn: ((key: unknown) => unknown) | undefined;
  /** For a projection: the union of the fields that the batch's loads asked for. */
  readonly fields: ReadonlySet<string> | undefined;
  /** Absent inside a call queue, where one call serves many fetches. */
  readonly fetch?: Fetch;
  /** Present only while something observes. */
  readonly record?: BatchRecord | undefined;
}

/** Where a loader's values come from. */
export interface Source {
  /** Calls the user's function. The result may be a promise. */
  fetch(keys: readonly unknown[], call: SourceCall): unknown;
  /** Turns the awaited result into one value, error or promise per key. Throws if it cannot. */
  arrange(result: unknown, keys: readonly unknown[], call: SourceCall): readonly unknown[];
}
