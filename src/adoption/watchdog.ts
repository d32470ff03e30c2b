import type { Fetch } from '../loaders/fetch.js';

/** Long enough that a call which is only slow is seldom sent twice. */
const STUCK_AFTER_MS = 10_000;
/** The call may only have met an outage, so its loader is held again after this long. */
const UNHELD_FOR_MS = 600_000;

const later = (ms: number, callback: () => void): NodeJS.Timeout => {
  const timer = setTimeout(callback, ms);
  timer.unref?.();
  return timer;
};

/**
 * Splits a fetch of several ticks that does not answer. Its function may be waiting for one of its own keys in a way
 * that `breakCircles` cannot see: through a promise that the app has kept, or a load in a driver's callback.
 */
export function splitIfStuck(fetch: Fetch): void {
  const { answers, setup } = fetch;
  const timer = later(STUCK_AFTER_MS, () => {
    // A merged function cannot reach a request's loaders.
    if (!fetch.batch.sent || fetch.isQueued || answers.isAnswered) return;
    if (![...fetch.owners].every(setup.mayRepeat)) return;
    pauseHolding(setup.profile);
    answers.split();
  });
  fetch.atEnd(() => clearTimeout(timer));
}

function pauseHolding(profile: { waitsForItself: boolean }): void {
  if (profile.waitsForItself) return;
  profile.waitsForItself = true;
  later(UNHELD_FOR_MS, () => {
    profile.waitsForItself = false;
  });
}
