import { types } from 'node:util';
import { isPlainObject } from '../support/validate.js';
import { type AppLoader, batchFunctionOf, isDataLoader } from './dataloader-internals.js';

/** A context can lead to a whole server, so the search for loaders is bounded. */
const MAX_DEPTH = 4;
const MAX_OBJECTS = 300;
const MAX_PLACES = 500;
const NAME = /^[a-z_$][\w$]{0,63}$/i;
const TRANSPORT = new Set(['res', 'params']);
/** Apps keep loaders on these too, but their instances lead to sockets and the whole server. */
const REQUESTS = new Set(['request', 'req']);
/** A client fills these members of a request, and could use up the bounds of the search. */
const FROM_CLIENT = new Set(['body', 'query', 'params', 'headers', 'cookies']);

/** Where an app keeps one loader on each of its contexts. */
export interface Place {
  readonly path: readonly string[];
  /** Its function's name, if that tells it from the other loaders, and otherwise its path. */
  readonly name: string;
}

const isReadable = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !types.isProxy(value);

/** A plain property, of the object or the one that it inherits from. A getter or a proxy is the app's code. */
function plainMember(holder: unknown, key: string): unknown {
  if (!isReadable(holder)) return undefined;
  const own = Object.getOwnPropertyDescriptor(holder, key);
  if (own !== undefined) return own.value;
  const parent: unknown = Object.getPrototypeOf(holder);
  return isReadable(parent) ? Object.getOwnPropertyDescriptor(parent, key)?.value : undefined;
}

export const isAt = ({ path }: Place, context: object, loader: object): boolean =>
  path.reduce<unknown>(plainMember, context) === loader;

/** The places at which one server's contexts have been seen to keep DataLoaders. */
export class Places {
  readonly #byPath = new Map<string, Place>();

  find(context: object, loader: object): Place | undefined {
    for (const place of this.#byPath.values()) if (isAt(place, context, loader)) return place;
    return undefined;
  }

  /** Looks through a context for loaders at new places. Those for which `counts` says no are passed over. */
  search(context: object, counts: (loader: AppLoader) => boolean): void {
    const found = loadersIn(context);
    const functionNames = [...found.keys()].map((loader) => batchFunctionOf(loader).name);
    // An app may file a loader under a header's value, such as a tenant, and names reach reports.
    const secrets = headerValuesOf(context);
    const taken = new Set([...this.#byPath.values()].map(({ name }) => name));
    for (const [loader, path] of found) {
      const dotted = path.join('.');
      if (this.#byPath.has(dotted) || this.#byPath.size === MAX_PLACES || !counts(loader)) continue;
      const { name } = batchFunctionOf(loader);
      const shown = path.map((key) => (secrets.has(key) ? '*' : key)).join('.');
      const isTelling =
        name !== '' && !taken.has(name) && functionNames.indexOf(name) === functionNames.lastIndexOf(name);
      this.#byPath.set(dotted, { path, name: isTelling ? name : shown.replace(/^loaders\./, '') });
    }
  }
}

function headerValuesOf(context: object): Set<string> {
  const values = new Set<string>();
  (plainMember(context, 'request') as Partial<Request> | undefined)?.headers?.forEach?.((value) => {
    values.add(value.replace(/^Bearer /, ''));
  });
  return values;
}

/** Objects with more members than there can be places. They are tables of data, and slow to list. */
const tables = new WeakSet<object>();

function namesOf(holder: unknown): string[] {
  if (!isReadable(holder) || tables.has(holder) || Array.isArray(holder) || ArrayBuffer.isView(holder))
    return [];
  const names = Object.keys(holder);
  if (names.length <= MAX_PLACES) return names.filter((name) => NAME.test(name));
  tables.add(holder);
  return [];
}

/** Breadth first, so that each loader has its shortest path. */
export function loadersIn(context: object): Map<AppLoader, string[]> {
  const loaders = new Map<AppLoader, string[]>();
  const paths = new Map<object, string[]>([[context, []]]);
  for (const [holder, path] of paths) {
    // The context of a batched operation inherits from the server's.
    const inherited =
      holder === context && isReadable(context) ? namesOf(Object.getPrototypeOf(context)) : [];
    for (const key of [...namesOf(holder), ...inherited]) {
      const value = plainMember(holder, key);
      if (!isReadable(value) || (holder === context && TRANSPORT.has(key))) continue;
      if (isDataLoader(value)) {
        if (!loaders.has(value as AppLoader)) loaders.set(value as AppLoader, [...path, key]);
      } else if (path.length + 1 < MAX_DEPTH && paths.size < MAX_OBJECTS && !paths.has(value)) {
        const isOnRequest = REQUESTS.has(path[0] as string);
        if (!isOnRequest || (isPlainObject(value) && !FROM_CLIENT.has(key))) paths.set(value, [...path, key]);
      }
    }
  }
  return loaders;
}
