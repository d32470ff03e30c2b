import { operationsBehind } from '../loaders/owners.js';
import { currentCall } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { AdoptedBatch } from './adopted-batch.js';
import { type AppLoader, type NativeBatch, setOwnBatch } from './dataloader-internals.js';
import { OpenBatch } from './open-batch.js';

export type Gathering = OpenBatch<AdoptedBatch>;

/** The batches that are gathering keys, by level. */
export type Lane = (Gathering | undefined)[];

/** What a DataLoader remembers across requests. It keeps none of them alive. */
export interface Use {
  /** The only request that has used it. Once there has been another, it is never held, so that they go on merging. */
  requestId: Owner | undefined;
  /** The first operation to use it. */
  readonly operation: Owner | undefined;
  /** The loader's own batch, at level 1, where a load of an operation has opened that. */
  readonly ownLane: Lane;
}

const USE = Symbol.for('envelop-batch-dispatch.use');
type Used = AppLoader & { [USE]?: Use };

export const useOf = (loader: Used): Use | undefined => loader[USE];

export function noteUse(loader: Used, { request }: Partition): Use {
  if (loader[USE] === undefined) {
    const [operation] = operationsBehind(currentCall()?.owner);
    Object.defineProperty(loader, USE, {
      value: { requestId: request.id, operation, ownLane: [] } satisfies Use,
    });
  }
  const use = loader[USE] as Use;
  if (use.requestId !== request.id) use.requestId = undefined;
  return use;
}

/** Puts a new batch in its lane until it leaves. */
export function openIn(
  lane: Lane,
  level: number,
  native: NativeBatch,
  dispatchNative: () => void,
): Gathering {
  const dispatch = (): void => {
    if (lane[level] === open) lane[level] = undefined;
    dispatchNative();
  };
  const open: Gathering = new OpenBatch(native, dispatch);
  lane[level] = open;
  return open;
}

/** No load joins a batch that another request is holding. */
export function leaveHeldBatch(loader: AppLoader, ownLane: Lane, partition: Partition | undefined): void {
  const held = ownLane[1]?.tracked;
  if (!held?.isOpen || held.coordinator === partition?.request.coordinator) return;
  ownLane[1] = undefined;
  setOwnBatch(loader, null);
}
