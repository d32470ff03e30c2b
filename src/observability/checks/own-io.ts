import type { NotAdopted, ObservedCall, ObservedStatement } from '../../dispatch/observer.js';
import { statements } from '../../statements/senders.js';
import { type Finding, located, ownIoPerCall, ownIoPerOperation } from '../findings.js';
import type { Check, Locate } from './check.js';
import { hasDelegatedParent } from './delegation.js';

/** Two calls outside a list are usually two different questions, as in `today: sales(…) yesterday: sales(…)`. */
const LEAST_OUTSIDE_LISTS = 3;
/** A driver may deliver some answers together, so not every call need have woken alone. */
const LEAST_SHARE_ALONE = 0.25;

interface OwnIo {
  calls: number;
  /** How many events woke exactly one call. Calls that share one promise wake together, and are no N+1. */
  wokenAlone: number;
  lastTurn: number;
  wokenInTurn: number;
  isPerItem: boolean;
  /** The calls of each operation. */
  readonly byOwner: Map<object, number>;
}

/** Where no driver is watched: infers, from when resolvers settle, the fields that query once for each of many calls. */
export class OwnIoCheck implements Check {
  readonly #byField = new Map<string, OwnIo>();
  readonly #counted = new WeakSet<object>();
  /** Fields that wait for a loader which this request does not coordinate. Its answers look like their own I/O. */
  readonly #excused = new Set<string | undefined>();

  constructor(private readonly locate?: Locate) {}

  onOwnIo(call: ObservedCall, item: object, isItem: boolean): void {
    const { site, owner } = call;
    // The fields of several mutations run one after another, so no loader could merge them.
    if (site === undefined || (owner.isMutation && !isItem)) return;
    if (hasDelegatedParent(call) && this.locate?.ownIoOf(site.name) === undefined) return;
    const io = this.#byField.get(site.name) ?? {
      calls: 0,
      wokenAlone: 0,
      lastTurn: -1,
      wokenInTurn: 0,
      isPerItem: false,
      byOwner: new Map(),
    };
    this.#byField.set(site.name, io);
    if (!this.#counted.has(item)) {
      io.calls++;
      io.byOwner.set(owner, (io.byOwner.get(owner) ?? 0) + 1);
    }
    this.#counted.add(item);
    const turn = site.coordinator.turns.current;
    io.wokenInTurn = turn === io.lastTurn ? io.wokenInTurn + 1 : 1;
    io.lastTurn = turn;
    if (io.wokenInTurn === 1) io.wokenAlone++;
    else if (io.wokenInTurn === 2) io.wokenAlone--;
    io.isPerItem ||= isItem;
  }

  onDataLoaderLoad(
    _loader: object,
    _name: string,
    call: ObservedCall,
    notAdopted: NotAdopted | undefined,
  ): void {
    if (notAdopted !== undefined) this.onForeignWait(call);
  }

  /** A field that is seen to `fetch` is judged by that. */
  onStatement({ subject }: ObservedStatement): void {
    this.#excused.add(subject);
  }

  onForeignWait({ site }: ObservedCall): void {
    this.#excused.add(site?.field);
  }

  findings(): Finding[] {
    if (statements.sources > 0) return [];
    const suspects = [...this.#byField].filter(([field, { calls, wokenAlone, isPerItem }]) => {
      const least = isPerItem ? 2 : LEAST_OUTSIDE_LISTS;
      return (
        Math.min(calls, wokenAlone) >= Math.max(least, calls * LEAST_SHARE_ALONE) && !this.#excused.has(field)
      );
    });
    // Batched operations that each run a field once have one cause, however many such fields there are.
    const acrossOperations = suspects.filter(
      ([, { isPerItem, byOwner }]) => !isPerItem && Math.max(...byOwner.values()) < LEAST_OUTSIDE_LISTS,
    );
    const [worst] = acrossOperations.toSorted(([, a], [, b]) => b.calls - a.calls);
    return suspects.flatMap((suspect) => {
      const [field, { calls, isPerItem }] = suspect;
      const location = this.locate?.ownIoOf(field);
      if (suspect === worst)
        return located(ownIoPerOperation(field, calls, acrossOperations.length - 1), location);
      return acrossOperations.includes(suspect)
        ? []
        : located(ownIoPerCall(field, calls, isPerItem), location);
    });
  }

  clear(): void {
    this.#byField.clear();
    this.#excused.clear();
  }
}
