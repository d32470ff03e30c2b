import type { LoaderPlan } from './plain-draw-loaders.js';
import type { Random } from './plain-random.js';

export interface Load {
  loader: string;
  /** The field whose resolver call owns the key. Without one, the key is common to the whole request. */
  owner?: string;
  /** A `missing` row is an Error for its key alone. `poison` fails the call. Each `/` is one ancestor in a tree. */
  id: string;
}

/**
 * The keys of one resolver. Each call of it has its own copy of them, so that no other resolver decides whether a load
 * is a cache hit. It may also read the keys that the resolvers above it have left in the cache.
 */
export class Keys {
  #count = 0;
  #own: Load[] = [];
  readonly #cleared = new Set<Load>();

  constructor(
    private readonly random: Random,
    private readonly owner: string,
    private readonly inherited: Load[],
  ) {}

  /** A key that is never drawn again. */
  single({ name, kind, fails }: LoaderPlan, flaw = this.#drawFlaw(fails !== undefined)): Load {
    const ancestors = kind === 'tree' ? '/'.repeat(this.random.int(0, 2)) : '';
    return { loader: name, owner: this.owner, id: `${flaw}${this.#count++}${ancestors}` };
  }

  fresh(loader: LoaderPlan): Load {
    this.#own.push(this.single(loader));
    return this.#own.at(-1);
  }

  own({ name }: LoaderPlan): Load[] {
    return this.#own.filter(({ loader }) => loader === name);
  }

  known(loader: LoaderPlan): Load[] {
    return [...this.own(loader), ...this.inherited.filter((load) => load.loader === loader.name)];
  }

  noteCleared(loads: Load[]): void {
    for (const load of loads) this.#cleared.add(load);
  }

  /** The keys that are sure to be cached when the resolver ends. A call that fails takes its keys out of the cache. */
  forChildren(loaders: LoaderPlan[]): Load[] {
    return loaders
      .flatMap((loader) => (loader.fails ? [] : this.known(loader)))
      .filter((load) => !this.#cleared.has(load));
  }

  #drawFlaw(mayPoison: boolean): string {
    if (mayPoison && this.random.chance(0.2)) return 'poison';
    return this.random.chance(0.15) ? 'missing' : 'row';
  }
}
