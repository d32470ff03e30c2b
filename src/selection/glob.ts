import type { GraphQLObjectType } from 'graphql';
import { Block, type Field } from './reader.js';
import { isOfType, type TypeSet } from './type-set.js';

/** Gives the types on which a field matches. */
type Matcher = (field: Field) => readonly GraphQLObjectType[];
type Segment = '**' | Matcher;

const SEGMENT = /^(?:([\w*?]+)\.)?([\w*?]+)$/;
/** What looking at one selection costs. */
const TRY = 2;

/** A block that is being searched in one state. */
interface Frame {
  readonly block: Block;
  readonly state: number;
  /** What is left to search of it. */
  readonly rest: [Block, number][];
}

/**
 * A path pattern such as `comments/**` or `Post.author/name`, run as an automaton whose states are positions in
 * the pattern. Each block is searched once per state, so no query can make a search exponential.
 */
export class Glob {
  readonly #segments: Segment[];
  readonly #memo: Map<Block, boolean>[];

  constructor(pattern: string) {
    if (typeof pattern !== 'string')
      throw new TypeError(`lookAhead: a glob must be a string, not ${typeof pattern}.`);
    this.#segments = pattern.split('/').map((segment) => compile(segment, pattern));
    this.#memo = this.#segments.map(() => new Map());
  }

  /** The states in which the fields below `field` are read, when it is read in `state`. */
  step(state: number, field: Field): number[] {
    const segment = this.#segments[state];
    const isLast = state === this.#segments.length - 1;
    // `**` takes this field, or stands for no field at all. At the end of a pattern it takes at least one.
    if (segment === '**') return isLast ? [state] : [state, ...this.step(state + 1, field)];
    return !isLast && segment?.(field).length ? [state + 1] : [];
  }

  /** The types on which `field`, read in `state`, completes a match. */
  matches(state: number, field: Field): readonly GraphQLObjectType[] {
    const segment = this.#segments[state] as Segment;
    if (state < this.#segments.length - 1) return segment === '**' ? this.matches(state + 1, field) : [];
    return segment === '**' ? field.variant.parentTypes.types : segment(field);
  }

  /** Whether a field in or below `block` completes a match. It keeps its own stack, as queries can be deep. */
  reaches(state: number, block: Block): boolean {
    const path: Frame[] = [];
    let found = this.#enter(state, block, path);
    while (!found && path.length > 0) {
      const next = path.at(-1)?.rest.pop();
      if (next === undefined) path.pop();
      else found = this.#enter(next[1], next[0], path);
    }
    for (const frame of path) this.#memo[frame.state]?.set(frame.block, true);
    return found;
  }

  #enter(state: number, block: Block, path: Frame[]): boolean {
    const memo = this.#memo[state] as Map<Block, boolean>;
    const known = memo.get(block);
    if (known !== undefined) return known;
    const { items } = block;
    block.reader.spend(TRY * items.length);
    // Stands unless a match is found, which also ends the cycles of a document that was never validated.
    memo.set(block, false);
    const rest: Frame['rest'] = [];
    path.push({ block, state, rest });
    for (const item of items) {
      if (item instanceof Block) rest.push([item, state]);
      else if (this.matches(state, item).length > 0) return true;
      else if (item.below) for (const next of this.step(state, item)) rest.push([item.below, next]);
    }
    return false;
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
  const typeName = type === undefined ? undefined : wildcard(type);
  const named = new Map<TypeSet, readonly GraphQLObjectType[]>();
  return ({ node, variant: { parentTypes } }) => {
    if (!fieldName.test(node.name.value)) return [];
    if (type === undefined) return parentTypes.types;
    const { schema, types } = parentTypes;
    const matching =
      named.get(parentTypes) ??
      types.filter((one) => typeName?.test(one.name) || isOfType(schema, one, type));
    named.set(parentTypes, matching);
    return matching;
  };
}

const wildcard = (text: string): RegExp => new RegExp(`^${text.replaceAll('*', '.*').replaceAll('?', '.')}$`);
