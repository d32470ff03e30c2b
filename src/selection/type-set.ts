import { inspect } from 'node:util';
import {
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isObjectType,
  print,
  TypeNameMetaFieldDef,
  type ValueNode,
} from 'graphql';

export function objectTypesOf(schema: GraphQLSchema, type: GraphQLNamedType): readonly GraphQLObjectType[] {
  if (isObjectType(type)) return [type];
  return isAbstractType(type) ? schema.getPossibleTypes(type) : [];
}

export function isOfType(schema: GraphQLSchema, type: GraphQLObjectType, name: string): boolean {
  const named = schema.getType(name);
  return named === type || (isAbstractType(named) && schema.isSubType(named, type));
}

/** One field, on those of a set's types that define it alike. */
export interface Variant {
  readonly definition: GraphQLField<unknown, unknown>;
  readonly parentTypes: TypeSet;
  readonly resultTypes: TypeSet;
}

/** Queries can narrow an interface in many ways. Past this many sets, a schema's are made anew. */
const MAX_SETS = 10_000;
const bySchema = new WeakMap<GraphQLSchema, Map<unknown, TypeSet>>();

function setsOf(schema: GraphQLSchema): Map<unknown, TypeSet> {
  let sets = bySchema.get(schema);
  if (sets === undefined || sets.size > MAX_SETS) {
    sets = new Map();
    bySchema.set(schema, sets);
  }
  return sets;
}

/**
 * The object types that a selection may apply to. Equal sets are one object, so a selection under an interface
 * is read once, and not once for each implementation.
 */
export class TypeSet {
  readonly #narrowed = new Map<string, TypeSet>();
  readonly #variants = new Map<string, Variant[]>();
  #ranks: Map<GraphQLObjectType | undefined, number> | undefined;

  private constructor(
    readonly schema: GraphQLSchema,
    readonly types: readonly GraphQLObjectType[],
  ) {}

  static of(schema: GraphQLSchema, type: GraphQLNamedType): TypeSet {
    const set = setsOf(schema).get(type) ?? TypeSet.#from(schema, objectTypesOf(schema, type));
    setsOf(schema).set(type, set);
    return set;
  }

  static #from(schema: GraphQLSchema, types: readonly GraphQLObjectType[]): TypeSet {
    const key = types.join();
    const set = setsOf(schema).get(key) ?? new TypeSet(schema, types);
    setsOf(schema).set(key, set);
    return set;
  }

  /** Those of its types that a fragment applies to. */
  narrow(condition: string | undefined): TypeSet {
    if (condition === undefined) return this;
    let set = this.#narrowed.get(condition);
    if (set === undefined) {
      const { schema } = this;
      const named = schema.getType(condition);
      const isAbstract = isAbstractType(named);
      set = TypeSet.#from(
        schema,
        this.types.filter((type) => type === named || (isAbstract && schema.isSubType(named, type))),
      );
      if (named) this.#narrowed.set(condition, set);
    }
    return set;
  }

  /** The place among its types of the first type of a subset. */
  rankOf({ types: [first] }: TypeSet): number {
    this.#ranks ??= new Map(this.types.map((type, index) => [type, index]));
    return this.#ranks.get(first) ?? 0;
  }

  variantsOf(name: string): readonly Variant[] {
    const known = this.#variants.get(name);
    if (known !== undefined) return known;
    const alike = new Map<string, { definition: Variant['definition']; types: GraphQLObjectType[] }>();
    for (const type of this.types) {
      const definition = name === '__typename' ? TypeNameMetaFieldDef : type.getFields()[name];
      if (definition === undefined) continue;
      const signature = signatureOf(definition);
      const group = alike.get(signature) ?? { definition, types: [] };
      alike.set(signature, group);
      group.types.push(type);
    }
    const variants = [...alike.values()].map(({ definition, types }) => ({
      definition,
      parentTypes: TypeSet.#from(this.schema, types),
      resultTypes: TypeSet.of(this.schema, getNamedType(definition.type)),
    }));
    if (variants.length > 0) this.#variants.set(name, variants);
    return variants;
  }
}

/** graphql 17 keeps a default under `default`, as a value or as a literal. */
function signatureOf({ type, args }: Variant['definition']): string {
  const parts = args.map((arg) => {
    const { value, literal } = (arg as { default?: { value?: unknown; literal?: ValueNode } }).default ?? {};
    const given = literal ? print(literal) : (value ?? arg.defaultValue);
    return `${arg.name}:${arg.type}=${given === undefined ? '' : inspect(given, { depth: null, maxArrayLength: null, maxStringLength: null })}`;
  });
  return `${type}(${parts})`;
}
