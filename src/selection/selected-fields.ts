import { GraphQLError, type GraphQLObjectType } from 'graphql';
import { ValueIds } from '../support/value-ids.js';
import type { Glob } from './glob.js';
import type { Block, Field } from './reader.js';

const MAX_FIELDS = 10_000;
/** What merging and making one selected field cost, in a reader's steps. */
const MERGE = 12;
const MAKE = 10;

/** A block, and a glob that reads it in one of its states. */
export interface Search {
  readonly block: Block;
  readonly glob: Glob;
  readonly state: number;
}

/** Nodes that execution merges into one field. */
export interface MergedField {
  readonly fields: [Field, ...Field[]];
  /** The names of the types on which a glob matches it. */
  matchedOn: readonly string[] | undefined;
  readonly below: Search[];
  children?: readonly MergedField[];
}

/** Goes through the fields that match or lead to a match, parents first. `visit` gives its children's parent. */
export function walk<Parent>(
  top: readonly Search[],
  root: Parent,
  title: string,
  visit: (field: MergedField, parent: Parent) => Parent,
): void {
  const ids = top[0]?.block.reader.memo(ValueIds, () => new ValueIds()) as ValueIds;
  const childrenOf = (field: MergedField): readonly MergedField[] => {
    field.children ??= mergeOnce(field.below, ids);
    return field.children;
  };
  const fields = mergeOnce(top, ids);

  // They are counted before any is made, so that a refusal is quick.
  const uncounted = [...fields];
  for (let count = 1, field = uncounted.pop(); field !== undefined; count++, field = uncounted.pop()) {
    if (count > MAX_FIELDS) {
      throw new GraphQLError(
        `The query is too large to look ahead: "${title}" spans more than ${MAX_FIELDS} fields.`,
      );
    }
    field.fields[0].reader.spend(MAKE);
    for (const child of childrenOf(field)) uncounted.push(child);
  }

  const stack = fields.map((field): [MergedField, Parent] => [field, root]).reverse();
  for (let next = stack.pop(); next !== undefined; next = stack.pop()) {
    const parent = visit(next[0], next[1]);
    for (const child of childrenOf(next[0]).toReversed()) stack.push([child, parent]);
  }
}

/** The searches that last began with a block, and their fields. */
type Recent = Map<Block, { searches: readonly Search[]; fields: readonly MergedField[] }>;

/** Many paths, and the resolvers of many levels, come to the same block. */
function mergeOnce(searches: readonly Search[], ids: ValueIds): readonly MergedField[] {
  const block = searches[0]?.block;
  if (block === undefined) return [];
  const recent = block.reader.memo<Recent>(mergeOnce, () => new Map());
  const known = recent.get(block);
  const isSame = (a: Search, b: Search | undefined): boolean =>
    a.block === b?.block && a.glob === b.glob && a.state === b.state;
  if (
    known?.searches.length === searches.length &&
    known.searches.every((one, index) => isSame(one, searches[index]))
  )
    return known.fields;
  const fields = merge(searches, ids);
  recent.set(block, { searches, fields });
  return fields;
}

/** Groups by response key, name and arguments. Two operations may use one response key for different things. */
function merge(searches: readonly Search[], ids: ValueIds): MergedField[] {
  const byBlock = new Map<Block, Search[]>();
  for (const search of searches) {
    const others = byBlock.get(search.block) ?? [];
    if (!others.some(({ glob, state }) => glob === search.glob && state === search.state))
      byBlock.set(search.block, [...others, search]);
  }

  const merged = new Map<string, MergedField>();
  for (const [block, ofBlock] of byBlock) {
    for (const field of block.fields()) {
      let group: MergedField | undefined;
      for (const { glob, state } of ofBlock) {
        const types = glob.matches(state, field);
        const { below } = field;
        const states =
          below === undefined ? [] : glob.step(state, field).filter((next) => glob.reaches(next, below));
        // Other fields are never walked, and do not count against the limit.
        if (types.length === 0 && states.length === 0) continue;
        group ??= groupFor(field, merged, ids);
        if (types.length > 0) group.matchedOn = unite(group.matchedOn, types);
        for (const next of states) group.below.push({ block: below as Block, glob, state: next });
      }
    }
  }
  return [...merged.values()];
}

function groupFor(field: Field, merged: Map<string, MergedField>, ids: ValueIds): MergedField {
  const { node, variant, reader } = field;
  reader.spend(MERGE);
  const args = variant.definition.args.length === 0 ? '' : ids.of(field.args, () => '');
  const key = `${(node.alias ?? node.name).value}:${node.name.value}:${args}`;
  const known = merged.get(key);
  known?.fields.push(field);
  const group = known ?? { fields: [field], matchedOn: undefined, below: [] };
  merged.set(key, group);
  return group;
}

const names = new WeakMap<readonly GraphQLObjectType[], readonly string[]>();

/** Adds the names of `types`. The fields under one interface share one list. */
export function unite(
  known: readonly string[] | undefined,
  types: readonly GraphQLObjectType[],
): readonly string[] {
  let own = names.get(types);
  if (own === undefined) {
    own = types.map(({ name }) => name);
    names.set(types, own);
  }
  return known === undefined || known === own ? own : [...new Set([...known, ...own])];
}
