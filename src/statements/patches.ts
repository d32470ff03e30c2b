import { ensure } from '../support/maps.js';
import { processWide } from '../support/runtime.js';
import { statements } from './senders.js';

export type Method = (this: object, ...args: unknown[]) => unknown;
/** Runs in place of a method while statements are wanted. It must call `original` once, and change no outcome. */
export type Around = (self: object, args: unknown[], original: Method, holder: object) => unknown;

const patches = processWide('statementPatches', () => ({
  /** By the object that has the method, and the method's name. Each undoes its patch. */
  undo: new Map<object, Map<string, () => void>>(),
  /** The modules' prototypes, pools and clients that are watched, each with the number of its watchers. */
  watched: new WeakMap<object, number>(),
  watchers: 0,
}));

export const isWatched = (...targets: (object | undefined)[]): boolean =>
  targets.some((target) => target !== undefined && patches.watched.has(target));

/** Wraps a method once, where it is defined, so that all instances have the wrapper. Gives that place. */
export function patch(start: object, name: string, around: Around): object {
  let holder = start as Record<string, Method>;
  while (!Object.hasOwn(holder, name)) holder = Object.getPrototypeOf(holder);
  ensure(
    ensure(patches.undo, holder, () => new Map()),
    name,
    () => {
      const original = holder[name] as Method;
      let isOn = true;
      const wrapper: Method = function (...args) {
        return isOn && statements.isWanted
          ? around(this, args, original, holder)
          : original.apply(this, args);
      };
      holder[name] = wrapper;
      return () => {
        isOn = false;
        // Another library may have wrapped it since, and would lose its own wrapper.
        if (holder[name] === wrapper) holder[name] = original;
      };
    },
  );
  return holder;
}

/** Gives a function that stops watching. The last to be called removes all patches. */
export function watch(targets: readonly object[]): () => void {
  const { watched, undo } = patches;
  let isStopped = false;
  for (const target of targets) watched.set(target, (watched.get(target) ?? 0) + 1);
  statements.sources++;
  patches.watchers++;
  return () => {
    if (isStopped) return;
    isStopped = true;
    statements.sources--;
    for (const target of targets) {
      const left = (watched.get(target) as number) - 1;
      if (left > 0) watched.set(target, left);
      else watched.delete(target);
    }
    if (--patches.watchers > 0) return;
    for (const ofHolder of undo.values()) for (const one of ofHolder.values()) one();
    undo.clear();
  };
}
