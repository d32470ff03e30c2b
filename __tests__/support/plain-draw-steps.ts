// Draws what one resolver does. Its outcome without the plugin must not depend on how long any batch function takes,
// so each kind of step is drawn only where no race can decide it.
import type { Keys, Load } from './plain-draw-keys.js';
import type { LoaderPlan } from './plain-draw-loaders.js';
import type { Random } from './plain-random.js';

export type Step =
  /** Later items of a list take `perItemMs` longer each. */
  | { do: 'io'; ms: number; perItemMs: number }
  /** Makes loads and goes on. The next `load` step waits for them too. */
  | { do: 'start'; loads: Load[] }
  /** With `awaitOrder`, each load is in an async wrapper that gets its handler only when its turn comes. */
  | { do: 'load'; loads: Load[]; awaitOrder?: number[] }
  | { do: 'prime' | 'clear' | 'write'; load: Load }
  | { do: 'limited'; steps: Step[] };

/**
 * Who else may load in the tick that a resolver is in: `nobody`, just after its own I/O; `fixed`, the same resolvers
 * however long calls take; or `anybody`, as after a limiter or after a key that others load too.
 */
export type Company = 'nobody' | 'fixed' | 'anybody';

export class Script {
  steps: Step[] = [];

  constructor(
    private readonly random: Random,
    private readonly loaders: LoaderPlan[],
    private readonly keys: Keys,
    public company: Company,
    /** In a full call queue, a call's time is that of the line, and calls of different ticks end together. */
    private readonly hasFullQueue: boolean,
  ) {}

  addAny(): void {
    const { random } = this;
    const loader = random.pick(this.loaders);
    if (random.chance(0.4)) this.io();
    random.pick([
      () => this.group(loader),
      () => this.group(loader),
      () => this.#chain(loader),
      () => this.#hitsOnly(loader),
      () => this.#commonKey(loader),
      () => this.#twoLoaders(),
      () => (loader.kind === 'tree' && loader.cache ? this.#rowAndParent(loader) : this.#twoTicks(loader)),
      () => this.#editCache(loader),
      () => this.#limited(loader),
    ])();
  }

  io(ms = this.random.int(1, 8), perItemMs = this.random.int(0, 3)): void {
    this.steps.push({ do: 'io', ms, perItemMs });
    this.company = 'nobody';
  }

  /** Loads of one loader in one tick. */
  group(loader: LoaderPlan): void {
    const { random } = this;
    const loads = this.drawLoads(loader);
    const awaitOrder =
      settlesAtOnce(loader) && random.chance(0.4) ? random.shuffle([...loads.keys()]) : undefined;
    this.steps.push({ do: 'load', loads, awaitOrder });
    this.company = loader.keepsTicks && this.company !== 'anybody' ? 'fixed' : 'anybody';
  }

  /** At least one miss, so that the hits have a call to wait for whoever else is in the tick. */
  drawLoads(loader: LoaderPlan): Load[] {
    const { random, keys } = this;
    this.#avoidFailingByChance(loader);
    // A tick that is split makes several calls, and those that load in turn take different times.
    if (loader.maxBatchSize && loader.kind !== 'flat') return [keys.fresh(loader)];
    const misses = random.some(1, 2, () => keys.fresh(loader));
    const hits = this.#mayHit(loader) ? random.some(0, 2, () => random.pick(keys.known(loader))) : [];
    return random.shuffle([...misses, ...hits]);
  }

  /** Reads a row, changes it, perhaps tells the cache, and reads it again. */
  write(loader: LoaderPlan): void {
    const { random, keys } = this;
    this.group(loader);
    const load = random.pick(keys.own(loader));
    this.io();
    this.steps.push({ do: 'write', load });
    if (random.chance(0.4)) this.#clear(load);
    if (random.chance(0.7)) this.#loadUnordered([load]);
  }

  /** The keys of a failed call fail together, so the tick must be the same with and without the plugin. */
  #avoidFailingByChance({ fails, maxBatchSize }: LoaderPlan): void {
    if (fails && (this.company === 'anybody' || (maxBatchSize && this.company === 'fixed'))) this.io();
  }

