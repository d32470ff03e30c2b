import { isThenable, kindOf } from '../support/validate.js';

/** How one call of a merged function has ended. */
export interface Outcome {
  /** One for each key. They are missing if the function threw, or did not give as many. */
  readonly values?: readonly unknown[];
  /** Present if the call failed as a whole. */
  readonly failure?: { readonly error: unknown };
  readonly hasChangedKeys?: boolean;
}

/** Calls a batch function, and waits for all that it gives. Never rejects. */
export async function outcomeOf(
  title: string,
  keys: readonly unknown[],
  call: (keys: unknown[]) => unknown,
): Promise<Outcome> {
  const given = [...keys];
  try {
    const answer = (await call(given)) as ArrayLike<unknown> | null;
    if (typeof answer !== 'object' || answer?.length !== keys.length) {
      throw new TypeError(
        `${title} must return an array of ${keys.length}, one value per key in key order, but returned ${kindOf(answer)}.`,
      );
    }
    let values = Array.from(answer);
    if (values.some(isThenable)) values = await Promise.all(values.map((value) => settled(title, value)));
    // Even errors that differ may be one failure, and may each quote a key that the other callers must not see.
    if (values.every((value) => value instanceof Error)) return { values, failure: { error: values[0] } };
    // Its values may be in the old order or the new one, and a wrong guess would give one caller another's row.
    if (keys.some((key, index) => !Object.is(key, given[index]))) {
      const error = new TypeError(
        `${title} changed its array of keys, so it cannot be merged. Change a copy.`,
      );
      return { values, failure: { error }, hasChangedKeys: true };
    }
    return { values };
  } catch (error) {
    return { failure: { error } };
  }
}

/** As in DataLoader, a value may be a promise, and its rejection is that key's error. */
const settled = (title: string, value: unknown): Promise<unknown> =>
  Promise.resolve(value).catch((cause: unknown) =>
    cause instanceof Error ? cause : new Error(`${title} rejected a key with ${kindOf(cause)}.`, { cause }),
  );
