import type { MadeInPlace } from '../../dispatch/observer.js';
import { located, madePerCall } from '../findings.js';
import type { CallsFinding, Check, Locate } from './check.js';

interface Made {
  readonly first: MadeInPlace;
  readonly location: string | undefined;
  count: number;
}

/** Finds the resolvers that make a definition or a batch resolver each time that they run. */
export class MadeInPlaceCheck implements Check {
  readonly #byScope = new Map<object | undefined, Map<string, Made>>();

  constructor(private readonly locate?: Locate) {}

  onMadeInPlace(first: MadeInPlace): void {
    const key = `${first.field} ${first.identity}`;
    const inScope = this.#byScope.get(first.scope) ?? new Map<string, Made>();
    const made = inScope.get(key) ?? { first, location: this.locate?.here(`made ${key}`), count: 0 };
    made.count++;
    this.#byScope.set(first.scope, inScope.set(key, made));
  }

  findings(): CallsFinding[] {
    return [...this.#byScope.values()]
      .flatMap((inScope) => [...inScope.values()])
      .filter(({ count }) => count > 1)
      .map(({ first, count, location }) => ({
        ...located(madePerCall(first, count), location),
        calls: { loaders: [first.loader ?? first.field], times: count },
      }));
  }

  clear(): void {
    this.#byScope.clear();
  }
}
