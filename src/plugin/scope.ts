import DataLoader from 'dataloader';
import { type AdoptingScope, adoptMember, watchClass } from '../adoption/adopt.js';
import type { AppLoader } from '../adoption/dataloader-internals.js';
import { type Blueprint, blueprintOf, setUp } from '../loaders/definition.js';
import type { LoaderScope } from '../loaders/get-loader.js';
import type { LoaderDefaults } from '../loaders/options.js';
import { envOf, type LoaderEnv } from '../loaders/source.js';
import type { Activity } from '../tracking/activity.js';
import type { Owner } from '../tracking/owner.js';
import { member, viewOf } from './view.js';

export interface ScopeSettings {
  readonly loaderDefaults?: LoaderDefaults;
  /** The keys under which definitions are registered. */
  readonly names?: ReadonlyMap<Blueprint, string>;
  readonly adopts?: ReadonlySet<object>;
  readonly isolateBy?: () => unknown;
}

const METHODS = ['load', 'loadMany', 'prime', 'clear', 'clearAll'];

/** By its methods, because an app may have its own copy of the `dataloader` package. */
const isLoader = (value: object): value is AppLoader =>
  METHODS.every((name) => typeof Reflect.get(value, name) === 'function');

/** The loader instances that a set of operations share. */
export class Scope implements LoaderScope, AdoptingScope {
  readonly defaults: LoaderDefaults | undefined;
  readonly isolateBy: (() => unknown) | undefined;
  adopts: ReadonlySet<object> | undefined;
  members: Map<object, string> | undefined = undefined;
  hasCleared = false;
  /** What `context.loaders` is set to. */
  loaders: object | undefined = undefined;
  readonly #instances = new Map<unknown, unknown>();
  readonly #caches: { clearAll(): unknown }[] = [];
  /** The app's own object, where resolvers get that and can add to it unseen. */
  #ownLoaders: object | undefined = undefined;
  #kept: Map<object, unknown> | undefined = undefined;
  #env: LoaderEnv | undefined = undefined;

  constructor(
    readonly activity: Activity,
    private readonly settings: ScopeSettings,
    private readonly context: object,
    private readonly signal: () => AbortSignal,
  ) {
    this.defaults = settings.loaderDefaults;
    this.adopts = settings.adopts;
    this.isolateBy = settings.isolateBy;
  }

  env(): LoaderEnv {
    this.#env ??= envOf(this.context, this.signal);
    return this.#env;
  }

  owner(): Owner | undefined {
    return this.activity.owner();
  }

  instance(blueprint: Blueprint, name?: string): unknown {
    let instance = this.#instances.get(blueprint);
    if (instance === undefined) {
      const loader = blueprint.create(setUp(blueprint, this, this.settings.names?.get(blueprint) ?? name));
      if (!blueprint.global) this.addCache(loader);
      instance = blueprint.expose?.(loader) ?? loader;
      this.#instances.set(blueprint, instance);
    }
    return instance;
  }

  named(name: string, define: () => Blueprint): unknown {
    if (!this.#instances.has(name)) this.#instances.set(name, this.instance(define(), name));
    return this.#instances.get(name);
  }

  keep<T>(key: object, make: () => T): T {
    this.#kept ??= new Map();
    if (!this.#kept.has(key)) this.#kept.set(key, make());
    return this.#kept.get(key) as T;
  }

  addCache(cache: { clearAll(): unknown }): void {
    this.#caches.push(cache);
  }

  clearCaches(): void {
    this.hasCleared = true;
    this.#kept = undefined;
    for (const cache of this.#caches) cache.clearAll();
  }

  /** Makes `loaders` a view of `members`, in which definitions appear as their instances. */
  present(members: object, isRecord: boolean): void {
    this.loaders = viewOf(members, this, isRecord);
    if (this.loaders === members) this.#ownLoaders = members;
  }

  /** What resolvers get for one member. A DataLoader is itself, and is adopted on the way. */
  read(members: object, property: PropertyKey): unknown {
    const value = member(members, property);
    const blueprint = blueprintOf(value);
    if (blueprint !== undefined) return this.instance(blueprint, String(property));
    this.adopt(value, property);
    return value;
  }

  adoptIfMember(loader: object): boolean {
    const members = this.#ownLoaders;
    const name = members && Object.keys(members).find((key) => Reflect.get(members, key) === loader);
    if (name !== undefined) this.adopt(loader, name);
    return name !== undefined;
  }

  adopt(value: unknown, property: PropertyKey): void {
    if (typeof value !== 'object' || value === null || this.members?.has(value) || !isLoader(value)) return;
    this.members ??= new Map();
    this.members.set(value, String(property));
    if (adoptMember(value, this)) return;
    // It only has a DataLoader's methods. If it forwards to one, that is met when it does.
    this.addCache(value);
    this.adopts ??= new Set([watchClass(DataLoader) ?? value]);
  }
}
