import type { Scope } from '../plugin/scope.js';
import { type LoaderDefinition, requireBlueprint } from './definition.js';

/** Where a context keeps its operation, and through it the request's coordinator and loaders. */
export const OPERATION: unique symbol = Symbol.for('envelop-batch-dispatch.operation');

/** The operation on a context. `Operation` is what the caller needs of it besides the scope. */
export function operationOf<Operation = unknown>(
  context: unknown,
  caller: string,
): Operation & { scope: Scope } {
  const operation = (context as { [OPERATION]?: Operation & { scope: Scope } } | undefined)?.[OPERATION];
  if (operation !== undefined) return operation;
  throw new Error(
    `${caller} needs the context of an operation that useBatchDispatch is running. ` +
      'Add it to your server: createYoga({ plugins: [useBatchDispatch()] }).',
  );
}

/** This request's instance of any definition, registered or not. It is the one that `context.loaders` holds. */
export function getLoader<Instance>(context: object, definition: LoaderDefinition<Instance>): Instance {
  const blueprint = requireBlueprint('getLoader', definition);
  return operationOf(context, 'getLoader').scope.instance(blueprint) as Instance;
}
