import type { Coordinator } from '../dispatch/coordinator.js';
import { adopt, isDataLoader, member } from './adopted-loader.js';
import {
  type Blueprint,
  blueprintOf,
  type Host,
  type LoaderDefinition,
  requireBlueprint,
  setUp,
} from './definition.js';
import type { LoaderDefaults } from './options.js';
import type { LoaderEnv } from './source.js';

/** Where a context keeps its operation, and through it the request's coordinator and loaders. */
export const OPERATION: unique symbol = Symbol.for('envelop-batch-dispatch.operation');

export interface ScopeSettings {
  readonly loaderDefaults?: LoaderDefaults;
  /** The keys under which definitions are registered. */
  readonly names?: ReadonlyMap<Blueprint, string>;
}

/** The loader instances that a set of operations share. Each is made on first use. */
export class Scope implements Host {
  readonly defaults: LoaderDefaults | undefined;
  /** What `context.loaders` is set to. */
  loaders: object | undefined = undefined;
  readonly #instances = new Map<object, unknown>();
  readonly #caches: { clearAll(): unknown }[] = [];
  #members: object | undefined;
  #env: LoaderEnv | undefined;

  constructor(
    readonly coordinator: Coordinator,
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

  /** A table that lives as long as the caches do, for loaders that have no definition. */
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

  /**
   * Makes `loaders` a view of `members`, in which definitions appear as their instances and DataLoaders as
   * adopted ones. A proxy, so that a member costs nothing until it is read.
   */
  present(members: object): void {
    this.#members = members;
    this.loaders = new Proxy(
      { scope: this, members, lastProperty: undefined, lastValue: undefined },
      this.settings.names ? recordView : view,
    );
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

interface ViewState {
  readonly scope: Scope;
  readonly members: object;
  lastProperty: PropertyKey | undefined;
  lastValue: unknown;
}

const view: ProxyHandler<ViewState> = {
  get: ({ scope, members }, property) => scope.read(members, property),
  set: ({ members }, property, value) => Reflect.set(members, property, value),
  has: ({ members }, property) => property in members,
  ownKeys: ({ members }) => Reflect.ownKeys(members),
  getPrototypeOf: ({ members }) => Object.getPrototypeOf(members),
  getOwnPropertyDescriptor({ scope, members }, property) {
    const own = Object.getOwnPropertyDescriptor(members, property);
    return (
      own && { configurable: true, enumerable: own.enumerable, get: () => scope.read(members, property) }
    );
  },
};

/** A record of definitions never changes, and the items of a list ask for the same loader one after another. */
const recordView: ProxyHandler<ViewState> = {
  ...view,
  get(state, property) {
    if (property !== state.lastProperty) {
      state.lastValue = state.scope.read(state.members, property);
      state.lastProperty = property;
    }
    return state.lastValue;
  },
};

/** The operation on a context. `Operation` is what the caller needs of it besides the scope. */
export function operationOf<Operation = unknown>(
  context: unknown,
  caller: string,
): Operation & { scope: Scope } {
  const operation = (context as { [OPERATION]?: Operation & { scope: Scope } } | undefined)?.[OPERATION];
  if (operation !== undefined) return operation;
  throw new Error(
    `${caller} needs the context of an operation that useBatchDispatch is running. ` +
      'Add it to your server: createYoga({ plugins: [useBatchDispatch()] }).',
  );
}

/** This request's instance of any definition, registered or not. It is the one that `context.loaders` holds. */
export function getLoader<Instance>(context: object, definition: LoaderDefinition<Instance>): Instance {
  const blueprint = requireBlueprint('getLoader', definition);
  return operationOf(context, 'getLoader').scope.instance(blueprint) as Instance;
}
