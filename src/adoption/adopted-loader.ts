import type DataLoader from 'dataloader';
import { Loader } from '../loaders/loader.js';
import type { Host } from '../loaders/setup.js';

type AppLoader = DataLoader<unknown, unknown>;

const METHODS: ReadonlySet<PropertyKey> = new Set(['load', 'loadMany', 'prime', 'clear', 'clearAll']);

/** By its methods, because an app may have its own copy of the `dataloader` package. */
export function isDataLoader(value: unknown): value is AppLoader {
  if (typeof value !== 'object' || value === null) return false;
  for (const method of METHODS) if (typeof Reflect.get(value, method) !== 'function') return false;
  return true;
}

/**
 * Puts an app's own DataLoader under a coordinator. Loads are held in front of it and forwarded with their
 * wave, so its cache and options stay its own. The loader itself is not changed: it may outlive the request.
 */
export function adopt(app: AppLoader, name: string, host: Host): AppLoader {
  let heldLoads = 0;
  // A write must also follow the loads made before it: `load(1); clear(1)` has to leave nothing cached.
  let writes: (() => unknown)[] = [];
  const write = (apply: () => unknown): AppLoader => {
    apply();
    if (heldLoads > 0) writes.push(apply);
    return adopted;
  };

  const forward = (key: unknown): Promise<unknown> => {
    try {
      return app.load(key);
    } catch (error) {
      return Promise.reject(error);
    }
  };
  const front = new Loader({
    name: app.name ?? name,
    profile: host.activity.knowledge.loader(app.name ?? name),
    host,
    source: {
      fetch(keys) {
        const loads = keys.map(forward);
        for (const apply of writes) apply();
        heldLoads -= keys.length;
        if (heldLoads === 0) writes = [];
        return loads;
      },
      arrange: (loads) => loads as unknown[],
    },
  });

  const held = <T>(promise: T, loads: number): T => {
    heldLoads += loads;
    return promise;
  };
  const methods = {
    load: (key: unknown) => held(front.load(key), 1),
    loadMany: (keys: ArrayLike<unknown>) => held(front.loadMany(keys), keys.length),
    prime: (key: unknown, value: unknown) => write(() => app.prime(key, value)),
    clear: (key: unknown) => write(() => app.clear(key)),
    clearAll: () => write(() => app.clearAll()),
  };
  const adopted: AppLoader = new Proxy(app, {
    get: (target, property) =>
      METHODS.has(property) ? Reflect.get(methods, property) : member(target, property),
  });
  return adopted;
}

/** Reads a member for a proxy. Methods of a class are bound, since private fields exist only on the original. */
export function member(target: object, property: PropertyKey): unknown {
  const value: unknown = Reflect.get(target, property);
  const isMethod = typeof value === 'function' && !Object.hasOwn(target, property) && !(property in {});
  return isMethod ? value.bind(target) : value;
}
