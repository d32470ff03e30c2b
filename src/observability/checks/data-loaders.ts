import type { NotAdopted, ObservedCall, ObservedLoader } from '../../dispatch/observer.js';
import type { Batch } from '../../dispatch/work.js';
import { dataLoaderPerCall, located, ownScheduler, uncoordinated, unshared } from '../findings.js';
import type { CallsFinding, Check, Locate } from './check.js';
import { hasDelegatedParent } from './delegation.js';

/** A field may make a loader on first use for each of a few types, and meet only one item of each. */
const LEAST_THROWAWAYS = 3;

/** How one request has used one DataLoader of the app's. */
interface Instance {
  readonly name: string;
  readonly notAdopted: NotAdopted | undefined;
  readonly owner: ObservedCall['owner'];
  readonly fields: Set<string>;
  readonly location: string | undefined;
  /** The call that loaded from it, for as long as there has been only one. */
  onlyCall: ObservedCall | undefined;
  /** Present once a query has given it a key, while it is adopted. */
  keyed?: ObservedLoader;
  /** Whether another query was running then, with a copy of its own. */
  hasTwin?: boolean;
  /** For a loader with its own scheduler: how many of its batches had room for the keys that came next. */
  splits: number;
  latest?: Batch;
}

function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): [Item, ...Item[]][] {
  const groups = new Map<Key, [Item, ...Item[]]>();
  for (const item of items)
    if (groups.get(keyOf(item))?.push(item) === undefined) groups.set(keyOf(item), [item]);
  return [...groups.values()];
}

const fieldsOf = (instances: readonly Instance[]): Set<string> =>
  new Set(instances.flatMap(({ fields }) => [...fields]));

/** Finds the DataLoaders that are made for each call, that are not adopted, or of which each operation has a copy. */
export class DataLoaderCheck implements Check {
  readonly #instances = new Map<object, Instance>();
  readonly #onContext = new WeakSet<object>();
  /** By partition and loader: the copy that got its first key last. */
  readonly #latestCopies = new Map<object, Map<object, Instance>>();

  constructor(private readonly locate?: Locate) {}

  onContext(loaders: ReadonlyMap<object, readonly string[]>): void {
    for (const loader of loaders.keys()) this.#onContext.add(loader);
  }

  onDataLoaderLoad(
    loader: object,
    name: string,
    call: ObservedCall,
    notAdopted: NotAdopted | undefined,
  ): void {
    const field = call.site?.field;
    // What a factory or a subscription's filter does with an adopted loader, none of these remedies would change.
    if (call.site === undefined && notAdopted === undefined) return;
    const instance = this.#instances.get(loader) ?? {
      name,
      notAdopted,
      owner: call.owner,
      fields: new Set(),
      splits: 0,
      location: this.locate?.here(`load ${name} ${field}`),
      // The root fields of a mutation run one after another, so one loader would save them nothing.
      onlyCall: call.site?.isUrgent ? undefined : call,
    };
    if (instance.location === undefined && hasDelegatedParent(call)) instance.onlyCall = undefined;
    this.#instances.set(loader, instance);
    if (field !== undefined) instance.fields.add(field);
    if (instance.onlyCall !== call) instance.onlyCall = undefined;
  }

  onLoad(
    loader: ObservedLoader,
    isCacheHit: boolean,
    call: ObservedCall | undefined,
    awaited?: { readonly batch: Batch },
  ): void {
    const instance = loader.loader && this.#instances.get(loader.loader);
    if (instance === undefined || isCacheHit) return;
    if (loader.keepsOwnTime && awaited?.batch !== instance.latest) {
      const { latest } = instance;
      // Keys that only an earlier batch's answer has led to could not have joined that batch.
      const turns = call?.site?.coordinator.turns;
      if (latest?.sent && !latest.isFull && (latest.answeredIn === undefined || !turns?.isInternal))
        instance.splits++;
      instance.latest = awaited?.batch;
    }
    if (instance.keyed !== undefined) return;
    instance.keyed = loader;
    const copies = this.#latestCopies.get(loader.partition) ?? new Map<object, Instance>();
    const other = copies.get(loader.profile);
    this.#latestCopies.set(loader.partition, copies.set(loader.profile, instance));
    // A query that starts after the others have ended has its own loaders, with `share` too.
    if (other?.owner.operation !== undefined && other.owner !== instance.owner && instance.owner.operation)
      other.hasTwin = instance.hasTwin = true;
  }

  findings(): CallsFinding[] {
    const throwaways = this.#throwaways();
    const perCall = new Set(throwaways.flat());
    const others = [...this.#instances.values()].filter((instance) => !perCall.has(instance));
    const outside = others.filter(({ notAdopted }) => notAdopted !== undefined);
    const twins = others.filter(
      // A library's own function is not the app's to merge.
      ({ hasTwin, keyed }) =>
        hasTwin &&
        keyed?.ownProfile?.mergedInto === undefined &&
        !this.locate?.isForeign(keyed?.name as string),
    );
    return [
      ...throwaways.map((group) => ({
        ...located(dataLoaderPerCall([...group[0].fields].join(), group.length), group[0].location),
        calls: { loaders: group.map(({ keyed, name }) => keyed?.name ?? name), times: group.length },
      })),
      ...groupBy(outside, ({ name }) => name).map((group) => {
        const [{ name, notAdopted, location }] = group;
        return located(uncoordinated(name, fieldsOf(group), notAdopted as NotAdopted), location);
      }),
      ...others
        .filter(({ splits }) => splits > 0)
        .map(({ keyed, name, splits, location }) =>
          located(ownScheduler(keyed?.name ?? name, splits + 1), location),
        ),
      ...groupBy(twins, ({ keyed }) => keyed?.profile).map((group) => {
        const { name } = group[0].keyed as Required<ObservedLoader>;
        return located(
          unshared(name, group.length, fieldsOf(group), this.locate?.functionOf(name)),
          group[0].location,
        );
      }),
    ];
  }

  clear(): void {
    this.#instances.clear();
    this.#latestCopies.clear();
  }

  /** The loaders that are on no context and served one call each, by operation and field. */
  #throwaways(): [Instance, ...Instance[]][] {
    const loose = [...this.#instances]
      .filter(([loader, { fields }]) => fields.size === 1 && !this.#onContext.has(loader))
      .map(([, instance]) => instance);
    return groupBy(loose, ({ owner }) => owner)
      .flatMap((ofOperation) => groupBy(ofOperation, ({ fields }) => [...fields].join()))
      .flatMap((ofField) => {
        const [first, ...more] = ofField.filter(({ onlyCall }) => onlyCall !== undefined);
        // Where most of a field's loaders serve several calls, it keeps them somewhere, as by language or tenant.
        const isHabit = more.length + 1 >= Math.max(LEAST_THROWAWAYS, 0.75 * ofField.length);
        return first !== undefined && isHabit ? [[first, ...more] as [Instance, ...Instance[]]] : [];
      });
  }
}
