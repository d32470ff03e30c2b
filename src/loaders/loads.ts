import { NO_LEVEL, Phase } from '../dispatch/work.js';
import { afterMicrotasks } from '../support/runtime.js';
import type { Awaited, Call } from '../tracking/call.js';
import { currentCall } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { Answered } from './answers.js';
import { isFetch } from './owners.js';
import type { LoaderSetup } from './setup.js';

/** What a load waits for: a fetch, or a tick that is yet to be given one. */
export interface Supplier extends Awaited {
  readonly fetch: Answered | undefined;
}

/** The call that is loading from one of a partition's loaders. Another request's code counts as outside. */
export function callIn({ request }: Partition): Call | undefined {
  const call = currentCall();
  return call?.owner.partition?.request.id === request.id ? call : undefined;
}

/** The level whose batch a load joins. */
export function levelOfLoad({ timing }: LoaderSetup, call: Call | undefined): number {
  if (timing !== undefined) return 1;
  return call === undefined ? NO_LEVEL : (call.site?.level ?? 1);
}

/** Tells observers of one load. Without a supplier, its value is there already. */
export function reportLoad(
  setup: LoaderSetup,
  call: Call | undefined,
  supplier: Supplier | undefined,
  isCacheHit: boolean,
): void {
  const { observers } = setup.partition.request.coordinator;
  if (observers !== undefined)
    for (const observer of observers) observer.onLoad?.(setup, isCacheHit, call, supplier);
}

/** Tells the call and the batch that the one waits for the other. */
export function noteWait(
  { profile, partition }: LoaderSetup,
  call: Call | undefined,
  supplier: Supplier | undefined,
  needsKey: boolean,
  owner: Owner | undefined = call?.owner,
): void {
  const { coordinator } = partition.request;
  if (supplier !== undefined && isFetch(owner)) noteNestedWait(owner as Answered, supplier);
  if (supplier !== undefined && (call === undefined || supplier.coordinator !== coordinator)) {
    noteOutsideWaiter(supplier);
    if (call !== undefined)
      for (const observer of coordinator.observers ?? []) observer.onForeignWait?.(call);
    return;
  }
  if (call?.site?.coordinator === coordinator) {
    call.loaded(profile, supplier, needsKey);
    return;
  }
  coordinator.untracedLoads++;
  if (supplier === undefined) return;
  supplier.batch.noteUnknownWaiter(call?.owner.operation?.phase ?? Phase.building);
  coordinator.turns.touch();
}

/** Code outside the batch's request waits for it. That code may be what the batch would be held for, so it is not. */
export function noteOutsideWaiter({ batch, coordinator }: Awaited): void {
  batch.noteUnknownWaiter(Phase.building);
  coordinator.turns.touch();
}

function noteNestedWait(outer: Answered, supplier: Supplier): void {
  const { answers } = outer;
  if (answers.awaits?.has(supplier)) return;
  answers.awaits = (answers.awaits ?? new Set()).add(supplier);
  // A function that goes on to return one promise per key waits for nothing, so the verdict waits for that.
  if (supplier.fetch?.batch.sent) afterMicrotasks(() => breakCircles(outer))();
}

/** Splits the fetches that wait for themselves, directly or through others, only because keys were merged. */
function breakCircles(start: Answered): void {
  for (const fetch of awaitedBy(start)) {
    if (fetch.answers.isAnswered || !fetch.answers.isMerged || !awaitedBy(fetch).has(fetch)) continue;
    fetch.setup.profile.waitsForItself = true;
    fetch.answers.split();
  }
}

function awaitedBy(start: Answered): Set<Answered> {
  const found = new Set<Answered>();
  const visit = ({ answers }: Answered): void => {
    for (const { fetch } of answers.awaits ?? []) if (fetch !== undefined) found.add(fetch);
  };
  visit(start);
  // The loop also visits what it adds.
  for (const fetch of found) visit(fetch);
  return found;
}
