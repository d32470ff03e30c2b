import { adopt, isDataLoader, member } from '../adoption/adopted-loader.js';
import { type Blueprint, blueprintOf, setUp } from '../loaders/definition.js';
import type { LoaderScope } from '../loaders/get-loader.js';
import type { LoaderDefaults } from '../loaders/options.js';
import type { LoaderEnv } from '../loaders/source.js';
import type { Activity } from '../tracking/activity.js';
import type { Owner } from '../tracking/owner.js';
import { viewOf } from './view.js';

export interface ScopeSettings {
  readonly loaderDefaults?: LoaderDefaults;
  /** The keys under which definitions are registered. */
  readonly names?: ReadonlyMap<Blueprint, string>;
}

/** The loader instances that a set of operations share. Each is made on first use. */
export class Scope implements LoaderScope {
  readonly defaults: LoaderDefaults | undefined;
  /** What `context.loaders` is set to. */
  loaders: object | undefined = undefined;
  readonly #instances = new Map<object, unknown>();
  readonly #caches: { clearAll(): unknown }[] = [];
  #members: object | undefined;
  #env: LoaderEnv | undefined;

  constructor(
    readonly activity: Activity,
    private readonly settings: ScopeSettings,
    private readonly context: object,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.defaults = settings.loaderDefaults;
  }

  env(): LoaderEnv {
    this.#env ??= { context: this.context, signal: this.signal ?? new AbortController().signal };
    return this.#env;
  }

  owner(): Owner | undefined {
    return this.activity.owner();
  }

  instance(blueprint: Blueprint, name?: string): unknown {
    let instance = this.#instances.get(blueprint);
    if (instance === undefined) {
      const loader = blueprint.create(setUp(blueprint, this, this.settings.names?.get(blueprint) ?? name));
      if (!blueprint.global) this.#caches.push(loader);
      instance = blueprint.expose?.(loader) ?? loader;
      this.#instances.set(blueprint, instance);
    }
    return instance;
  }

  table<T>(owner: object): Map<unknown, T> {
    let table = this.#instances.get(owner) as Map<unknown, T> | undefined;
    if (table === undefined) {
      const created = new Map<unknown, T>();
      this.#caches.push({ clearAll: () => created.clear() });
      this.#instances.set(owner, created);
      table = created;
    }
    return table;
  }

  /** Makes `loaders` a view of `members`: definitions appear as their instances, and DataLoaders adopted. */
  present(members: object): void {
    this.#members = members;
    this.loaders = viewOf(members, this, this.settings.names !== undefined);
  }

  clearCaches(): void {
    for (const cache of this.#caches) cache.clearAll();
    // An app's loader that no resolver has read may still have been filled by its other loaders.
    for (const { value } of Object.values(Object.getOwnPropertyDescriptors(this.#members ?? {}))) {
      if (isDataLoader(value) && !this.#instances.has(value)) value.clearAll();
    }
  }

  read(members: object, property: PropertyKey): unknown {
    const value = member(members, property);
    if (typeof value !== 'object' || value === null) return value;
    const blueprint = blueprintOf(value);
    if (blueprint !== undefined) return this.instance(blueprint, String(property));
    const known = this.#instances.get(value);
    if (known !== undefined || !isDataLoader(value)) return known ?? value;
    const adopted = adopt(value, String(property), this);
    this.#instances.set(value, adopted);
    this.#caches.push(adopted);
    return adopted;
  }
}
