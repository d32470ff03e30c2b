import type { Plugin } from '@envelop/core';
import { type DocumentNode, getOperationAST, Kind } from 'graphql';
import { isThenable, kindOf } from '../support/validate.js';
import { SEAT } from './batched-request.js';
import { type Context, join } from './membership.js';
import type { Settings } from './options.js';
import type { Scope } from './scope.js';

type Members = Record<PropertyKey, unknown>;

/** What one run of the `context` option gave, and the context as it was before. */
interface Built {
  readonly members: Members;
  readonly before: Members;
}

/** The hooks of the `context` option: `parse` goes last in the list, and `build` where the plugin stands. */
export function sharedContext(
  settings: Settings,
  factory: (context: object) => unknown,
): { parse: Plugin; build: Plugin } {
  // Envelop does not tell `onContextBuilding` which operation it is for.
  const documents = new WeakMap<object, DocumentNode>();
  const runs = new WeakMap<Scope, () => Built | Promise<Built>>();

  return {
    parse: {
      onParse:
        () =>
        ({ context, result }) => {
          if (context && result?.kind === Kind.DOCUMENT) documents.set(context, result);
        },
    },
    build: {
      onContextBuilding({ context }: { context: Context }) {
        const document = documents.get(context);
        const type = document && getOperationAST(document, context.params?.operationName)?.operation;
        const membership = join(settings, context, type);
        membership.isAhead = true;
        if (settings.loaders === undefined || context.loaders === undefined) membership.attachTo(context);

        const outcome = runs.get(membership.scope) ?? runOnce(factory, context as Members);
        if (context[SEAT] !== undefined) runs.set(membership.scope, outcome);
        const built = outcome();
        return isThenable(built)
          ? built.then((done) => extend(context as Members, done))
          : extend(context as Members, built);
      },
    },
  };
}

/** Calls the factory, and gives a function that returns, or throws, the same each time. */
function runOnce(factory: (context: object) => unknown, context: Members): () => Built | Promise<Built> {
  const before = { ...context };
  const collect = (result: unknown): Built => {
    if (typeof result !== 'object' && result !== undefined) {
      throw new TypeError(
        `useBatchDispatch: "context" must return an object, but returned ${kindOf(result)}.`,
      );
    }
    // A factory may also write to the context that it is given.
    const members: Members = {};
    for (const name of Reflect.ownKeys({ ...context }))
      if (context[name] !== before[name]) members[name] = context[name];
    return { members: Object.assign(members, result), before };
  };
  try {
    const result = factory(context);
    const built = isThenable(result) ? Promise.resolve(result).then(collect) : collect(result);
    return () => built;
  } catch (error) {
    return () => {
      throw error;
    };
  }
}

/** What a factory merely passes on from the first operation, such as `params`, does not replace another's. */
function extend(context: Members, { members, before }: Built): void {
  for (const name of Reflect.ownKeys(members)) {
    const isPassedOn = name in before && members[name] === before[name] && name in context;
    if (!isPassedOn) context[name] = members[name];
  }
}
