import type { NotAdopted, ObservedCall, ObservedStatement } from '../../dispatch/observer.js';
import { ensure } from '../../support/maps.js';
import { type Finding, located, repeatedStatement } from '../findings.js';
import type { Check, Locate } from './check.js';

/** Two statements of one shape are usually two different questions. */
const LEAST_REPEATS = 3;
/** A request with more shapes than this has the rest left out. */
const MOST_SHAPES = 500;

/** The statements of one shape that one operation, or one call of a batch function, has sent. */
interface Repeats {
  readonly shape: string;
  readonly kind: ObservedStatement['kind'];
  count: number;
  readonly bySubject: Map<string, number>;
}

export const subjectOf = ({ subject }: ObservedStatement): string => subject ?? 'A hook or context factory';

/** Finds the statements that are sent again and again, wherever they come from. */
export class StatementCheck implements Check {
  readonly #shapes = new Set<string>();
  #byUnit = new WeakMap<object, Map<string, Repeats>>();
  readonly #repeated: Repeats[] = [];
  /** What a DataLoader that is not adopted sends looks like the statement of the first resolver to load from it. */
  readonly #loading = new WeakSet<object>();

  constructor(private readonly locate?: Locate) {}

  onDataLoaderLoad(
    _loader: object,
    _name: string,
    call: ObservedCall,
    notAdopted: NotAdopted | undefined,
  ): void {
    if (notAdopted !== undefined) this.#loading.add(call);
  }

  onStatement(statement: ObservedStatement): void {
    const { shape, variant = '', kind, call, unit } = statement;
    const key = shape + variant;
    if (statement.isHousekeeping || (this.#shapes.size === MOST_SHAPES && !this.#shapes.has(key))) return;
    this.#shapes.add(key);
    const ofUnit = ensure(this.#byUnit, this.#loading.has(call) ? call : unit, () => new Map());
    const repeats = ensure(ofUnit, key, () => ({ shape, kind, count: 0, bySubject: new Map() }));
    const subject = subjectOf(statement);
    repeats.bySubject.set(subject, (repeats.bySubject.get(subject) ?? 0) + 1);
    if (++repeats.count === LEAST_REPEATS) this.#repeated.push(repeats);
    this.locate?.noteStatement(subject, shape, call);
  }

  findings(): Finding[] {
    const totals = new Map<string, Repeats & { readonly subject: string }>();
    for (const repeats of this.#repeated) {
      const [[subject]] = [...repeats.bySubject].sort(([, a], [, b]) => b - a) as [[string, number]];
      ensure(totals, `${subject} ${repeats.shape}`, () => ({ ...repeats, subject, count: 0 })).count +=
        repeats.count;
    }
    return [...totals.values()].map(({ subject, shape, kind, count, bySubject }) => {
      const others = [...bySubject.keys()].filter((other) => other !== subject);
      return located(
        repeatedStatement(subject, others, kind, count, shape),
        this.locate?.statementOf(subject, shape),
      );
    });
  }

  clear(): void {
    this.#shapes.clear();
    this.#byUnit = new WeakMap();
    this.#repeated.length = 0;
  }
}
