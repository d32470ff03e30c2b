import { operationFor, operationsBehind } from '../loaders/owners.js';
import { processWide } from '../support/runtime.js';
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
  /** Whether the plugin has put a load of it in a tick. */
  isTracked: boolean;
  /** The tick that is gathering in the loader's own batch, where a load of an operation has opened that. */
  ownTick: Tick | undefined;
}

/**
 * A private field is the quickest way to keep something on another's object unseen. A constructor that returns its
 * argument has a subclass put its fields on that.
 */
const Uses = processWide('uses', () => {
  class Given {
    constructor(loader: object) {
      // biome-ignore lint/correctness/noConstructorReturn: see above
      return loader;
    }
  }
  return class Used extends Given {
    readonly #use: Use;

    constructor(loader: object, use: Use) {
      super(loader);
      this.#use = use;
    }

    static of(loader: object): Use | undefined {
      return #use in loader ? loader.#use : undefined;
    }
  };
});

export const useOf = (loader: AppLoader): Use | undefined => Uses.of(loader);

export function noteUse(loader: AppLoader, { request }: Partition): Use {
  const operation = operationFor(currentCall()?.owner);
  const use = useOf(loader) ?? firstUse(loader, request.id, operationsBehind(operation)[0]);
  if (use.requestId !== request.id) use.requestId = undefined;
  use.isTracked = true;
  use.isShared ||= use.operation !== operation;
  request.coordinator.gains.sharesLoaders ||= use.isShared;
  return use;
}

function firstUse(loader: AppLoader, requestId: Owner | undefined, operation: Owner | undefined): Use {
  const use = { requestId, operation, isShared: false, isTracked: false, ownTick: undefined };
  if (Object.isExtensible(loader)) new Uses(loader, use);
  return use;
}

/**
 * Notes the load of an operation that is not tracked, and says whether it may go straight to DataLoader. It may not if
 * another operation uses the loader, or if a load of the context factory is in a tick that this one must join.
 */
export function claimUntracked(loader: AppLoader, operation: Owner): boolean {
  const use = useOf(loader) ?? firstUse(loader, operation.partition?.request.id, operation);
  return use.operation === operation && !use.isTracked;
}
