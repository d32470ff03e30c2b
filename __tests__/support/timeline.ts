import { batchLoader } from 'envelop-batch-dispatch';
import { io } from './io.js';
import { server } from './server.js';

/** I/O on the fake clock. */
export const sleep = (ms, value = undefined) => new Promise((resolve) => setTimeout(resolve, ms, value));

/** Moves the fake clock from timer to timer until `promise` has settled, so that times are exact. */
export async function inVirtualTime(promise) {
  let done = false;
  const outcome = promise.finally(() => {
    done = true;
  });
  outcome.catch(() => {});
  for (let idle = 0; ; ) {
    await io(3);
    if (done) return outcome;
    if (jest.getTimerCount() > 0) jest.advanceTimersToNextTimer();
    else if (++idle > 100) throw new Error('The request hangs.');
  }
}

/**
 * A server on the fake clock, with one loader for each entry of `speeds`, which takes that many milliseconds
 * and gives `{ id }`. `run` sends one request and tells what it caused.
 */
export function timeline({ speeds, extraLoaders, ...options }) {
  let calls = [];
  let start = 0;
  const fetchOf = (name) => (ids) => {
    calls.push(`${name} ${ids} at ${performance.now() - start}`);
    return sleep(
      speeds[name],
      ids.map((id) => ({ id })),
    );
  };
  const definitions = Object.keys(speeds).map((name) => [name, batchLoader(fetchOf(name))]);
  const { post, events, yoga } = server({
    loaders: { ...Object.fromEntries(definitions), ...extraLoaders },
    maxWaitMs: 50,
    context: () => ({ memo: new Map() }),
    yoga: { parserAndValidationCache: false },
    ...options,
  });
  async function run(operations) {
    calls = [];
    events.length = 0;
    start = performance.now();
    const result = await inVirtualTime(post(operations));
    return { result, calls, ms: performance.now() - start, reasons: events.map(({ reason }) => reason) };
  }
  /** The last of `times` such requests. */
  async function repeat(times, operations) {
    for (let n = 1; n < times; n++) await run(operations);
    return run(operations);
  }
  return { run, repeat, yoga };
}

/** A resolver that loads the parent's id, plus `offset`. */
export const loads =
  (name, offset = 0) =>
  (parent, args, { loaders }) =>
    loaders[name].load((parent?.id ?? args.id) + offset);
