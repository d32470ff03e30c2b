// When a resolver's own I/O answers, the stack that began it is long gone. So for a few calls of each field, a probe
// keeps the stacks at which the call makes promises. The last of those before the answer is the line that waited.

import type { ObservedCall } from '../dispatch/observer.js';
import { enclosingCall } from '../queue/queued-call.js';
import { afterMicrotasks, builtIn } from '../support/runtime.js';
import { currentCall } from '../tracking/current-call.js';
import { appFrames, captureStack, type Frame, type Stack } from './stack.js';

/** A call that makes more promises than this is judged by its first ones. An ORM makes dozens for one statement. */
const MOST_STACKS = 1000;

/** How many other calls are looked at, to tell the code that fields have in common. */
const MOST_NEIGHBOURS = 30;

interface Probe {
  readonly field: string | undefined;
  readonly stacks: { readonly stack: Stack; readonly tick: number }[];
}

const probes = new Map<object | undefined, Probe>();
/** Gets the next call to make a promise. It is set while a batch function that is to be probed is being called. */
let claim: ((call: object) => void) | undefined;
let stopListening: (() => void) | undefined;

/** Counts the events in which a probed call has made a promise. */
let tick = 0;
let isTicking = false;
const endTickSoon = afterMicrotasks(() => {
  tick++;
  isTicking = false;
});

function onPromise(): void {
  const call = enclosingCall() ?? currentCall();
  if (call !== undefined && !probes.has(call)) claim?.(call);
  noteStack(call);
}

/** Keeps the present stack, if the call is probed. */
export function noteStack(call: object | undefined): void {
  const stacks = probes.get(call)?.stacks;
  if (stacks === undefined || stacks.length === MOST_STACKS) return;
  stacks.push({ stack: captureStack(), tick });
  if (isTicking) return;
  isTicking = true;
  endTickSoon();
}

/** Says whether this runtime can probe. */
export function startProbe(call: object, field: string | undefined): boolean {
  try {
    stopListening ??= builtIn('node:v8')?.promiseHooks.onInit(onPromise) as (() => void) | undefined;
  } catch {
    // Only Node has these hooks.
  }
  if (stopListening !== undefined) probes.set(call, { field, stacks: [] });
  return stopListening !== undefined;
}

/** Probes the call that `run` makes, which is not known until it has begun. `onStart` is given it. */
export function probeWithin<Result>(
  name: string,
  run: () => Result,
  onStart: (call: object) => void,
): Result {
  const [outer, placeholder] = [claim, {}];
  startProbe(placeholder, name);
  claim = (call) => {
    // The inspector and a recorder may both be probing.
    outer?.(call);
    if (startProbe(call, name)) onStart(call);
  };
  try {
    return run();
  } finally {
    claim = outer;
    endProbe(placeholder);
  }
}

/** The app's frames each time that a probed call has run the app's code, latest first. */
export function probedFrames(call: object): Frame[][] | undefined {
  return probes
    .get(call)
    ?.stacks.map(({ stack }) => appFrames(stack))
    .filter(([first]) => first !== undefined && !first.isAsync)
    .reverse();
}

export function endProbe(call: object): void {
  if (!probes.delete(call) || probes.size > 0) return;
  stopListening?.();
  stopListening = undefined;
}

/** The functions that the calls of other fields have run too: wrappers around resolvers, and database helpers. */
function sharedFunctions({ site }: ObservedCall): Set<string> {
  const others = [...probes.values()].filter(({ field }) => field !== site?.name).slice(0, MOST_NEIGHBOURS);
  const frames = others.flatMap(({ stacks }) => stacks.slice(0, 2).flatMap(({ stack }) => appFrames(stack)));
  return new Set(frames.map(({ functionId }) => functionId));
}

/** The line at which a probed call has waited for the I/O that has just answered. */
export function readProbe(call: ObservedCall, fieldName: string): string | undefined {
  const latestFirst = (probes.get(call)?.stacks ?? [])
    .filter((kept) => kept.tick < tick)
    .map(({ stack }) => appFrames(stack))
    .reverse();
  const shared = sharedFunctions(call);
  const own = latestFirst.map((frames) => frames.filter(({ functionId }) => !shared.has(functionId)));
  return (resolverFrame(own, fieldName) ?? resolverFrame(latestFirst, fieldName))?.location;
}

/** The latest frame of the resolver itself, rather than of a helper inside it or a wrapper around it. */
function resolverFrame(stacks: readonly Frame[][], fieldName: string): Frame | undefined {
  const named = stacks.flat().find(({ name }) => name === fieldName || name === 'resolve');
  const running = stacks.map((frames) => frames.filter(({ isAsync }) => !isAsync));
  // After an `await` of its own, a helper is the outermost frame too.
  const helpers = new Set(
    running.flatMap((frames) => frames.slice(0, -1).map(({ functionId }) => functionId)),
  );
  // A function that is passed to a wrapper has no name, and neither has what the wrapper returns.
  const wrapped = running.find(
    (frames) => frames.length > 1 && frames.slice(-2).every(({ name }) => name === ''),
  );
  const outermost = running.flatMap((frames) => frames.slice(-1));
  const resolver = named ?? wrapped?.at(-2) ?? outermost.find(({ functionId }) => !helpers.has(functionId));
  return stacks.flat().find(({ functionId }) => functionId === resolver?.functionId);
}
