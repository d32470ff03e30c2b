import { kindOf } from '../support/validate.js';

// `Symbol.for`, so that both builds of this package know a fragment. No JSON of a client's can hold a symbol.
const PARTS = Symbol.for('envelop-batch-dispatch.sql');

/** Trusted SQL text, with values that become parameters. */
export interface SqlFragment {
  readonly [PARTS]: { readonly texts: readonly string[]; readonly values: readonly unknown[] };
}

/** A string is one identifier, which gets quoted. */
export type SqlPart = string | SqlFragment;

export const isFragment = (value: unknown): value is SqlFragment =>
  typeof value === 'object' && value !== null && PARTS in value;

/** Makes a fragment of SQL. Each value becomes a parameter, unless it is itself a fragment. */
export function sql(texts: TemplateStringsArray, ...values: readonly unknown[]): SqlFragment {
  if (!Array.isArray(texts) || !Array.isArray(texts.raw))
    throw new TypeError('sql is a template tag: write sql`…`. It cannot be called with a string.');
  if (texts.some((text) => text === undefined))
    throw new TypeError('sql got a backslash that JavaScript cannot read. Write two for one.');
  const missing = values.indexOf(undefined);
  if (missing !== -1)
    throw new TypeError(`sql got undefined after "${texts[missing]?.trim()}". For NULL, pass null.`);
  return { [PARTS]: { texts, values } };
}

/** What `value != null && sql`…`` gives: a condition, or nothing where there is nothing to filter by. */
export type SqlCondition = SqlFragment | false | null | undefined | '' | 0;

/** Each part is in brackets, and so is the whole, so that no operator inside binds to what is around it. */
function joined(parts: readonly SqlPart[], operator: string, whenEmpty: string): SqlFragment {
  const values = parts.map((part) =>
    typeof part === 'string' ? { [PARTS]: { texts: [quote(part)], values: [] } } : part,
  );
  const texts =
    values.length === 0 ? [whenEmpty] : ['((', ...values.slice(1).map(() => `) ${operator} (`), '))'];
  return { [PARTS]: { texts, values } };
}

export const conjunction = (parts: readonly SqlPart[]): SqlFragment => joined(parts, 'AND', 'true');

function given(name: string, conditions: readonly SqlCondition[]): SqlFragment[] {
  const wrong: unknown = Array.isArray(conditions)
    ? conditions.find((one) => one && !isFragment(one))
    : conditions;
  if (wrong === undefined && conditions !== undefined) return conditions.filter(isFragment);
  throw new TypeError(`${name} needs a list of sql fragments, but got ${kindOf(wrong)}.`);
}

/** Joins conditions with `AND`, and leaves out the falsy ones. With none it is `true`. */
sql.and = (conditions: readonly SqlCondition[]): SqlFragment => conjunction(given('sql.and', conditions));

/** Joins conditions with `OR`, and leaves out the falsy ones. With none it is `false`. */
sql.or = (conditions: readonly SqlCondition[]): SqlFragment =>
  joined(given('sql.or', conditions), 'OR', 'false');

export const quote = (identifier: string): string => `"${identifier.replaceAll('"', '""')}"`;

/** Gathers the parameters of one statement while its text is written. */
export class Parameters {
  readonly values: unknown[] = [];
  readonly #written = new Map<SqlFragment, string>();

  add(value: unknown): string {
    return `$${this.values.push(value)}`;
  }

  /** A part that is written several times has its parameters once. */
  write(part: SqlPart): string {
    if (typeof part === 'string') return quote(part);
    const text = this.#written.get(part) ?? this.#inline(part);
    this.#written.set(part, text);
    return text;
  }

  /** In brackets, so that no operator inside it binds to what is around it. */
  expression(part: SqlPart): string {
    return typeof part === 'string' ? quote(part) : `(${this.write(part)})`;
  }

  #inline({ [PARTS]: { texts, values } }: SqlFragment): string {
    const text = values.reduce<string>(
      (before, value, index) =>
        before + (isFragment(value) ? this.#inline(value) : this.add(value)) + texts[index + 1],
      texts[0] as string,
    );
    // A comment at its end would swallow what follows.
    return text.includes('--') ? `${text}\n` : text;
  }
}

/** A part's text and values, whatever its spacing. */
export function describePart(part: SqlPart): [text: string, values: unknown[]] {
  const parameters = new Parameters();
  return [parameters.write(part).replace(/\s+/g, ' ').trim(), parameters.values];
}

export function isSamePart(a: SqlPart, b: SqlPart): boolean {
  const [[text, values], [otherText, otherValues]] = [describePart(a), describePart(b)];
  return text === otherText && values.every((value, index) => value === otherValues[index]);
}
