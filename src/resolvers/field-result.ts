import { FIELD_RESULT, type FieldResult, fieldResultUse } from '../support/field-result.js';
import { checkOptions, type Rule } from '../support/validate.js';

const anything: Rule = { expected: 'any value', test: () => true };
const errors: Rule = {
  expected: 'an array of Error objects',
  test: (value) => Array.isArray(value) && value.every((error) => typeof error?.message === 'string'),
};

/** Lets a resolver return data together with errors, or with a value for its descendants. */
export function fieldResult<Data>(result: FieldResult<Data>): FieldResult<Data> {
  const checked = checkOptions('fieldResult', result, { data: anything, errors, localContext: anything });
  fieldResultUse.any = true;
  return Object.assign(checked, { [FIELD_RESULT]: true });
}
