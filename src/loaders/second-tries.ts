import { secondTries } from '../queue/second-tries.js';
import { ensure } from '../support/maps.js';
import type { Owner } from '../tracking/owner.js';
import type { Caller } from './caller.js';
import { operationFor } from './owners.js';

/** Keys of a failed fetch that would have been one call without the plugin. */
export interface Share {
  /** Their places among the failed fetch's keys, in order, each with its owner. */
  readonly keys: Map<number, Owner | undefined>;
  readonly state: Caller['state'];
}

/** One key of one caller. */
export type ShareAt = (caller: Caller, position: number) => Share | undefined;

export interface Plan {
  /** How many keys the failed fetch had. */
  readonly keyCount: number;
  /** Whether a second call may be made for an owner. */
  mayRepeat(owner: Owner | undefined): boolean;
  /** What besides its keys a call for these owners depends on. */
  variantOf(owners: Iterable<Owner | undefined> | undefined): string;
}

/**
 * Divides the keys of a failed fetch by tick and operation, as they would have been without the plugin, or else
 * `byKey`. Gives the share whose second try is to answer each key, if it gets one.
 */
export function planSecondTries(callers: readonly Caller[], plan: Plan, byKey: boolean): ShareAt {
  const byTick = new Map<object | undefined, Map<unknown, Share>>();
  const shareOf = ({ tick, offset, owners, state }: Caller, position: number): Share =>
    ensure(
      ensure(byTick, byKey ? undefined : tick, () => new Map()),
      byKey ? offset + position : operationFor(owners.at(position)),
      () => ({ keys: new Map(), state }),
    );
  const shares = new Set<Share>();
  for (const caller of callers) {
    for (let position = 0; position < caller.owners.count; position++) {
      const share = shareOf(caller, position);
      shares.add(share);
      share.keys.set(caller.offset + position, caller.owners.at(position));
    }
  }
  const inOrder = ({ keys }: Share): [number, Owner | undefined][] => [...keys].sort(([a], [b]) => a - b);
  const groups = secondTries(
    [...shares].filter(({ keys }) => [...new Set(keys.values())].every(plan.mayRepeat)),
    (share) => `${inOrder(share).map(([index]) => index)} ${plan.variantOf(share.keys.values())}`,
    `${Array.from({ length: plan.keyCount }, (_, index) => index)} ${plan.variantOf(undefined)}`,
    () => true,
  );
  // Shares that want just the same are in one group, and the first stands for them all.
  const tried = new Map<Share, Share>();
  for (const group of groups) {
    const first = group[0] as Share;
    const leader = { keys: new Map(inOrder(first)), state: first.state };
    for (const share of group) tried.set(share, leader);
  }
  return (caller, position) => tried.get(shareOf(caller, position));
}
