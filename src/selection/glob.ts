import { isOfType, type Occurrence } from './occurrences.js';

type Segment = '**' | ((field: Occurrence) => boolean);

const SEGMENT = /^(?:([\w*]+)\.)?([\w*]+)$/;

/**
 * A path pattern such as `comments/**` or `Post.author/name`, run as an automaton whose states are positions in
 * the pattern. Each field is tried once per state, so no query can make a search exponential.
 */
export class Glob {
  readonly #segments: Segment[];
  readonly #memo: Map<Occurrence, boolean>[];

  constructor(pattern: string) {
    if (typeof pattern !== 'string')
      throw new TypeError(`lookAhead: a glob must be a string, not ${typeof pattern}.`);
    this.#segments = pattern.split('/').map((segment) => compile(segment, pattern));
    this.#memo = this.#segments.map(() => new Map());
  }

  /** The states that follow from reading `field` in `state`. */
  step(state: number, field: Occurrence): number[] {
    const segment = this.#segments[state];
    if (segment === undefined) return [];
    if (segment !== '**') return segment(field) ? [state + 1] : [];
    // `**` takes this field, or stands for no field at all. At the end of a pattern it takes at least one.
    return this.accepts(state + 1) ? [state, state + 1] : [state, ...this.step(state + 1, field)];
  }

  accepts(state: number): boolean {
    return state === this.#segments.length;
  }

  /** Whether `field` or a field below it completes a match. */
  reaches(state: number, field: Occurrence): boolean {
    const memo = this.#memo[state];
    if (memo === undefined) return false;
    let found = memo.get(field);
    if (found === undefined) {
      // Stands while the field is searched, which ends the cycles of a document that was never validated.
      memo.set(field, false);
      found = this.step(state, field).some(
        (next) =>
          this.accepts(next) || field.reader.children(field).some((child) => this.reaches(next, child)),
      );
      memo.set(field, found);
    }
    return found;
  }
}

function compile(segment: string, pattern: string): Segment {
  if (segment === '**') return segment;
  const [, type, field] = SEGMENT.exec(segment) ?? [];
  if (field === undefined || segment.includes('**')) {
    throw new TypeError(
      `lookAhead: "${pattern}" is not a glob. Join segments with "/", each a field name, Type.field, * or **.`,
    );
  }
  const fieldName = wildcard(field);
  if (type === undefined) return ({ node }) => fieldName.test(node.name.value);
  const typeName = wildcard(type);
  return ({ node, parentType, reader }) =>
    fieldName.test(node.name.value) &&
    (typeName.test(parentType.name) || isOfType(reader.execution.schema, parentType, type));
}

const wildcard = (text: string): RegExp => new RegExp(`^${text.replaceAll('*', '.*')}$`);
