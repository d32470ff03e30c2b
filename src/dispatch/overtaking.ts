import type { Hold } from './strategy.js';
import type { Batch, Waiter } from './work.js';

/** Those that await several batches, of which one has left without being queued. */
const overtaken = new WeakSet<Waiter>();

/** A batch is leaving that is never held, as when its DataLoader has a scheduler of its own. */
export function noteUnqueued({ waiters }: Batch): void {
  for (const waiter of waiters.keys()) if (waiter.awaitsSeveral) overtaken.add(waiter);
}

function isOvertaken({ waiters }: Batch): boolean {
  for (const waiter of waiters.keys()) if (overtaken.has(waiter)) return true;
  return false;
}

/**
 * A resolver may wait for two batches at once. If one batch left and the other stayed, the loads could settle in
 * another order than without the plugin, and a rejection could come before its handler. So both leave.
 */
export function withoutOvertaking(
  queue: readonly Batch[],
  holds: ReadonlyMap<Batch, Hold>,
): ReadonlyMap<Batch, Hold> {
  const staying = new Map(holds);
  const leaving = queue.filter((batch) => !holds.has(batch) || isOvertaken(batch));
  for (const batch of leaving) staying.delete(batch);
  const seen = new Set<Waiter>();
  // The loop also visits what it adds.
  for (const { waiters, follows } of leaving) {
    for (const earlier of follows ?? []) if (staying.delete(earlier)) leaving.push(earlier);
    for (const waiter of waiters.keys()) {
      if (!waiter.awaitsSeveral || seen.has(waiter)) continue;
      seen.add(waiter);
      for (const batch of staying.keys())
        if (batch.waiters.has(waiter) && staying.delete(batch)) leaving.push(batch);
    }
  }
  return staying;
}

/** Puts each batch of a wave behind those that it follows. */
export function inLoadOrder(wave: readonly Batch[]): readonly Batch[] {
  if (wave.every(({ follows }) => follows === undefined)) return wave;
  const left = new Set(wave);
  const withEarlier = (batch: Batch): Batch[] =>
    left.delete(batch) ? [...[...(batch.follows ?? [])].flatMap(withEarlier), batch] : [];
  return wave.flatMap(withEarlier);
}
