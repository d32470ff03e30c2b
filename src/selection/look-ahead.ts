import { isDeepStrictEqual } from 'node:util';
import { GraphQLError, type GraphQLField, type GraphQLResolveInfo, getArgumentValues } from 'graphql';
import { Glob } from './glob.js';
import { type Execution, type Occurrence, Reader } from './occurrences.js';

const MAX_FIELDS = 10_000;

/** A field that the client selected. Nodes that execution merges into one field are one here too. */
export interface SelectedField {
  readonly name: string;
  readonly alias: string | undefined;
  /** Field names from the look-ahead's root, such as `comments/author/name`. */
  readonly path: string;
  /** The object types on which it is selected. */
  readonly parentTypes: readonly string[];
  /** Its arguments as its resolver will get them: variables filled in, defaults applied. */
  readonly args: Readonly<Record<string, unknown>>;
  readonly selection: LookAhead;
}

/** What is selected below a field. Globs match field names, never aliases. */
export interface LookAhead {
  contains(glob: string): boolean;
  containsAnyOf(...globs: string[]): boolean;
  containsAllOf(...globs: string[]): boolean;
  /** The matching fields, parents first; without a glob, all at every depth. Throws past 10,000 fields. */
  getFields(glob?: string): SelectedField[];
  /** The distinct names of the fields directly below. */
  readonly fieldNames: readonly string[];
}

interface MergedField {
  readonly args: Record<string, unknown>;
  readonly occurrences: [Occurrence, ...Occurrence[]];
}

class Selection implements LookAhead {
  #fields: Occurrence[] | undefined;

  constructor(private readonly parents: () => readonly Occurrence[]) {}

  get fieldNames(): string[] {
    return [...new Set(this.#children().map(({ node }) => node.name.value))];
  }

  contains(pattern: string): boolean {
    const glob = new Glob(pattern);
    return this.#children().some((field) => glob.reaches(0, field));
  }

  containsAnyOf(...patterns: string[]): boolean {
    return patterns.some((pattern) => this.contains(pattern));
  }

  containsAllOf(...patterns: string[]): boolean {
    return patterns.every((pattern) => this.contains(pattern));
  }

  getFields(pattern = '**'): SelectedField[] {
    const glob = new Glob(pattern);
    const found: SelectedField[] = [];
    let visited = 0;
    /** `states` holds each field of this level with the states in which the glob reads it. */
    const walk = (states: Map<Occurrence, Set<number>>, prefix: string): void => {
      for (const { args, occurrences } of merge(states.keys())) {
        if (++visited > MAX_FIELDS) {
          throw new GraphQLError(
            `The query is too large to look ahead: "${pattern}" spans more than ${MAX_FIELDS} fields.`,
          );
        }
        const { name, alias } = occurrences[0].node;
        const path = prefix + name.value;
        const below = new Map<Occurrence, Set<number>>();
        const matched = occurrences.filter((field) => {
          const next = [...(states.get(field) ?? [])].flatMap((state) => glob.step(state, field));
          for (const state of next) enter(below, glob, state, field.reader.children(field));
          return next.some((state) => glob.accepts(state));
        });
        if (matched.length > 0) {
          const parentTypes = [...new Set(matched.map(({ parentType }) => parentType.name))];
          const selection = new Selection(() => matched);
          found.push({ name: name.value, alias: alias?.value, path, parentTypes, args, selection });
        }
        walk(below, `${path}/`);
      }
    };
    const top = new Map<Occurrence, Set<number>>();
    enter(top, glob, 0, this.#children());
    walk(top, '');
    return found;
  }

  #children(): Occurrence[] {
    this.#fields ??= [...new Set(this.parents().flatMap((parent) => parent.reader.children(parent)))];
    return this.#fields;
  }
}

/** Adds the fields that lead to a match. The others are never walked, and do not count against the limit. */
function enter(
  states: Map<Occurrence, Set<number>>,
  glob: Glob,
  state: number,
  fields: readonly Occurrence[],
): void {
  for (const field of fields) {
    if (glob.reaches(state, field)) states.set(field, (states.get(field) ?? new Set<number>()).add(state));
  }
}

/** Groups by response key, name and arguments. Two operations may use one response key for different things. */
function merge(fields: Iterable<Occurrence>): MergedField[] {
  const byKey = new Map<string, MergedField[]>();
  for (const field of fields) {
    const { node, definition, reader } = field;
    const variables = reader.execution.variableValues;
    const args = { ...getArgumentValues(definition as GraphQLField<unknown, unknown>, node, variables) };
    const key = `${(node.alias ?? node.name).value}:${node.name.value}`;
    const variants = byKey.get(key) ?? [];
    const same = variants.find((variant) => isDeepStrictEqual(variant.args, args));
    if (same) same.occurrences.push(field);
    else byKey.set(key, [...variants, { args, occurrences: [field] }]);
  }
  return [...byKey.values()].flat();
}

/** One look-ahead over many calls of a field, which may come from different operations. */
export function mergedLookAhead(infos: Iterable<GraphQLResolveInfo>): LookAhead {
  return new Selection(() => {
    const readers = new Map<unknown, Map<unknown, Reader>>();
    const readerOf = (execution: Execution): Reader => {
      const byVariables = readers.get(execution.fragments) ?? new Map<unknown, Reader>();
      const reader = byVariables.get(execution.variableValues) ?? new Reader(execution);
      readers.set(execution.fragments, byVariables.set(execution.variableValues, reader));
      return reader;
    };
    const parents = new Set<Occurrence>();
    for (const info of infos) {
      for (const node of info.fieldNodes) {
        const parent = readerOf(info).occurrence(node, info.parentType);
        if (parent !== undefined) parents.add(parent);
      }
    }
    return [...parents];
  });
}

/** Tells a resolver what is selected below its field. It reads only what is asked, and needs no plugin. */
export function lookAhead(info: GraphQLResolveInfo): LookAhead {
  if (!Array.isArray(info?.fieldNodes))
    throw new TypeError("lookAhead needs a resolver's fourth argument, info.");
  return mergedLookAhead([info]);
}
