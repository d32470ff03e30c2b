import { noteOutsideWaiter } from '../loaders/loads.js';
import { processWide } from '../support/runtime.js';
import { kindOf } from '../support/validate.js';
import type { Call } from '../tracking/call.js';
import { currentCall } from '../tracking/current-call.js';
import type { Partition } from '../tracking/partition.js';
import { AdoptedLoader } from './adopted-loader.js';
import { CacheVisit } from './app-cache.js';
import {
  type AppLoader,
  batchFunctionOf,
  checkShape,
  type Load,
  type LoaderClass,
  withCache,
} from './dataloader-internals.js';
import { primedErrors } from './late-errors.js';
import { loadersIn } from './places.js';
import { markOf } from './tick.js';
import { claimUntracked, useOf } from './use.js';

export const adoption = processWide('adoption', () => ({
  /** The prototypes that have been looked at, and whether each was of a known shape and so has been wrapped. */
  classes: new WeakMap<object, boolean>(),
  /** The name of the member of `loaders` whose method is running, where that member is no DataLoader itself. */
  forwardingAs: undefined as string | undefined,
}));

/** Wraps the `load` and `prime` of a class, as tracing agents do. Outside an operation that adopts, they call through. */
function wrap(prototype: AppLoader): void {
  const { load, prime } = prototype;
  const adopt = (loader: AppLoader, partition: Partition): AdoptedLoader =>
    new AdoptedLoader(loader, load, partition);
  const adopted = (loader: AppLoader, partition: Partition | undefined): AdoptedLoader | undefined =>
    partition !== undefined &&
    (isMember(loader, partition) || partition.request.settings.adopts?.has(prototype)) &&
    Object.isExtensible(loader)
      ? partition.keep(loader, adopt)
      : undefined;

  prototype.load = function (this: AppLoader, ...args: unknown[]) {
    const call = currentCall();
    if (call === undefined) return loadAsUsual(this, load, args, adopt);
    if (call.owner.isAside && claimUntracked(this, call.owner)) {
      call.lastLoad = load.apply(this, args);
      return call.lastLoad as Promise<unknown>;
    }
    const { partition } = call.owner;
    const loader = adopted(this, partition);
    if (partition?.request.coordinator.isDiagnosed) reportLoad(this, call, loader !== undefined, prototype);
    return loader === undefined ? loadAsUsual(this, load, args, adopt) : loader.load(call, args);
  };
  prototype.prime = function (this: AppLoader, ...args: unknown[]) {
    const partition = currentCall()?.owner.partition ?? partitionOfOnlyUser(this);
    const fresh = partition?.renewsAppCaches ? adopted(this, partition)?.fresh : undefined;
    if (fresh !== undefined) return fresh.prime(prime, args);
    if (!(args[1] instanceof Error)) return prime.apply(this, args);
    const visit = new CacheVisit(this, args[0], undefined);
    const result = withCache(this, visit, prime, args);
    if (visit.stored) primedErrors.add(visit.stored);
    return result;
  };
}

/** Whether the `loaders` option returned it, it has been added to what that returned, or a member forwards to it. */
function isMember(loader: AppLoader, { members, ownLoaders }: Partition): boolean {
  if (members === undefined) return false;
  if (members.has(loader)) return true;
  const name =
    adoption.forwardingAs ??
    (ownLoaders && Object.keys(ownLoaders).find((key) => Reflect.get(ownLoaders, key) === loader));
  if (name !== undefined) members.set(loader, name);
  return name !== undefined;
}

function reportLoad(loader: AppLoader, call: Call, isAdopted: boolean, prototype: object): void {
  const { coordinator, settings } = (call.owner.partition as Partition).request;
  const { adopts } = settings;
  const cause = adopts === undefined ? 'adoptIsOff' : adopts.has(prototype) ? 'frozen' : 'otherCopy';
  const name = loader.name || batchFunctionOf(loader).name || 'DataLoader';
  for (const observer of coordinator.observers ?? [])
    observer.onDataLoaderLoad?.(loader, name, call, isAdopted ? undefined : cause);
}

/** The prototype of DataLoader itself, however many subclasses lie between. */
function basePrototypeOf(start: object): object {
  let base = start;
  for (
    let prototype: object | null = start;
    prototype !== null;
    prototype = Object.getPrototypeOf(prototype)
  ) {
    if (Object.hasOwn(prototype, 'load')) base = prototype;
  }
  return base;
}

/** Prepares the copy of the DataLoader class behind an instance or prototype. Gives its prototype, if it is of a known shape. */
export function watchClassOf(object: object): object | undefined {
  const prototype = basePrototypeOf(object);
  if (!adoption.classes.has(prototype)) {
    const isKnown = checkShape(prototype.constructor as unknown as LoaderClass);
    adoption.classes.set(prototype, isKnown);
    if (isKnown) wrap(prototype as AppLoader);
  }
  return adoption.classes.get(prototype) ? prototype : undefined;
}

/** Gives the DataLoaders on a context, and prepares their classes, so that loads from another copy of the package are seen. */
export function watchLoadersIn(context: object): Map<object, string[]> {
  const loaders = loadersIn(context);
  for (const loader of loaders.keys()) watchClassOf(loader);
  return loaders;
}

export function requireClass(Class: LoaderClass): object {
  const prototype = watchClassOf(Class.prototype ?? {});
  if (prototype !== undefined) return prototype;
  throw new TypeError(
    `useBatchDispatch: "adopt" needs the DataLoader class of dataloader 2, but ${Class.name || kindOf(Class)} ` +
      'does not schedule its batches through _batchScheduleFn and _batchLoadFn as that does.',
  );
}

/** For code that has lost its operation's async-local state, such as a driver's callback. */
function partitionOfOnlyUser(loader: AppLoader): Partition | undefined {
  const use = useOf(loader);
  return use?.requestId && use.operation?.partition;
}

/**
 * Makes a load that nothing adopts. If it finds its key in a held batch, that batch leaves. An event's listener runs
 * outside its subscription, so a loader that only one operation uses is still kept fresh for that operation.
 */
function loadAsUsual(
  loader: AppLoader,
  load: Load,
  args: unknown[],
  adopt: (loader: AppLoader, partition: Partition) => AdoptedLoader,
): Promise<unknown> {
  const partition = partitionOfOnlyUser(loader);
  const lookup = partition?.renewsAppCaches ? partition.keep(loader, adopt).fresh : undefined;
  const visit = new CacheVisit(loader, args[0], lookup);
  const promise = withCache(loader, visit, load, args);
  const source = markOf(visit.found)?.tick;
  if (source !== undefined) noteOutsideWaiter(source);
  return promise;
}
