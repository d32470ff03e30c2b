import { NO_LEVEL, Phase } from '../dispatch/work.js';
import type { AwaitedBatch, Call } from '../tracking/call.js';
import { currentCall } from '../tracking/current-call.js';
import type { Partition } from '../tracking/partition.js';
import type { BatchSetup } from './setup.js';

/** The call that is loading from one of a partition's loaders. Another request's code counts as outside. */
export function callIn({ request }: Partition): Call | undefined {
  const call = currentCall();
  return call?.owner.partition?.request.id === request.id ? call : undefined;
}

/** The level whose batch a load joins. */
export function levelOfLoad({ timing }: BatchSetup, call: Call | undefined): number {
  if (timing !== undefined) return 1;
  return call === undefined ? NO_LEVEL : (call.site?.level ?? 1);
}

/** Tells observers, the call and the batch of one load. Without a batch, its value is there already. */
export function noteLoad(
  setup: BatchSetup,
  call: Call | undefined,
  batch: AwaitedBatch | undefined,
  isCacheHit: boolean,
  needsKey: boolean,
): void {
  const { observers } = setup.partition.request.coordinator;
  if (observers !== undefined)
    for (const observer of observers) observer.onLoad?.(setup, isCacheHit, call, batch);
  noteWait(setup, call, batch, needsKey);
}

/** Tells the call and the batch that the one waits for the other. */
export function noteWait(
  { profile, partition }: BatchSetup,
  call: Call | undefined,
  batch: AwaitedBatch | undefined,
  needsKey: boolean,
): void {
  const { coordinator } = partition.request;
  if (batch !== undefined && (call === undefined || batch.coordinator !== coordinator)) {
    noteOutsideWaiter(batch);
    if (call !== undefined)
      for (const observer of coordinator.observers ?? []) observer.onForeignWait?.(call);
    return;
  }
  if (call?.site?.coordinator === coordinator) {
    call.loaded(profile, batch, needsKey);
    return;
  }
  coordinator.untracedLoads++;
  if (batch === undefined) return;
  batch.noteUnknownWaiter(call?.owner.operation?.phase ?? Phase.building);
  coordinator.turns.touch();
}

/** Code outside the batch's request waits for it. That code may be what the batch would be held for, so it is not. */
export function noteOutsideWaiter(batch: AwaitedBatch): void {
  batch.noteUnknownWaiter(Phase.building);
  batch.coordinator.turns.touch();
}
