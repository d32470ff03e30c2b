// Outside production, a read of a column that was not fetched throws, where it would silently give `undefined`.
import { isPlainObject, isThenable } from '../support/validate.js';

/** Promises, `JSON.stringify` and GraphQL look for these on any object. */
const PROBED = /^(then|toJSON|__\w+)$/;

const camelCase = (name: string): string =>
  name.replace(/_+([a-z\d])/g, (_, letter: string) => letter.toUpperCase());

/** Guards a row, or what `mapRow` has made of one, and gives the value to use in its place. */
export type Guard = (value: unknown) => unknown;

/** The prototype that each trap stands for. */
const trapped = new WeakMap<object, object>();

/**
 * Guards `names`, also in camel case, to which some drivers turn them. The trap is the object's prototype, so only a
 * read of a missing member reaches it: `in`, a spread and `structuredClone` see the object as it is.
 */
export function guardOf(names: readonly string[], title: string): Guard {
  const spellings = new Set<string | symbol>(
    names.flatMap((name) => [name, camelCase(name)]).filter((name) => !PROBED.test(name)),
  );
  const trapFor = (prototype: object): object =>
    new Proxy(prototype, {
      // For `instanceof`.
      getPrototypeOf: () => prototype,
      get(_, name, receiver) {
        if (name in prototype || !spellings.has(name)) return Reflect.get(prototype, name, receiver);
        throw new TypeError(
          `${title} did not fetch the column "${String(name)}", but it was read. Add it to "alwaysColumns", or in ` +
            '"columns" to the list of the field that reads it.',
        );
      },
    });
  const traps = new Map<object, object>();

  return function guard(value): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (isThenable(value)) return Promise.resolve(value).then(guard);
    if (Object.isFrozen(value) && isPlainObject(value)) return Object.freeze(guard({ ...value }));
    const current: object = Object.getPrototypeOf(value) ?? Object.prototype;
    // An ORM may give the same entity again.
    const prototype = trapped.get(current) ?? current;
    // A proxy must not misreport the prototype of a frozen target.
    if (!Object.isExtensible(prototype)) return value;
    const trap = traps.get(prototype) ?? trapFor(prototype);
    traps.set(prototype, trap);
    trapped.set(trap, prototype);
    Reflect.setPrototypeOf(value, trap);
    return value;
  };
}
