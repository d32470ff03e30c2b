import { GraphQLError, type GraphQLObjectType } from 'graphql';
import { ValueIds } from '../support/value-ids.js';
import type { Glob } from './glob.js';
import type { Block, Field } from './reader.js';

const MAX_FIELDS = 10_000;
/** What making one selected field costs, in a reader's steps. */
const MAKE = 12;

/** A block, and a glob that reads it in one of its states. */
export interface Search {
  readonly block: Block;
  readonly glob: Glob;
  readonly state: number;
}

/** Nodes that execution merges into one field. */
export interface MergedField {
  readonly fields: [Field, ...Field[]];
  /** The types on which a glob matches it, in lists that may overlap. */
  readonly matchedOn: Set<readonly GraphQLObjectType[]>;
  readonly below: Search[];
}

/** Goes through the fields that match or lead to a match, parents first. `visit` gives its children's parent. */
export function walk<Parent>(
  top: readonly Search[],
  root: Parent,
  title: string,
  visit: (field: MergedField, parent: Parent) => Parent,
): void {
  const ids = new ValueIds();
  const stack: [MergedField, Parent][] = [];
  const push = (searches: readonly Search[], parent: Parent): void => {
    if (searches.length > 0) for (const field of merge(searches, ids).reverse()) stack.push([field, parent]);
  };
  push(top, root);
  for (let visited = 1, next = stack.pop(); next !== undefined; visited++, next = stack.pop()) {
    if (visited > MAX_FIELDS) {
      throw new GraphQLError(
        `The query is too large to look ahead: "${title}" spans more than ${MAX_FIELDS} fields.`,
      );
    }
    push(next[0].below, visit(...next));
  }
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
        if (types.length > 0) group.matchedOn.add(types);
        for (const next of states) group.below.push({ block: below as Block, glob, state: next });
      }
    }
  }
  return [...merged.values()];
}

function groupFor(field: Field, merged: Map<string, MergedField>, ids: ValueIds): MergedField {
  const { node, variant, reader } = field;
  reader.spend(MAKE);
  const args = variant.definition.args.length === 0 ? '' : ids.of(field.args, () => '');
  const key = `${(node.alias ?? node.name).value}:${node.name.value}:${args}`;
  const known = merged.get(key);
  known?.fields.push(field);
  const group = known ?? { fields: [field], matchedOn: new Set(), below: [] };
  merged.set(key, group);
  return group;
}
