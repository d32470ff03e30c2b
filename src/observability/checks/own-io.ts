import type { Caller, NotAdopted } from '../../dispatch/observer.js';
import { type Finding, located, ownIoPerCall } from '../findings.js';
import type { Check, Locate } from './check.js';

/** Two calls outside a list are usually two different questions, as in `today: sales(…) yesterday: sales(…)`. */
const LEAST_OUTSIDE_LISTS = 3;
/** Calls that share one promise wake together, and are one query. A driver may also answer a few at once. */
const MOST_CALLS_PER_ANSWER = 4;

interface OwnIo {
  calls: number;
  /** How many separate events woke those calls. */
  answers: number;
  lastTurn: number;
  isPerItem: boolean;
}

/** Finds the fields that query for themselves, once for each of many calls. */
export class OwnIoCheck implements Check {
  readonly #byField = new Map<string, OwnIo>();
  readonly #counted = new WeakSet<object>();
  /** Fields that wait for a loader which this request does not coordinate. Its answers look like their own I/O. */
  readonly #excused = new Set<string | undefined>();

  constructor(private readonly locate?: Locate) {}

  onOwnIo({ site, owner }: Caller, item: object, isItem: boolean): void {
    // The fields of several mutations run one after another, so no loader could merge them.
    if (site === undefined || (owner.isMutation && !isItem)) return;
    const io = this.#byField.get(site.name) ?? { calls: 0, answers: 0, lastTurn: -1, isPerItem: false };
    this.#byField.set(site.name, io);
    if (this.#counted.has(item)) return;
    this.#counted.add(item);
    const turn = site.coordinator.turns.current;
    io.calls++;
    if (turn !== io.lastTurn) io.answers++;
    io.lastTurn = turn;
    io.isPerItem ||= isItem;
  }

  onDataLoaderLoad(_loader: object, _name: string, call: Caller, notAdopted: NotAdopted | undefined): void {
    if (notAdopted !== undefined) this.onForeignWait(call);
  }

  onForeignWait({ site }: Caller): void {
    this.#excused.add(site?.field);
  }

  findings(): Finding[] {
    return [...this.#byField].flatMap(([field, { calls, answers, isPerItem }]) => {
      const least = Math.max(isPerItem ? 2 : LEAST_OUTSIDE_LISTS, calls / MOST_CALLS_PER_ANSWER);
      if (answers < least || this.#excused.has(field)) return [];
      return located(ownIoPerCall(field, calls, isPerItem), this.locate?.ownIoOf(field));
    });
  }

  clear(): void {
    this.#byField.clear();
    this.#excused.clear();
  }
}
