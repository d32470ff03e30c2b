import type { ObservedCall, ObservedLoader } from '../../dispatch/observer.js';
import type { Batch } from '../../dispatch/work.js';
import { loadsInTurn, located } from '../findings.js';
import type { CallsFinding, Check, Locate } from './check.js';

/** Fewer loads in a row are usually a chain that the data needs, such as a user, their manager, and theirs. */
const LEAST_ROUNDS = 5;

interface Awaited {
  readonly batch: Batch;
}

interface Rounds {
  count: number;
  awaited: Awaited;
  /** Whether its latest round has several keys, as each level of a tree does. */
  isWide: boolean;
}

/** Finds the calls that await one key of a loader before they load the next. */
export class LoopCheck implements Check {
  readonly #rounds = new WeakMap<ObservedCall, Map<object, Rounds>>();
  readonly #longest = new Map<string, CallsFinding>();

  constructor(private readonly locate?: Locate) {}

  onLoad(
    loader: ObservedLoader,
    _isHit: boolean,
    call: ObservedCall | undefined,
    awaited: Awaited | undefined,
  ): void {
    if (call?.site === undefined || awaited === undefined || loader.maxBatchSize === 1) return;
    const byLoader = this.#rounds.get(call) ?? new Map<object, Rounds>();
    const rounds = byLoader.get(loader.profile);
    if (rounds === undefined) {
      this.#rounds.set(call, byLoader.set(loader.profile, { count: 1, awaited, isWide: false }));
      return;
    }
    const isNextRound =
      awaited.batch !== rounds.awaited.batch && rounds.awaited.batch.answeredIn !== undefined;
    const counts = isNextRound && !rounds.isWide;
    rounds.awaited = awaited;
    rounds.isWide = !isNextRound;
    if (!counts || ++rounds.count < LEAST_ROUNDS) return;

    const { name } = call.site;
    if (rounds.count <= (this.#longest.get(name)?.calls?.times ?? 0)) return;
    const finding = located(loadsInTurn(name, loader.name, rounds.count), this.locate?.here(`loop ${name}`));
    this.#longest.set(name, { ...finding, calls: { loaders: [loader.name], times: rounds.count } });
  }

  findings(): CallsFinding[] {
    return [...this.#longest.values()];
  }

  clear(): void {
    this.#longest.clear();
  }
}
