import type { NotAdopted, ObservedCall } from '../../dispatch/observer.js';
import { type Finding, located, ownIoPerCall } from '../findings.js';
import type { Check, Locate } from './check.js';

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
}

/** Finds the fields that query for themselves, once for each of many calls. */
export class OwnIoCheck implements Check {
  readonly #byField = new Map<string, OwnIo>();
  readonly #counted = new WeakSet<object>();
  /** Fields that wait for a loader which this request does not coordinate. Its answers look like their own I/O. */
  readonly #excused = new Set<string | undefined>();

  constructor(private readonly locate?: Locate) {}

  onOwnIo({ site, owner }: ObservedCall, item: object, isItem: boolean): void {
    // The fields of several mutations run one after another, so no loader could merge them.
    if (site === undefined || (owner.isMutation && !isItem)) return;
    const io = this.#byField.get(site.name) ?? {
      calls: 0,
      wokenAlone: 0,
      lastTurn: -1,
      wokenInTurn: 0,
      isPerItem: false,
    };
    this.#byField.set(site.name, io);
    if (!this.#counted.has(item)) io.calls++;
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

  onForeignWait({ site }: ObservedCall): void {
    this.#excused.add(site?.field);
  }

  findings(): Finding[] {
    return [...this.#byField].flatMap(([field, { calls, wokenAlone, isPerItem }]) => {
      const least = isPerItem ? 2 : LEAST_OUTSIDE_LISTS;
      const areApart = Math.min(calls, wokenAlone) >= Math.max(least, calls * LEAST_SHARE_ALONE);
      if (!areApart || this.#excused.has(field)) return [];
      return located(ownIoPerCall(field, calls, isPerItem), this.locate?.ownIoOf(field));
    });
  }

  clear(): void {
    this.#byField.clear();
    this.#excused.clear();
  }
}
