import { operationFor, operationsBehind } from '../loaders/owners.js';
import { currentCall } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { AppLoader } from './dataloader-internals.js';
import type { Tick } from './tick.js';

/** What a DataLoader remembers across requests. It keeps none of them alive. */
export interface Use {
  /** The only request that has used it. Once there has been another, it is never held, so that they go on merging. */
  requestId: Owner | undefined;
  /** The first operation to use it. */
  readonly operation: Owner | undefined;
  /** Whether another operation has used it since. */
  isShared: boolean;
  /** The tick that is gathering in the loader's own batch, where a load of an operation has opened that. */
  ownTick: Tick | undefined;
}

const USE = Symbol.for('envelop-batch-dispatch.use');
type Used = AppLoader & { [USE]?: Use };

export const useOf = (loader: Used): Use | undefined => loader[USE];

export function noteUse(loader: Used, { request }: Partition): Use {
  const operation = operationFor(currentCall()?.owner);
  if (loader[USE] === undefined) {
    const [first] = operationsBehind(operation);
    Object.defineProperty(loader, USE, {
      value: { requestId: request.id, operation: first, isShared: false, ownTick: undefined } satisfies Use,
    });
  }
  const use = loader[USE] as Use;
  if (use.requestId !== request.id) use.requestId = undefined;
  use.isShared ||= use.operation !== operation;
  request.coordinator.gains.sharesLoaders ||= use.isShared;
  return use;
}

/** Whether no other operation has used a loader. */
export function isOwnLoader(loader: Used, operation: Owner): boolean {
  const use =
    loader[USE] ??
    (Object.isExtensible(loader) ? noteUse(loader, operation.partition as Partition) : undefined);
  return use === undefined || (use.operation === operation && !use.isShared);
}
