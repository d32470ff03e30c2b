import {
  type FieldNode,
  GraphQLError,
  GraphQLIncludeDirective,
  type GraphQLResolveInfo,
  GraphQLSkipDirective,
  getArgumentValues,
  getDirectiveValues,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
  versionInfo,
} from 'graphql';
import type { TypeSet, Variant } from './type-set.js';

/** What is needed to read one operation's selections. */
export type Execution = Pick<GraphQLResolveInfo, 'schema' | 'fragments' | 'variableValues' | 'rootValue'>;

/** The work that one execution's look-aheads may do, besides an allowance for each selection that it has. */
const MAX_STEPS = 300_000;
const STEPS_PER_SELECTION = 40;
/** What reading a selection costs, where passing one costs 1. */
const READ = 6;

/** One field node, as it applies to some object types. */
export class Field {
  readonly below: Block | undefined;
  #args: Record<string, unknown> | undefined;

  constructor(
    readonly node: FieldNode,
    readonly variant: Variant,
    readonly reader: Reader,
  ) {
    this.below = node.selectionSet && reader.block(node.selectionSet, variant.resultTypes);
  }

  /** An argument that cannot be coerced is left out. Execution fails this field for it, and only this field. */
  get args(): Record<string, unknown> {
    if (this.#args !== undefined) return this.#args;
    const { definition } = this.variant;
    const read = (args: typeof definition.args): object | undefined => {
      try {
        return getArgumentValues(
          Object.create(definition, { args: { value: args } }),
          this.node,
          this.reader.variableValues,
        );
      } catch {
        return undefined;
      }
    };
    const all = definition.args.length === 0 ? {} : read(definition.args);
    this.#args = Object.assign({}, ...(all ? [all] : definition.args.map((arg) => read([arg]))));
    return this.#args as Record<string, unknown>;
  }
}

/** One selection set, as it applies to some object types. However many paths lead to it, there is one. */
export class Block {
  #items: (Field | Block)[] | undefined;

  constructor(
    private readonly selectionSet: SelectionSetNode,
    readonly types: TypeSet,
    readonly reader: Reader,
  ) {}

  /** Its fields, and the blocks of its fragments. */
  get items(): readonly (Field | Block)[] {
    if (this.#items !== undefined) return this.#items;
    const { reader, types } = this;
    const items: (Field | Block)[] = [];
    for (const selection of this.selectionSet.selections) {
      reader.spend(READ);
      if (!reader.includes(selection)) continue;
      if (selection.kind === Kind.FIELD) {
        const variants = types.variantsOf(selection.name.value);
        reader.spend(READ * Math.max(0, variants.length - 1));
        for (const variant of variants) items.push(new Field(selection, variant, reader));
        continue;
      }
      const fragment =
        selection.kind === Kind.FRAGMENT_SPREAD ? reader.fragments[selection.name.value] : selection;
      const narrowed = types.narrow(fragment?.typeCondition?.name.value);
      if (fragment && narrowed.types.length > 0) items.push(reader.block(fragment.selectionSet, narrowed));
    }
    this.#items = items;
    return items;
  }

  /** Its fields with those of its fragments, in the order of their first types and then of the text. */
  fields(): Field[] {
    const fields: Field[] = [];
    const seen = new Set<Block>();
    const stack: (Field | Block)[] = [this];
    for (let item = stack.pop(); item !== undefined; item = stack.pop()) {
      this.reader.spend(1);
      if (item instanceof Field) fields.push(item);
      else if (seen.size < seen.add(item).size)
        for (const inner of item.items.toReversed()) stack.push(inner);
    }
    const { types } = this;
    if (fields.every(({ variant }) => variant.parentTypes === types)) return fields;
    return fields.sort((a, b) => types.rankOf(a.variant.parentTypes) - types.rankOf(b.variant.parentTypes));
  }
}

const readers = new WeakMap<object, Reader>();

/** The reader of one execution, or of one event. The items of a list share it, and with it every answer. */
export function readerOf(execution: Execution): Reader {
  // A test may make an `info` without variables.
  const key = execution.variableValues ?? execution;
  let reader = readers.get(key);
  if (reader === undefined || !reader.serves(execution)) {
    reader = new Reader(execution);
    readers.set(key, reader);
  }
  return reader;
}

/**
 * Reads the selections of one execution, only as far as they are asked for.
 *
 * graphql's own `collectSubfields` is internal, and its signature differs between 16 and 17.
 */
export class Reader {
  readonly fragments: Execution['fragments'];
  readonly variableValues: Execution['variableValues'];
  readonly #schema: unknown;
  readonly #rootValue: unknown;
  /** Most selection sets are met under one set of types. */
  readonly #blocks = new Map<SelectionSetNode, Block>();
  readonly #otherBlocks = new Map<Block, Map<TypeSet, Block>>();
  readonly #memos = new Map<unknown, unknown>();
  #stepsLeft = MAX_STEPS;

  constructor({ schema, fragments, variableValues, rootValue }: Execution) {
    // graphql 17 wraps the variables, but graphql-jit still passes them bare.
    const isBare = versionInfo.major >= 17 && !('coerced' in variableValues && 'sources' in variableValues);
    const wrapped = { coerced: variableValues, sources: {} } as unknown as Execution['variableValues'];
    this.variableValues = isBare ? wrapped : variableValues;
    this.fragments = fragments;
    this.#schema = schema;
    this.#rootValue = rootValue;
  }

  serves({ schema, fragments, rootValue }: Execution): boolean {
    return schema === this.#schema && fragments === this.fragments && rootValue === this.#rootValue;
  }

  block(selectionSet: SelectionSetNode, types: TypeSet): Block {
    const first = this.#blocks.get(selectionSet);
    if (first?.types === types) return first;
    if (first === undefined) {
      const block = new Block(selectionSet, types, this);
      this.#blocks.set(selectionSet, block);
      this.#stepsLeft += STEPS_PER_SELECTION * selectionSet.selections.length;
      return block;
    }
    const others = this.#otherBlocks.get(first) ?? new Map<TypeSet, Block>();
    const block = others.get(types) ?? new Block(selectionSet, types, this);
    this.#otherBlocks.set(first, others.set(types, block));
    return block;
  }

  /** Makes something once per execution. */
  memo<T>(key: unknown, make: () => T): T {
    if (!this.#memos.has(key)) this.#memos.set(key, make());
    return this.#memos.get(key) as T;
  }

  spend(steps: number): void {
    this.#stepsLeft -= steps;
    if (this.#stepsLeft >= 0) return;
    throw new GraphQLError(
      `The query is too large to look ahead: its fragments expand to more than ${MAX_STEPS} steps.`,
    );
  }

  /** A directive whose argument cannot be coerced is left for execution to complain of. */
  includes(selection: SelectionNode): boolean {
    if (!selection.directives?.length) return true;
    try {
      return (
        getDirectiveValues(GraphQLSkipDirective, selection, this.variableValues)?.if !== true &&
        getDirectiveValues(GraphQLIncludeDirective, selection, this.variableValues)?.if !== false
      );
    } catch {
      return true;
    }
  }
}
