import type DataLoader from 'dataloader';
import { collected, type Loaded } from '../support/promises.js';
import { aFunction, check } from '../support/validate.js';
import { currentCall } from '../tracking/current-call.js';
import { type KeyOf, oneValuePerKey, refusingFieldResults, rowPerKey, rowsPerKey } from './arrange.js';
import { type Blueprint, define, type LoaderDefinition } from './definition.js';
import { Loader } from './loader.js';
import {
  checkLoaderOptions,
  type LoaderOptions,
  loaderRules,
  type NotQueued,
  type QueueOptions,
  queueRules,
} from './options.js';
import { throughQueue } from './queued.js';
import type { LoaderEnv, QueuedEnv, Source } from './source.js';

export type MaybePromise<T> = T | PromiseLike<T>;

/** A row may be filed under a number where the key is a string, and the reverse. */
type RowKey<K> = K extends string | number | bigint
  ? string | number | bigint
  : K extends Date | Uint8Array
    ? K
    : K extends object
      ? { readonly [P in keyof K]: K[P] | RowKey<K[P]> } | K
      : K;

export interface RowLoaderOptions<K, Row> extends LoaderOptions<K> {
  /** The key of a row. Needed when the function returns rows instead of a `Map`. */
  keyOf?(row: Row): RowKey<K> | null;
}

export type CacheLoaderOptions<K> = Pick<LoaderOptions<K>, 'name' | 'cacheKeyFn' | 'cacheMap' | 'timeoutMs'>;

export interface FetchOnce<V> {
  get(): Promise<V>;
}

/** The items of an async iterable are collected. */
export type Many<Item> = readonly Item[] | AsyncIterable<Item>;
type Values<V> = MaybePromise<Many<MaybePromise<V> | Error>>;
export type Rows<K, V> = MaybePromise<ReadonlyMap<RowKey<K>, V | Error> | Many<V>>;
type Groups<K, V> = MaybePromise<ReadonlyMap<RowKey<K>, readonly V[] | Error> | Many<V>>;
type TakesNoEnv<Fn> = Fn extends (keys: never) => unknown ? true : false;
type UserFunction = (...args: never[]) => unknown;

/** Such a function has no way to see a second argument, so none is made for it. */
const ARROW_OF_ONE = /^(?:async\s*)?(?:\(\s*[\w$]+\s*\)|[\w$]+)\s*=>/;

const batchRules = { ...loaderRules, ...queueRules };
export const rowRules = { ...batchRules, keyOf: aFunction };
const { name, cacheKeyFn, cacheMap, timeoutMs } = loaderRules;

/** The parts that the blueprints of all kinds have in common. */
export function blueprint(
  kind: string,
  fn: UserFunction,
  options: object,
  source: Partial<Source>,
): Blueprint {
  check(kind, 'the first argument', fn, aFunction);
  const call = fn as (keys: unknown, env: LoaderEnv | undefined) => unknown;
  const text = String(fn);
  const takesKeysAlone = ARROW_OF_ONE.test(text);
  const direct: Source = {
    fetch:
      source.fetch ?? ((keys, batch) => collected(call(keys, takesKeysAlone ? undefined : batch.asEnv({})))),
    arrange: refusingFieldResults(source.arrange ?? oneValuePerKey),
  };
  const { queue, copy } = options as Partial<QueueOptions>;
  return {
    kind,
    options,
    fallbackName: fn.name || kind,
    identity: `${kind} ${text}`,
    madeInPlace: currentCall()?.site !== undefined,
    isLasting: currentCall() === undefined,
    source:
      queue === undefined ? direct : throughQueue(direct, { queue, copy }, source.arrange === undefined),
    create: (setup) => new Loader(setup),
  };
}

/** A `batchLoader` whose calls are merged across requests by a call queue. */
export function batchLoader<K, V>(
  fn: (keys: readonly K[], env: QueuedEnv) => Values<V>,
  options: LoaderOptions<NoInfer<K>> & QueueOptions<NoInfer<Loaded<V>>>,
): LoaderDefinition<DataLoader<K, Loaded<V>>, true>;
/** A loader whose function returns one value per key, in key order. An `Error` fails its key alone. */
export function batchLoader<K, V, Context = object, Fn = unknown>(
  fn: Fn & ((keys: readonly K[], env: LoaderEnv<Context>) => Values<V>),
  options?: LoaderOptions<NoInfer<K>> & NotQueued,
): LoaderDefinition<DataLoader<K, Loaded<V>>, TakesNoEnv<Fn>>;
export function batchLoader(fn: UserFunction, options: object = {}): LoaderDefinition {
  return define(blueprint('batchLoader', fn, checkLoaderOptions('batchLoader', options, batchRules), {}));
}

