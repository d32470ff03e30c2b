import { timingFor } from '../dispatch/policies.js';
import { ImmediateTiming } from '../dispatch/timing.js';
import { callIn } from '../loaders/loads.js';
import type { Partition } from '../tracking/partition.js';
import { cacheOver } from './cache-map.js';
import type { Loader } from './loader.js';
import type { LoaderOptions } from './options.js';
import type { DefinitionSetup } from './setup.js';
import type { Source } from './source.js';

declare const inferred: unique symbol;

/**
 * An immutable description of a loader. Make it once, at module level.
 * `Shareable` is `true` when its function takes no `env`, which `globalLoader` requires.
 */
export interface LoaderDefinition<Instance = unknown, Shareable extends boolean = boolean> {
  readonly [inferred]: { instance: Instance; shareable: Shareable };
}

/** What a definition holds. */
export interface Blueprint {
  /** The name of the function that made it. */
  readonly kind: string;
  readonly options: LoaderOptions;
  readonly source: Source;
  /** Its name when it has neither the option nor a key in `loaders`. */
  readonly fallbackName: string;
  /** What it is known by across requests, if it has no name and is made anew for each. */
  readonly identity: string;
  /** Whether a resolver or batch function made it, rather than a module. */
  readonly madeInPlace?: boolean;
  /** Whether it was made outside any operation, and so is the same object in every request. */
  readonly isLasting?: boolean;
  /** One call per key, never held. */
  readonly unbatched?: boolean;
  /** Its cache outlives a request, so mutations and events leave it alone. */
  readonly global?: boolean;
  create(setup: DefinitionSetup): Loader;
  /** What users get instead of the loader itself. */
  expose?(loader: Loader): unknown;
}

// `Symbol.for`, so that a definition made by the ESM build works with a plugin from the CommonJS build.
const BLUEPRINT = Symbol.for('envelop-batch-dispatch.definition');

export function define<Definition>(blueprint: Blueprint, members?: object): Definition {
  return Object.freeze({ ...members, [BLUEPRINT]: blueprint }) as Definition;
}

export function blueprintOf(value: unknown): Blueprint | undefined {
  return (value as { [BLUEPRINT]?: Blueprint } | null | undefined)?.[BLUEPRINT];
}

export function requireBlueprint(owner: string, value: unknown): Blueprint {
  const blueprint = blueprintOf(value);
  if (blueprint !== undefined) return blueprint;
  throw new TypeError(`${owner} needs a definition, as made by batchLoader, mappedLoader or their like.`);
}

/** Resolves a blueprint's options for one partition. */
export function setUp(blueprint: Blueprint, partition: Partition, registeredName?: string): DefinitionSetup {
  const { request } = partition;
  const { coordinator } = request;
  const { loaderDefaults, knowledge } = request.settings;
  const options: LoaderOptions =
    loaderDefaults && !blueprint.global ? { ...loaderDefaults, ...blueprint.options } : blueprint.options;
  const { unbatched } = blueprint;
  const given = options.name ?? registeredName;
  const { fallbackName, identity, madeInPlace } = blueprint;
  const name = given ?? request.nameFor(fallbackName, madeInPlace ? identity : blueprint);
  const site = madeInPlace && coordinator.observers ? callIn(partition)?.site : undefined;
  if (site?.field !== undefined) {
    // A name may stand for arguments, which aliases of the field can rightly differ in.
    const made = {
      loader: name,
      kind: blueprint.kind,
      field: site.field,
      identity,
      scope: given ? site : undefined,
    };
    for (const observer of coordinator.observers ?? []) observer.onMadeInPlace?.(made);
  }
  const { cacheMap } = options;
  return {
    name,
    profile:
      given === undefined && blueprint.isLasting
        ? knowledge.definition(blueprint)
        : knowledge.loader(given ?? identity),
    partition,
    source: blueprint.source,
    caches: options.cache !== false,
    lastingCache: cacheMap && (() => cacheOver(cacheMap(), name, partition)),
    cacheKeyFn: options.cacheKeyFn,
    maxBatchSize: unbatched ? 1 : options.maxBatchSize,
    timeoutMs: options.timeoutMs,
    timing: unbatched
      ? new ImmediateTiming(coordinator)
      : options.dispatch && timingFor(coordinator, options.dispatch),
  };
}
