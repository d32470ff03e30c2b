import { type GraphQLError, type GraphQLResolveInfo, locatedError, responsePathAsArray } from 'graphql';
import { FIELD_RESULT } from '../loaders/source.js';
import { checkOptions, type Rule } from '../support/validate.js';

type Path = GraphQLResolveInfo['path'];

export interface FieldResult<Data = unknown> {
  readonly data: Data;
  /** Added to the response with the field's path, without failing the field. */
  readonly errors?: readonly Error[];
  /** Handed to every resolver below the field, where `getLocalContext` reads it. */
  readonly localContext?: unknown;
}

const anything: Rule = { expected: 'any value', test: () => true };
const errors: Rule = {
  expected: 'an array of Error objects',
  test: (value) => Array.isArray(value) && value.every((error) => typeof error?.message === 'string'),
};

/** Lets a resolver return data together with errors, or with a value for its descendants. */
export function fieldResult<Data>(result: FieldResult<Data>): FieldResult<Data> {
  const checked = checkOptions('fieldResult', result, { data: anything, errors, localContext: anything });
  return Object.assign(checked, { [FIELD_RESULT]: true });
}

export function isFieldResult(value: object): value is FieldResult {
  return (value as { [FIELD_RESULT]?: true })[FIELD_RESULT] === true;
}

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
