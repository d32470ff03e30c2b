// Virtual time. Importing this replaces setTimeout, clearTimeout and performance.now for the process.
// A timer fires as soon as the event loop is otherwise idle, so times are exact and CPU time counts as zero.
const timers = new Set();
let now = 0;

function add(ms, fire) {
  const timer = { at: now + ms, fire, ref: () => timer, unref: () => timer, hasRef: () => true };
  timers.add(timer);
  return timer;
}
// Like Node, it waits whole milliseconds, and at least one.
globalThis.setTimeout = (fn, ms, ...args) => add(Math.max(1, Math.trunc(ms) || 0), () => fn(...args));
globalThis.clearTimeout = (timer) => void timers.delete(timer);
performance.now = () => now;

/** I/O that answers after `ms`, which may be a fraction. */
export const io = (ms) => new Promise((resolve) => add(ms, resolve));

/** Drives the clock until `task` has settled. Gives its value and how long it took. */
export async function timed(task) {
  const start = now;
  let ms;
  const outcome = task().finally(() => {
    ms = now - start;
  });
  outcome.catch(() => {});
  for (let idleTurns = 0; ms === undefined; ) {
    await new Promise(setImmediate);
    await new Promise(setImmediate);
    if (ms !== undefined) break;
    let next;
    for (const timer of timers) if (next === undefined || timer.at < next.at) next = timer;
    if (next === undefined) {
      if (++idleTurns > 200) throw new Error('The request hangs.');
      continue;
    }
    idleTurns = 0;
    timers.delete(next);
    now = Math.max(now, next.at);
    next.fire();
  }
  return { value: await outcome, ms };
}
