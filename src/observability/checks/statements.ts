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

interface Blame {
  readonly subject: string;
  /** Those who sent the same, too seldom for a finding of their own. */
  readonly others: readonly string[];
  readonly count: number;
}

/** Each sender of an N+1 of its own has a finding, so that ignoring or mending one hides no other. */
function blamesFor({ bySubject }: Repeats): Blame[] {
  const [first, ...rest] = [...bySubject].sort(([, a], [, b]) => b - a) as [
    [string, number],
    ...[string, number][],
  ];
  const [apart, along] = [
    rest.filter(([, n]) => n >= LEAST_REPEATS),
    rest.filter(([, n]) => n < LEAST_REPEATS),
  ];
  return [
    {
      subject: first[0],
      others: along.map(([name]) => name),
      count: along.reduce((sum, [, n]) => sum + n, first[1]),
    },
    ...apart.map(([subject, count]) => ({ subject, others: [], count })),
  ];
}

export const subjectOf = ({ subject }: ObservedStatement): string => subject ?? 'A hook or context factory';

/** Finds the statements that are sent again and again, wherever they come from. */
export class StatementCheck implements Check {
  readonly #shapes = new Set<string>();
  #byUnit = new WeakMap<object, Map<string, Repeats>>();
  readonly #bySubject = new Map<string, Map<string, number>>();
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
    const ofSubject = ensure(this.#bySubject, subject, () => new Map<string, number>());
    ofSubject.set(shape, (ofSubject.get(shape) ?? 0) + 1);
    if (++repeats.count === LEAST_REPEATS) this.#repeated.push(repeats);
    this.locate?.noteStatement(subject, shape, call);
  }

  findings(): Finding[] {
    const totals = new Map<string, Repeats & Blame>();
    for (const repeats of this.#repeated)
      for (const blame of blamesFor(repeats))
        ensure(totals, `${blame.subject} ${repeats.shape}`, () => ({
          ...repeats,
          ...blame,
          count: 0,
        })).count += blame.count;
    return [...totals.values()].map(({ subject, others, shape, kind, count }) =>
      located(
        repeatedStatement(subject, others, kind, count, shape),
        this.locate?.statementOf(subject, shape),
      ),
    );
  }

  /** The shape that these fields or loaders have sent most often in this request. */
  commonestOf(subjects: readonly string[]): [shape: string, count: number] | undefined {
    const counts = new Map<string, number>();
    for (const subject of new Set(subjects))
      for (const [shape, count] of this.#bySubject.get(subject) ?? [])
        counts.set(shape, (counts.get(shape) ?? 0) + count);
    return [...counts].sort(([, a], [, b]) => b - a)[0];
  }

  clear(): void {
    this.#shapes.clear();
    this.#bySubject.clear();
    this.#byUnit = new WeakMap();
    this.#repeated.length = 0;
  }
}
