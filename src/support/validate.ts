/** What one option must be. */
export interface Rule {
  readonly expected: string;
  /** Said after the complaint. */
  readonly advice?: string;
  test(value: unknown): boolean;
}

const MAX_TIMER_MS = 2 ** 31 - 1;

const isNumberIn = (value: unknown, min: number, max: number): boolean =>
  typeof value === 'number' && value >= min && value <= max;

export const aFunction: Rule = { expected: 'a function', test: (value) => typeof value === 'function' };
export const aBoolean: Rule = { expected: 'true or false', test: (value) => typeof value === 'boolean' };
export const anObject: Rule = { expected: 'an object', test: isRecord };
export const aName: Rule = {
  expected: 'a non-empty string',
  test: (value) => typeof value === 'string' && value !== '',
};
export const aCount: Rule = {
  expected: 'a whole number of 1 or more',
  test: (value) => Number.isSafeInteger(value) && (value as number) >= 1,
};
export const aSizeLimit: Rule = {
  ...aCount,
  test: (value) => value === Number.POSITIVE_INFINITY || aCount.test(value),
};
export const aWait: Rule = {
  expected: `a number of milliseconds from 0 to ${MAX_TIMER_MS}`,
  test: (value) => isNumberIn(value, 0, MAX_TIMER_MS),
};
export const aTimeout: Rule = {
  expected: `a number of milliseconds from 1 to ${MAX_TIMER_MS}`,
  test: (value) => isNumberIn(value, 1, MAX_TIMER_MS),
};
export const oneOf = (names: readonly string[]): Rule => ({
  expected: names.map((name) => `'${name}'`).join(' or '),
  test: (value) => names.includes(value as string),
});

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Names the kind of a value without showing it, since keys and rows may be private. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return `an array of ${value.length}`;
  const kind = typeof value === 'object' ? (value.constructor?.name ?? 'Object') : typeof value;
  return `${/^[aeio]/i.test(kind) ? 'an' : 'a'} ${kind === 'Object' ? 'object' : kind}`;
}

export function check(owner: string, name: string, value: unknown, rule: Rule): void {
  if (rule.test(value)) return;
  const shown = typeof value === 'string' ? `'${value}'` : typeof value === 'number' ? value : kindOf(value);
  throw new TypeError(
    `${owner}: ${name} must be ${rule.expected}, but got ${shown}${rule.advice ? `. ${rule.advice}` : ''}.`,
  );
}

/** Throws at an unknown, invalid or missing option. Returns a copy without the options set to `undefined`. */
export function checkOptions<T extends object>(
  owner: string,
  options: T,
  rules: Readonly<Record<string, Rule>>,
  required: readonly string[] = [],
): T {
  check(owner, 'the options', options, anObject);
  for (const name of Object.keys(options)) {
    if (Object.hasOwn(rules, name)) continue;
    throw new TypeError(
      `${owner}: unknown option "${name}". The options are ${Object.keys(rules).join(', ')}.`,
    );
  }
  const copy: Record<string, unknown> = {};
  for (const [name, rule] of Object.entries(rules)) {
    const value = (options as Record<string, unknown>)[name];
    if (value === undefined && !required.includes(name)) continue;
    check(owner, `"${name}"`, value, rule);
    copy[name] = value;
  }
  return copy as T;
}

export function isPlainObject(value: object): value is Record<string | symbol, unknown> {
  const prototype = Object.getPrototypeOf(value);
  // Not compared with `Object.prototype`, which differs between realms.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** For the plugin's options whose result is needed at once. */
export function mustBeSync<T>(option: string, result: T): T {
  if (!isThenable(result)) return result;
  result.then(undefined, () => {});
  throw new TypeError(
    `useBatchDispatch: "${option}" returned a promise. Await what it needs in the context factory.`,
  );
}
