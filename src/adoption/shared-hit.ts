import { borrow } from '../loaders/borrow.js';
import type { Fetch } from '../loaders/fetch.js';
import { isFetch, operationFor } from '../loaders/owners.js';
import { ignore } from '../support/promises.js';
import type { Call } from '../tracking/call.js';
import type { Mark, Tick } from './tick.js';

const positions = new WeakMap<Tick, Map<unknown, number>>();

function positionOf(load: Promise<unknown>, tick: Tick): number {
  const known = positions.get(tick) ?? new Map<unknown, number>();
  if (!known.has(load)) {
    positions.set(tick, known);
    for (let position = known.size; position < tick.loads.length; position++)
      known.set(tick.loads[position] ?? {}, position);
  }
  return known.get(load) as number;
}

/** What a load in `tick` is to find in place of a cached promise that is pending, or that may have failed. */
export function sharedHit(
  cached: Promise<unknown>,
  { tick: source, operation, hasFailed }: Mark,
  tick: Tick,
  call: Call,
  loader: { load(call: Call, args: unknown[]): Promise<unknown> },
  key: unknown,
): Promise<unknown> | undefined {
  const { owner } = call;
  const own = operationFor(owner);
  if (source === undefined && operation === own) return cached;
  if (source === undefined) return hasFailed ? undefined : tick.lateErrors.delay(cached);
  const owners = source.owners.all();
  const loadedFor = owners.length === 1 ? owners[0] : source.owners.at(positionOf(cached, source));
  const reload = (): Promise<unknown> => loader.load(call, [key]);
  if (operationFor(loadedFor) === own) {
    const isLate = source.batch.heldSince !== undefined || (source.fetch?.callers.length ?? 0) > 1;
    if (source !== tick && isLate) tick.lateErrors.add(source);
    if (source === tick || !isFetch(loadedFor) || (loadedFor as Fetch).callers.length === 1) return cached;
    // A merged call has loaded it along with keys that would have been in other ticks, and may fail for their sake.
    const spared = cached.catch((error) => (source.mark.hasFailed ? reload() : Promise.reject(error)));
    spared.catch(ignore);
    return spared;
  }
  const position = positionOf(cached, source);
  const borrowed = new Promise((resolve) => {
    source.whenQueued((fetch) => resolve(borrow(fetch, source.offset + position, { owner, tick, reload })));
  });
  tick.lateErrors.add(source);
  return tick.lateErrors.delay(borrowed);
}
