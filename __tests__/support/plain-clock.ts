// Virtual time in which each timer has a turn of the event loop to itself. Jest's fake clock fires the timers of one
// millisecond together, so two resolvers whose I/O happened to end at once would load in one tick.
import { AsyncResource } from 'node:async_hooks';

/** A request that is still open after this much virtual time, or this many turns without a timer, hangs. */
const LONGEST_MS = 60_000;
const MOST_IDLE_TURNS = 50;

let now = 0;
/** The next to fire is first. */
let timers = [];

function startTimer(callback, ms = 0) {
  const timer = { at: now + ms, callback, state: new AsyncResource('VirtualTimer') };
  timers.splice(timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
  return timer;
}

function stopTimer(timer) {
  timers = timers.filter((other) => other !== timer);
}

export const sleep = (ms) => new Promise((resolve) => startTimer(resolve, ms));

/** Puts `setTimeout` and `performance.now` on this clock for the length of `code`. */
export async function withVirtualClock(code) {
  const real = { setTimeout, clearTimeout, performance };
  Object.assign(globalThis, {
    setTimeout: startTimer,
    clearTimeout: stopTimer,
    performance: { now: () => now },
  });
  now = 0;
  try {
    return await code();
  } finally {
    Object.assign(globalThis, real);
    timers = [];
  }
}

/** Fires timers until `promise` has settled. Gives its value, or `'hangs'`. */
export function runClockUntil(promise) {
  const deadline = now + LONGEST_MS;
  let isOver = false;
  let idleTurns = 0;
  return new Promise((resolve, reject) => {
    function step() {
      if (isOver) return;
      if (idleTurns > MOST_IDLE_TURNS || now > deadline) return resolve('hangs');
      const timer = timers.shift();
      idleTurns = timer ? 0 : idleTurns + 1;
      now = timer?.at ?? now;
      timer?.state.runInAsyncScope(timer.callback);
      stepSoon();
    }
    // The turn in between is for a call queue, whose calls leave through `setImmediate`.
    const stepSoon = () => setImmediate(() => setImmediate(step));
    promise.then(resolve, reject).finally(() => {
      isOver = true;
    });
    stepSoon();
  });
}
