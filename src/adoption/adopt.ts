import type { Host } from '../loaders/setup.js';
import { kindOf } from '../support/validate.js';
import { currentOwner, type Owner } from '../tracking/owner.js';
import type { AdoptedBatch } from './adopted-batch.js';
import { AdoptedLoader } from './adopted-loader.js';
import {
  type AppLoader,
  batchFunctionOf,
  checkShape,
  hasInternals,
  hasLoadedAlone,
  type Load,
  type LoaderClass,
} from './dataloader-internals.js';

/** The loaders of an operation, as adoption needs them. A global loader's host has none of these members. */
export interface AdoptingScope extends Host {
  /** The prototypes of the classes whose every instance it adopts. */
  readonly adopts?: ReadonlySet<object> | undefined;
  /** The keys under which the `loaders` option returned DataLoaders. */
  readonly members?: ReadonlyMap<object, string> | undefined;
  /** Adopts a loader that has been added to what the `loaders` option returned. Says whether it is one. */
  adoptIfMember?(loader: object): boolean;
  /** Whether it has emptied its caches, as it does for mutations and events. */
  readonly hasCleared?: boolean;
}

const ADOPTION = Symbol('adoption');
type Marked = AppLoader & { [ADOPTION]?: Adoption };

/** What is known of one DataLoader, across all the scopes that meet it. */
class Adoption {
  /** The scope that met it last, or the only one. */
  #latest: AdoptedLoader | undefined = undefined;
  #others: WeakMap<object, AdoptedLoader> | undefined = undefined;
  /** Where a load without an owner goes. Only a member of `loaders` has such a place. */
  #home: AdoptedLoader | undefined = undefined;
  #outlivesRequests = false;
  readonly #unanswered = new Set<AdoptedBatch>();

  constructor(
    private readonly loader: AppLoader,
    private readonly base: Base,
  ) {}

  /** Who is to make a load for `scope`. Without one, the DataLoader works alone. */
  for(scope: AdoptingScope | undefined): AdoptedLoader | undefined {
    const latest = this.#latest;
    if (latest !== undefined && latest.host === scope) return latest;
    const adopted = scope && (this.#others?.get(scope) ?? this.#meet(scope));
    if (adopted === undefined && this.#home === undefined)
      for (const batch of this.#unanswered) batch.hurry();
    return adopted ?? this.#home;
  }

  #meet(scope: AdoptingScope): AdoptedLoader | undefined {
    const { loader } = this;
    const memberName = scope.members?.get(loader);
    if (memberName === undefined) {
      if (this.#latest !== undefined && this.#latest.host.activity.request !== scope.activity.request) {
        this.#outlivesRequests = true;
        this.#latest = this.#others = undefined;
      }
      if (this.#outlivesRequests || !scope.adopts?.has(this.base.prototype)) return undefined;
      // It may have been filled while the context was built, before the write that it is now asked about.
      if (scope.hasCleared && hasLoadedAlone(loader)) loader.clearAll();
    }
    const adopted = new AdoptedLoader(loader, this.base.load, scope, this.#unanswered, memberName);
    if (this.#latest !== undefined) {
      this.#others ??= new WeakMap();
      this.#others.set(this.#latest.host, this.#latest);
    }
    this.#latest = adopted;
    if (memberName !== undefined) this.#home = adopted;
    scope.addCache({
      clearAll: () => {
        adopted.dropLanes();
        if (memberName !== undefined || !this.#outlivesRequests) loader.clearAll();
      },
    });
    return adopted;
  }
}

/** A copy of the DataLoader class, with its `load` as it was before it was wrapped here. */
interface Base {
  readonly prototype: object;
  readonly load: Load;
}

const bases = new WeakMap<object, Base | undefined>();

function adoptionOf(loader: Marked, base: Base): Adoption {
  if (loader[ADOPTION] === undefined)
    Object.defineProperty(loader, ADOPTION, { value: new Adoption(loader, base) });
  return loader[ADOPTION] as Adoption;
}

/** Wraps the `load` of a class, as tracing agents do. Outside an operation that adopts, it only calls through. */
function wrap(prototype: object): Base | undefined {
  if (bases.has(prototype)) return bases.get(prototype);
  const holder = prototype as AppLoader & { constructor: LoaderClass };
  const base = checkShape(holder.constructor) ? { prototype, load: holder.load } : undefined;
  bases.set(prototype, base);
  if (base === undefined) return undefined;

  holder.load = function load(this: Marked, ...args: unknown[]) {
    const owner = currentOwner.get();
    const scope = owner?.scope as AdoptingScope | undefined;
    const isWanted =
      this[ADOPTION] !== undefined ||
      (scope !== undefined &&
        Object.isExtensible(this) &&
        (scope.adopts?.has(prototype) || scope.adoptIfMember?.(this)));
    const adopted = isWanted ? adoptionOf(this, base).for(scope) : undefined;
    if (adopted !== undefined) return adopted.load(args);
    if (owner === undefined || scope === undefined) currentOwner.unownedLoads++;
    else noteOutsideLoad(this, owner, scope);
    return base.load.apply(this, args);
  };
  return base;
}

function noteOutsideLoad(loader: AppLoader, { site, isLate }: Owner, scope: AdoptingScope): void {
  const { observers } = scope.activity.coordinator;
  for (const observer of observers ?? []) {
    if (observer.onOutsideLoad === undefined) continue;
    if (isLate) site?.profile.noteLateLoad();
    const needsAdopt = scope.adopts?.has(basePrototypeOf(loader)) !== true;
    observer.onOutsideLoad(
      loader.name || batchFunctionOf(loader).name || 'DataLoader',
      site?.field,
      needsAdopt,
    );
  }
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

/** Prepares a copy of the DataLoader class, if it is of a known shape, and gives its prototype. */
export function watchClass(Class: LoaderClass): object | undefined {
  return wrap(basePrototypeOf(Class.prototype ?? {}))?.prototype;
}

export function requireClass(Class: LoaderClass): object {
  const prototype = watchClass(Class);
  if (prototype !== undefined) return prototype;
  throw new TypeError(
    `useBatchDispatch: "adopt" needs the DataLoader class of dataloader 2, but ${Class.name || kindOf(Class)} ` +
      'does not schedule its batches through _batchScheduleFn and _batchLoadFn as that does.',
  );
}

/** Adopts a member of what the `loaders` option returned. Says whether it could. */
export function adoptMember(loader: AppLoader, scope: AdoptingScope): boolean {
  const base =
    hasInternals(loader) && Object.isExtensible(loader) ? wrap(basePrototypeOf(loader)) : undefined;
  return base !== undefined && adoptionOf(loader, base).for(scope) !== undefined;
}