/** A `mappedLoader` whose calls are merged across requests by a call queue. */
export function mappedLoader<K, V>(
  fn: (keys: readonly K[], env: QueuedEnv) => Rows<NoInfer<K>, V>,
  options: RowLoaderOptions<NoInfer<K>, NoInfer<V>> & QueueOptions<NoInfer<Loaded<V>>>,
): LoaderDefinition<DataLoader<K, Loaded<V> | null>, true>;
/** A loader whose function returns a `Map`, or rows in any order with `keyOf`. A missing key gives `null`. */
export function mappedLoader<K, V, Context = object, Fn = unknown>(
  fn: Fn & ((keys: readonly K[], env: LoaderEnv<Context>) => Rows<NoInfer<K>, V>),
  options?: RowLoaderOptions<NoInfer<K>, NoInfer<V>> & NotQueued,
): LoaderDefinition<DataLoader<K, Loaded<V> | null>, TakesNoEnv<Fn>>;
export function mappedLoader(
  fn: UserFunction,
  options: RowLoaderOptions<unknown, unknown> = {},
): LoaderDefinition {
  const checked = checkLoaderOptions('mappedLoader', options, rowRules);
  return define(blueprint('mappedLoader', fn, checked, { arrange: rowPerKey(checked.keyOf as KeyOf) }));
}

/** A `groupLoader` whose calls are merged across requests by a call queue. */
export function groupLoader<K, V>(
  fn: (keys: readonly K[], env: QueuedEnv) => Groups<NoInfer<K>, V>,
  options: RowLoaderOptions<NoInfer<K>, NoInfer<V>> & QueueOptions<NoInfer<V[]>>,
): LoaderDefinition<DataLoader<K, V[]>, true>;
/** A loader whose function returns a `Map` of arrays, or rows with `keyOf`. A missing key gives `[]`. */
export function groupLoader<K, V, Context = object, Fn = unknown>(
  fn: Fn & ((keys: readonly K[], env: LoaderEnv<Context>) => Groups<NoInfer<K>, V>),
  options?: RowLoaderOptions<NoInfer<K>, NoInfer<V>> & NotQueued,
): LoaderDefinition<DataLoader<K, V[]>, TakesNoEnv<Fn>>;
export function groupLoader(
  fn: UserFunction,
  options: RowLoaderOptions<unknown, unknown> = {},
): LoaderDefinition {
  const checked = checkLoaderOptions('groupLoader', options, rowRules);
  return define(blueprint('groupLoader', fn, checked, { arrange: rowsPerKey(checked.keyOf as KeyOf) }));
}

/** A `cacheLoader` whose calls are merged across requests by a call queue. */
export function cacheLoader<K, V>(
  fn: (key: K, env: QueuedEnv) => MaybePromise<V>,
  options: CacheLoaderOptions<NoInfer<K>> & QueueOptions<NoInfer<Loaded<V>>>,
): LoaderDefinition<DataLoader<K, Loaded<V>>, true>;
/** A loader for a source that cannot batch. It is never held, and its function is called once per key. */
export function cacheLoader<K, V, Context = object, Fn = unknown>(
  fn: Fn & ((key: K, env: LoaderEnv<Context>) => MaybePromise<V>),
  options?: CacheLoaderOptions<NoInfer<K>> & NotQueued,
): LoaderDefinition<DataLoader<K, Loaded<V>>, TakesNoEnv<Fn>>;
export function cacheLoader(fn: UserFunction, options: object = {}): LoaderDefinition {
  const checked = checkLoaderOptions('cacheLoader', options, {
    name,
    cacheKeyFn,
    cacheMap,
    timeoutMs,
    ...queueRules,
  });
  const fetch: Source['fetch'] = ([key], batch) => fn(key as never, batch.asEnv({}) as never);
  return define(unbatched('cacheLoader', fn, checked, fetch));
}

/** One value, read with `.get()` and fetched once per request. */
export function fetchOnce<V, Context = object, Fn = unknown>(
  fn: Fn & ((env: LoaderEnv<Context>) => MaybePromise<V>),
): LoaderDefinition<FetchOnce<Loaded<V>>, Fn extends () => unknown ? true : false> {
  return define({
    ...unbatched('fetchOnce', fn, { cacheKeyFn: undefined }, (_keys, batch) => fn(batch.asEnv({}))),
    expose: (loader): FetchOnce<unknown> => ({ get: () => loader.load('value') }),
  });
}

function unbatched(kind: string, fn: UserFunction, options: object, fetch: Source['fetch']): Blueprint {
  const source = { fetch, arrange: (value: unknown) => [value] };
  return { ...blueprint(kind, fn, { ...options, cache: true }, source), unbatched: true };
}
