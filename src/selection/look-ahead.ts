import { type GraphQLOutputType, type GraphQLResolveInfo, getNamedType } from 'graphql';
import { Glob } from './glob.js';
import { Block, type Field, type Reader, readerOf } from './reader.js';
import { type MergedField, type Search, unite, walk } from './selected-fields.js';
import { TypeSet } from './type-set.js';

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
  /** Its type in the schema, with lists and non-null. Optional only so that an object literal may stand in for it. */
  readonly type?: GraphQLOutputType;
  /** The field that it is selected in, whether or not that matched. The top fields of a look-ahead have none. */
  readonly parent?: FoundField | undefined;
}

/** What `getFields` gives. */
type FoundField = SelectedField & { readonly type: GraphQLOutputType };

/** What is selected below a field. Globs match field names, never aliases. */
export interface LookAhead {
  contains(glob: string): boolean;
  containsAnyOf(...globs: string[]): boolean;
  containsAllOf(...globs: string[]): boolean;
  /** The fields that match any glob, parents first; without one, all at every depth. Throws past 10,000 fields. */
  getFields(...globs: (string | undefined)[]): FoundField[];
  /** The distinct names of the fields directly below. */
  readonly fieldNames: readonly string[];
}

const globOf = (reader: Reader, pattern: string): Glob => reader.memo(pattern, () => new Glob(pattern));

class Selection implements LookAhead {
  #blocks: readonly Block[] | undefined;
  #names: readonly string[] | undefined;
  #found: Map<string, readonly FoundField[]> | undefined;
  #wasAsked = false;
  #owner: FoundField | undefined;
  readonly #source: readonly Field[] | (() => readonly Block[]);

  /** It is below some fields, or has the blocks that a function gives. */
  constructor(source: readonly Field[] | (() => readonly Block[])) {
    this.#source = source;
  }

  belongTo(owner: FoundField): void {
    this.#owner = owner;
  }

  get fieldNames(): string[] {
    this.#names ??= [
      ...new Set(this.#all().flatMap((block) => block.fields().map(({ node }) => node.name.value))),
    ];
    return this.#names.slice();
  }

  contains(pattern: string): boolean {
    return this.#searches([pattern]).some(({ block, glob }) => glob.reaches(0, block));
  }

  containsAnyOf(...patterns: string[]): boolean {
    return patterns.some((pattern) => this.contains(pattern));
  }

  containsAllOf(...patterns: string[]): boolean {
    return patterns.every((pattern) => this.contains(pattern));
  }

  getFields(...given: (string | undefined)[]): FoundField[] {
    // `globs.map(selection.getFields)` style calls add arguments that are no globs.
    const patterns =
      given[0] === undefined
        ? ['**']
        : given.filter((glob, index) => index === 0 || typeof glob === 'string');
    const searches = this.#searches(patterns as string[]);
    const title = patterns.join(', ');
    const found = this.#found?.get(title) ?? this.#find(searches, title);
    // Answers are kept from the second call on, which shows that it serves the items of a list.
    if (this.#wasAsked) this.#found = (this.#found ?? new Map()).set(title, found);
    this.#wasAsked = true;
    return found.slice();
  }

  #find(searches: readonly Search[], title: string): FoundField[] {
    const found: FoundField[] = [];
    const owner = this.#owner;
    walk(searches, owner, title, (merged, parent) => {
      const field = select(merged, parent, parent === owner ? '' : `${parent?.path}/`);
      if (merged.matchedOn !== undefined) found.push(field);
      return field;
    });
    return found;
  }

  #searches(patterns: readonly string[]): Search[] {
    const blocks = this.#all();
    // A bad glob is refused even where nothing is selected.
    if (blocks.length === 0) for (const pattern of patterns) new Glob(pattern);
    return blocks.flatMap((block) =>
      patterns.map((pattern) => ({ block, glob: globOf(block.reader, pattern), state: 0 })),
    );
  }

  #all(): readonly Block[] {
    if (this.#blocks !== undefined) return this.#blocks;
    const source = this.#source;
    const blocks = typeof source === 'function' ? source() : source.flatMap(({ below }) => below ?? []);
    this.#blocks = blocks.length > 1 ? [...new Set(blocks)] : blocks;
    return this.#blocks;
  }
}

function select(
  { fields, matchedOn }: MergedField,
  parent: FoundField | undefined,
  prefix: string,
): FoundField {
  const { node, args, variant } = fields[0];
  const selection = new Selection(fields);
  const field: FoundField = {
    name: node.name.value,
    alias: node.alias?.value,
    path: prefix + node.name.value,
    parentTypes:
      matchedOn ??
      fields.reduce<readonly string[]>((known, one) => unite(known, one.variant.parentTypes.types), []),
    args,
    selection,
    type: variant.definition.type,
    parent,
  };
  selection.belongTo(field);
  return field;
}

/** A block that only spreads a fragment is that fragment's, so that many aliases of one selection are one. */
function blocksOf(info: GraphQLResolveInfo): Block[] {
  const reader = readerOf(info);
  const types = TypeSet.of(info.schema, getNamedType(info.returnType));
  return info.fieldNodes.flatMap(({ selectionSet }) => {
    if (selectionSet === undefined) return [];
    const block = reader.block(selectionSet, types);
    const [only] = block.items;
    return block.items.length === 1 && only instanceof Block ? only : block;
  });
}

/** The look-ahead that was made last for a field node or block, and what for. */
interface Recent {
  info?: GraphQLResolveInfo;
  selection?: Selection;
}

function isSamePosition(a: GraphQLResolveInfo | undefined, b: GraphQLResolveInfo): boolean {
  const { fieldNodes } = b;
  if (a?.returnType !== b.returnType || a.variableValues !== b.variableValues) return false;
  return (
    a.fieldNodes === fieldNodes ||
    (a.fieldNodes.length === fieldNodes.length &&
      a.fieldNodes.every((node, index) => node === fieldNodes[index]))
  );
}

/** One look-ahead over many calls of a field, which may come from different operations. */
export function mergedLookAhead(infos: () => readonly GraphQLResolveInfo[]): LookAhead {
  return new Selection(() => {
    const recent = new Map<unknown, GraphQLResolveInfo>();
    return infos().flatMap((info) => {
      if (isSamePosition(recent.get(info.fieldNodes[0]), info)) return [];
      recent.set(info.fieldNodes[0], info);
      return blocksOf(info);
    });
  });
}

/** Tells a resolver what is selected below its field. It reads only what is asked, and needs no plugin. */
export function lookAhead(info: GraphQLResolveInfo): LookAhead {
  if (!Array.isArray(info?.fieldNodes))
    throw new TypeError("lookAhead needs a resolver's fourth argument, info.");
  const reader = readerOf(info);
  const recent = reader.memo<Recent>(info.fieldNodes[0], () => ({}));
  if (recent.selection === undefined || !isSamePosition(recent.info, info)) {
    const blocks = blocksOf(info);
    const make = (): Selection => new Selection(() => blocks);
    recent.selection = blocks.length === 1 ? reader.memo(blocks[0], make) : make();
    recent.info = info;
  }
  return recent.selection;
}
