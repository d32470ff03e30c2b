// Outside production, a read of a column that was not fetched throws, where it would silently give `undefined`.

/** Promises, `JSON.stringify` and GraphQL look for these on any object. */
const PROBED = /^(then|length|toJSON|__\w+)$/;

const camelCase = (name: string): string =>
  name.replace(/_+([a-z\d])/g, (_, letter: string) => letter.toUpperCase());

export type Guard = (target: object) => void;

/** Guards those of `names` that an object lacks, also in camel case, to which some drivers turn them. */
export function guardOf(names: readonly string[], title: string): Guard {
  const spellings = new Set(names.flatMap((name) => [name, camelCase(name)]));
  const traps = [...spellings]
    .filter((name) => !PROBED.test(name))
    .map((name) => [name, trap(name, title)] as const);
  return (target) => {
    for (const [name, descriptor] of traps)
      if (!(name in target)) Reflect.defineProperty(target, name, descriptor);
  };
}

/** It is not enumerable, so a spread or `JSON.stringify` passes it by. */
const trap = (name: string, title: string): PropertyDescriptor => ({
  configurable: true,
  get() {
    throw new TypeError(
      `${title} did not fetch the column "${name}", but it was read. Add it to "alwaysColumns", or in "columns" ` +
        'to the list of the field that reads it.',
    );
  },
  set(value: unknown) {
    Object.defineProperty(this, name, { value, enumerable: true, writable: true, configurable: true });
  },
});
