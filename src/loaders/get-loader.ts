import { aFunction, aName, check } from '../support/validate.js';
import { type FieldTracker, OPERATION, type TrackedScope } from '../tracking/field-tracker.js';
import { type Blueprint, type LoaderDefinition, requireBlueprint } from './definition.js';
import type { Host } from './setup.js';

/** The loader instances that an operation can reach. */
export interface LoaderScope extends Host, TrackedScope {
  instance(blueprint: Blueprint, name?: string): unknown;
  named(name: string, define: () => Blueprint): unknown;
  /** Something that lives as long as the caches do, for loaders that have no definition. */
  keep<T>(key: object, make: () => T): T;
}

/** Marks a context from the moment that a server with the plugin begins to build it. */
export const ENVELOPED: unique symbol = Symbol.for('envelop-batch-dispatch.enveloped');

/** The operation on a context. */
export function operationOf(context: unknown, caller: string): FieldTracker<LoaderScope> {
  const operation = (context as { [OPERATION]?: FieldTracker<LoaderScope> } | undefined)?.[OPERATION];
  if (operation !== undefined) return operation;
  if ((context as { [ENVELOPED]?: true } | undefined)?.[ENVELOPED]) {
    throw new Error(
      `${caller} was called while the context is still being built. To load in a context factory, ` +
        'pass that factory as the "context" option: useBatchDispatch({ context }).',
    );
  }
  throw new Error(
    `${caller} needs the context of an operation that useBatchDispatch is running. ` +
      'Add it to your server: createYoga({ plugins: [useBatchDispatch()] }).',
  );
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
    return operationOf(context, 'getLoader').scope.instance(blueprint);
  }
  check('getLoader', 'the name', subject, aName);
  check('getLoader', 'the third argument', define, {
    ...aFunction,
    expected: 'a function that returns a definition',
  });
  const { scope } = operationOf(context, 'getLoader');
  return scope.named(subject, () => requireBlueprint(`getLoader's function for "${subject}"`, define?.()));
}
