/** I/O that answers after a number of event-loop turns. It staggers work without depending on a clock. */
export async function io(turns = 1, value = undefined) {
  for (let turn = 0; turn < turns; turn++) await new Promise((resolve) => setImmediate(resolve));
  return value;
}

/** A backend that answers when the test says so. */
export function gate() {
  let open: (value?: unknown) => void;
  const promise = new Promise((resolve) => {
    open = resolve;
  });
  return { promise, open };
}

export const never = () => new Promise(() => {});

export const range = (count, from = 1) => Array.from({ length: count }, (_, index) => from + index);

export async function until(condition) {
  const deadline = Date.now() + 10_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Never came true: ${condition}`);
    await io();
  }
}

/** Fakes the clock and timeouts only, so that `io` and the microtask queue stay real. */
export function useFakeClock() {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
}
