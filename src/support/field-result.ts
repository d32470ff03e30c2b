import { processWide } from './runtime.js';

export interface FieldResult<Data = unknown> {
  readonly data: Data;
  /** Added to the response with the field's path, without failing the field. */
  readonly errors?: readonly Error[];
  /** Handed to every resolver below the field, where `getLocalContext` reads it. */
  readonly localContext?: unknown;
}

/** Marks what `fieldResult` returns. */
export const FIELD_RESULT: unique symbol = Symbol.for('envelop-batch-dispatch.fieldResult');

export function isFieldResult(value: object): value is FieldResult {
  return (value as { [FIELD_RESULT]?: true })[FIELD_RESULT] === true;
}

/** Whether the process has made any, with either build of this package. Until then no parent is checked. */
export const fieldResultUse: { any: boolean } = processWide('fieldResultUse', () => ({ any: false }));
