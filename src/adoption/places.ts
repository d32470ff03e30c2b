import { types } from 'node:util';
import { type AppLoader, batchFunctionOf, hasInternals } from './dataloader-internals.js';

/** A context can lead to a whole server, so the search for loaders is bounded. */
const MAX_DEPTH = 4;
const MAX_OBJECTS = 300;
/** Loaders may be filed under keys that come from arguments. */
const MAX_PLACES = 500;
const NAME = /^[a-z_$][\w$]{0,63}$/i;
const TRANSPORT = new Set(['request', 'req', 'res', 'params']);

/** Where an app keeps one loader on each of its contexts. */
export interface Place {
  readonly path: readonly string[];
  /** Its function's name, if that tells it from the other loaders, and otherwise its path. */
  readonly name: string;
}

export function isAt({ path }: Place, context: object, loader: object): boolean {
  let value: unknown = context;
  for (const key of path) value = (value as Record<string, unknown> | null | undefined)?.[key];
  return value === loader;
}

/** The places at which one server's contexts have been seen to keep DataLoaders. */
export class Places {
  readonly #byPath = new Map<string, Place>();

  find(context: object, loader: object): Place | undefined {
    for (const place of this.#byPath.values()) if (isAt(place, context, loader)) return place;
    return undefined;
  }

  /** Looks through a context for loaders at new places. */
  search(context: object): void {
    const found = loadersIn(context);
    const functionNames = [...found.keys()].map((loader) => batchFunctionOf(loader).name);
    const taken = new Set([...this.#byPath.values()].map(({ name }) => name));
    for (const [loader, path] of found) {
      const dotted = path.join('.');
      if (this.#byPath.has(dotted) || this.#byPath.size === MAX_PLACES) continue;
      const { name } = batchFunctionOf(loader);
      const isTelling =
        name !== '' && !taken.has(name) && functionNames.indexOf(name) === functionNames.lastIndexOf(name);
      this.#byPath.set(dotted, { path, name: isTelling ? name : dotted.replace(/^loaders\./, '') });
    }
  }
}

/** Breadth first, and through plain properties only, since a getter may do work. */
function loadersIn(context: object): Map<AppLoader, string[]> {
  const loaders = new Map<AppLoader, string[]>();
  const paths = new Map<object, string[]>([[context, []]]);
  for (const [holder, path] of paths) {
    // The context of a batched operation inherits from the server's.
    const inherited = holder === context ? Object.getPrototypeOf(context) : null;
    const properties = {
      ...Object.getOwnPropertyDescriptors(inherited ?? {}),
      ...Object.getOwnPropertyDescriptors(holder),
    };
    for (const [key, { value }] of Object.entries<PropertyDescriptor>(properties)) {
      if (typeof value !== 'object' || value === null || types.isProxy(value) || !NAME.test(key)) continue;
      if (Object.hasOwn(value, '_batchLoadFn') && hasInternals(value)) {
        if (!loaders.has(value)) loaders.set(value, [...path, key]);
      } else if (path.length + 1 < MAX_DEPTH && paths.size < MAX_OBJECTS && !paths.has(value)) {
        const isData = Array.isArray(value) || ArrayBuffer.isView(value);
        if (!isData && !(holder === context && TRANSPORT.has(key))) paths.set(value, [...path, key]);
      }
    }
  }
  return loaders;
}
