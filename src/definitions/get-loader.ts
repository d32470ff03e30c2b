import { aFunction, aName, check } from '../support/validate.js';
import { OPERATION, type TrackedOperation } from '../tracking/field-tracker.js';
import type { Partition } from '../tracking/partition.js';
import { type Blueprint, type LoaderDefinition, requireBlueprint, setUp } from './definition.js';

export const findOperation = (context: unknown): TrackedOperation | undefined =>
  (context as { [OPERATION]?: TrackedOperation } | undefined)?.[OPERATION];

export function operationOf(context: unknown, caller: string): TrackedOperation {
  const operation = findOperation(context);
  if (operation !== undefined) return operation;
  throw new Error(
    `${caller} needs the context of an operation that useBatchDispatch is running. ` +
      'Add it to your server: createYoga({ plugins: [useBatchDispatch()] }).',
  );
}

/** A partition's one instance of a definition. `name` serves if the definition has none and is not registered. */
export function instanceIn(partition: Partition, blueprint: Blueprint, name?: string): unknown {
  let instance = partition.instances.get(blueprint);
  if (instance === undefined) {
    const registered = partition.request.settings.names?.get(blueprint);
    const loader = blueprint.create(setUp(blueprint, partition, registered ?? name));
    instance = blueprint.expose?.(loader) ?? loader;
    partition.instances.set(blueprint, instance);
  }
  return instance;
}

/** This request's instance of any definition, registered or not. It is the one that `context.loaders` holds. */
export function getLoader<Instance>(context: object, definition: LoaderDefinition<Instance>): Instance;
/** A loader that is defined where it is used. The request's first call with this name makes it. */
export function getLoader<Instance>(
  context: object,
  name: string,
  define: () => LoaderDefinition<Instance>,
): Instance;
export function getLoader(context: object, subject: unknown, define?: () => unknown): unknown {
  if (typeof subject !== 'string') {
    const blueprint = requireBlueprint('getLoader', subject);
    return instanceIn(operationOf(context, 'getLoader').partition, blueprint);
  }
  check('getLoader', 'the name', subject, aName);
  check('getLoader', 'the third argument', define, {
    ...aFunction,
    expected: 'a function that returns a definition',
  });
  return operationOf(context, 'getLoader').partition.keep(subject, (name, partition) =>
    instanceIn(partition, requireBlueprint(`getLoader's function for "${name}"`, define?.()), name),
  );
}
