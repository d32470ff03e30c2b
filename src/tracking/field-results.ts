import { type GraphQLError, type GraphQLResolveInfo, locatedError, responsePathAsArray } from 'graphql';
import { type FieldResult, fieldResultUse, isFieldResult } from '../support/field-result.js';

type Path = GraphQLResolveInfo['path'];

/** Local contexts by response path. Keys, not `Path` objects, because graphql-jit makes those anew per field. */
interface LocalNode {
  value?: unknown;
  children?: Map<string | number, LocalNode>;
}

const LOCALS = Symbol.for('envelop-batch-dispatch.localContexts');
type InfoWithLocals = GraphQLResolveInfo & { [LOCALS]?: LocalNode };

/** The local context of the nearest ancestor that set one. */
export function getLocalContext<T = unknown>(info: GraphQLResolveInfo): T | undefined {
  let node = (info as InfoWithLocals)[LOCALS];
  if (node === undefined) return undefined;
  let value: unknown;
  for (const key of responsePathAsArray(info.path.prev)) {
    node = node.children?.get(key);
    if (node === undefined) break;
    if (node.value !== undefined) value = node.value;
  }
  return value as T | undefined;
}

/** A field result that nothing has unwrapped would otherwise pass for an object without fields. */
export function refuseAsParent(source: unknown, info: GraphQLResolveInfo): void {
  if (!fieldResultUse.any || typeof source !== 'object' || source === null || !isFieldResult(source)) return;
  if (info.path.prev === undefined) return;
  throw new TypeError(
    `${info.parentType.name}.${info.fieldName} got a fieldResult as its parent. A loader cannot return one, ` +
      'nor rows or promises of them. Return it from a resolver or batchResolver.',
  );
}

/** What the field results of one operation have brought. An operation without any has none of these. */
export class FieldResults {
  readonly #errors: GraphQLError[] = [];
  #locals: LocalNode = {};

  /** Keeps the errors and local context of a result, and returns its data. */
  unwrap(result: FieldResult, info: GraphQLResolveInfo, path: Path): unknown {
    const keys = responsePathAsArray(path);
    for (const error of result.errors ?? []) this.#errors.push(locatedError(error, info.fieldNodes, keys));
    if (result.localContext !== undefined) {
      let node = this.#locals;
      for (const key of keys) {
        node.children ??= new Map();
        const child = node.children.get(key) ?? {};
        node.children.set(key, child);
        node = child;
      }
      node.value = result.localContext;
    }
    return result.data;
  }

  /** Lets `getLocalContext` work with this `info`. */
  share(info: GraphQLResolveInfo): void {
    (info as InfoWithLocals)[LOCALS] = this.#locals;
  }

  takeErrors(): GraphQLError[] {
    return this.#errors.splice(0);
  }

  forgetLocals(): void {
    this.#locals = {};
  }
}
