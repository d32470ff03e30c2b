import { type LoaderDefinition, requireBlueprint } from '../definitions/definition.js';
import { instanceIn } from '../definitions/get-loader.js';
import { NO_HOLDS, neverHold, type Strategy } from '../dispatch/strategy.js';
import { presentLoaders } from '../plugin/loaders-option.js';
import { anObject, checkOptions } from '../support/validate.js';
import { OPERATION } from '../tracking/field-tracker.js';
import { Knowledge } from '../tracking/knowledge.js';
import { Partition } from '../tracking/partition.js';
import { RequestState } from '../tracking/request.js';

export interface LoaderHarness<Instance> {
  readonly loader: Instance;
  /** The keys of each call of the batch function so far. */
  readonly batches: readonly (readonly unknown[])[];
  /** Sends what is queued, and resolves once that and all it leads to has settled. */
  dispatch(): Promise<void>;
}

interface HarnessOptions {
  /** The batch function gets a copy of it as `env.context`. */
  context?: object;
  /** Definitions that the batch function reaches through `context.loaders`. */
  loaders?: Readonly<Record<string, LoaderDefinition>>;
  signal?: AbortSignal;
}

/** Runs one definition with no server. Loads stay queued until `dispatch` is called. */
export function testLoader<Instance>(
  definition: LoaderDefinition<Instance>,
  options: HarnessOptions = {},
): LoaderHarness<Instance> {
  const blueprint = requireBlueprint('testLoader', definition);
  const rules = { context: anObject, loaders: anObject, signal: anObject };
  const { context: given, loaders, signal } = checkOptions('testLoader', options, rules);

  const dispatching: (() => void)[] = [];
  const strategy: Strategy = {
    ...neverHold,
    begin:
      () =>
      ({ queue }) =>
        dispatching.length > 0 ? NO_HOLDS : new Map(queue.map((batch) => [batch, { by: 'operation' }])),
  };
  const settings = { strategy, maxWaitMs: Number.POSITIVE_INFINITY, knowledge: new Knowledge(false) };
  const request = new RequestState(settings, signal);
  request.setType('query');
  const { coordinator } = request;
  coordinator.onIdle = () => {
    for (const resolve of dispatching.splice(0)) resolve();
  };

  const name = blueprint.options.name ?? 'under test';
  const batches: (readonly unknown[])[] = [];
  coordinator.observe([
    {
      aroundBatch({ loader, keys, queued }, call) {
        if (queued === undefined && (blueprint.global || loader === name)) batches.push(keys);
        return call();
      },
    },
  ]);

  const context = Object.assign(Object.create(Object.getPrototypeOf(given ?? {})), given);
  const partition = new Partition(request, context);
  context[OPERATION] = { partition };
  if (loaders !== undefined) context.loaders = presentLoaders(loaders, partition);
  return {
    loader: instanceIn(partition, blueprint, name) as Instance,
    batches,
    dispatch: () =>
      new Promise((resolve) => {
        dispatching.push(resolve);
        coordinator.turns.touch();
      }),
  };
}