  /** Where a full batch ends, and so which call a hit waits for, depends on the other keys of the tick. */
  #mayHit({ maxBatchSize, scheduler, queued, cache }: LoaderPlan): boolean {
    // The queue counts a repeated key once, so it could join two calls of one tick and give only one a second try.
    if (maxBatchSize && queued && !cache) return false;
    return !maxBatchSize || (this.company === 'nobody' && !scheduler);
  }

  /** These may end at once or with another resolver's call. */
  #loadUnordered(loads: Load[]): void {
    this.steps.push({ do: 'load', loads });
    this.company = 'anybody';
  }

  /** A load that can fail, in the tick in which another one is answered. */
  #chain(loader: LoaderPlan): void {
    this.group(loader);
    this.group(this.loaders.findLast(({ fails }) => fails) ?? loader);
  }

  #hitsOnly(loader: LoaderPlan): void {
    const known = this.keys.known(loader);
    if (known.length === 0) this.group(loader);
    this.#avoidFailingByChance(loader);
    this.#loadUnordered([this.random.pick(this.keys.known(loader))]);
  }

  /** Alone in its step, and in its tick if it can fail others, so it does not show who has cached it. */
  #commonKey(loader: LoaderPlan): void {
    if (loader.fails) this.io();
    const id = this.random.pick(['row0', 'row1', 'missing0', loader.fails ? 'poison0' : 'row0']);
    this.#loadUnordered([{ loader: loader.name, id }]);
  }

  /** One is at least four times as slow as the other, and only that one can fail whole and need a second try. */
  #twoLoaders(): void {
    const { random, keys } = this;
    const [fast] = this.loaders;
    const slow = random.pick(this.loaders.filter(({ ms }) => ms >= 4 * fast.ms));
    if (this.hasFullQueue || !settlesAtOnce(slow)) {
      this.group(slow);
      return;
    }
    const slowLoads = this.drawLoads(slow);
    const fastLoad = keys.fresh(fast);
    const loads = random.shuffle([...slowLoads, fastLoad]);
    const fastFirst = [...new Set([loads.indexOf(fastLoad), ...loads.keys()])];
    this.steps.push({ do: 'load', loads, awaitOrder: random.chance(0.5) ? fastFirst : undefined });
    this.company = slow.keepsTicks && this.company !== 'anybody' ? 'fixed' : 'anybody';
  }

  /** Loads again while its first loads are in flight. Calls that take equally long end in the order they began. */
  #twoTicks(loader: LoaderPlan): void {
    const { kind, fails, scheduler, maxBatchSize, ms } = loader;
    if (kind === 'flat' && !fails && !scheduler && !maxBatchSize && !this.hasFullQueue) {
      this.steps.push({ do: 'start', loads: this.drawLoads(loader) });
      this.io(this.random.int(1, ms - 1), 0);
    }
    this.group(loader);
  }

  /**
   * Each has a tick to itself, since DataLoader never answers a call that has both. The row waits for the parent's
   * cached promise, and so settles second.
   */
  #rowAndParent(tree: LoaderPlan): void {
    const parent = this.keys.single(tree, 'row');
    const [first, second] = this.random.shuffle([parent, { ...parent, id: `${parent.id}/` }]);
    this.io();
    this.steps.push({ do: 'start', loads: [first] });
    this.io(this.random.int(1, tree.ms - 1), 0);
    this.#loadUnordered([second]);
  }

  #editCache(loader: LoaderPlan): void {
    const own = this.keys.own(loader);
    if (own.length > 0 && this.random.chance(0.6)) this.#clear(this.random.pick(own));
    else this.steps.push({ do: 'prime', load: this.keys.fresh(loader) });
    this.group(loader);
  }

  #clear(load: Load): void {
    this.steps.push({ do: 'clear', load });
    if (this.random.chance(0.5)) this.steps.push({ do: 'prime', load });
    else this.keys.noteCleared([load]);
  }

  #limited(loader: LoaderPlan): void {
    const outer = this.steps;
    this.steps = [];
    this.company = 'anybody';
    if (this.random.chance(0.6)) this.io();
    this.group(loader);
    this.steps = [...outer, { do: 'limited', steps: this.steps }];
  }
}

/** Whether the loads of one tick settle in one tick, so that a handler which is added late is still in time. */
const settlesAtOnce = ({ maxBatchSize, joins }: LoaderPlan) => !maxBatchSize && joins !== 'promisePerKey';
