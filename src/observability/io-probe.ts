// When a resolver's own I/O answers, the stack that began it is long gone. So for a few calls of each field, a probe
// keeps the stacks at which the call makes promises. The last of those before the answer is the line that waited.

import type { Caller } from '../dispatch/observer.js';
import { builtIn } from '../support/runtime.js';
import { currentCall } from '../tracking/current-call.js';
import { appFrames, captureStack, type Stack } from './stack.js';

/** A call that makes more promises than this is judged by its first ones. */
const MOST_STACKS = 100;

const probes = new Map<unknown, { readonly stack: Stack; readonly turn: number }[]>();
let stopListening: (() => void) | undefined;

const turnOf = (call: Caller | undefined): number => call?.site?.coordinator.turns.current ?? -1;

function onPromise(): void {
  const call = currentCall();
  const stacks = probes.get(call);
  if (stacks !== undefined && stacks.length < MOST_STACKS)
    stacks.push({ stack: captureStack(), turn: turnOf(call) });
}

/** Says whether this runtime can probe. */
export function startProbe(call: Caller): boolean {
  try {
    stopListening ??= builtIn('node:v8')?.promiseHooks.onInit(onPromise) as (() => void) | undefined;
  } catch {
    // Only Node has these hooks.
  }
  if (stopListening !== undefined) probes.set(call, []);
  return stopListening !== undefined;
}

export function endProbe(call: Caller): void {
  if (!probes.delete(call) || probes.size > 0) return;
  stopListening?.();
  stopListening = undefined;
}

/** The line at which a probed call has waited for the I/O that has just answered. */
export function readProbe(call: Caller, fieldName: string): string | undefined {
  const latestFirst = (probes.get(call) ?? [])
    .filter(({ turn }) => turn < turnOf(call))
    .map(({ stack }) => appFrames(stack))
    .reverse();
  // The resolver's own frame, rather than a database helper's inside it or a wrapper's around it.
  const named = latestFirst.flat().find(({ name }) => name === fieldName || name === 'resolve');
  const running = latestFirst.map((frames) => frames.filter(({ isAsync }) => !isAsync));
  // After an `await` of its own, a helper is the outermost frame too.
  const helpers = new Set(running.flatMap((frames) => frames.slice(0, -1).map(({ name }) => name)));
  const outermost = running.flatMap((frames) => frames.slice(-1));
  return (named ?? outermost.find(({ name }) => name === '' || !helpers.has(name)))?.location;
}
