import {
  type FieldNode,
  type GraphQLField,
  GraphQLIncludeDirective,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  GraphQLSkipDirective,
  getDirectiveValues,
  getNamedType,
  isAbstractType,
  isObjectType,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
  TypeNameMetaFieldDef,
  versionInfo,
} from 'graphql';

/** What is needed to read one operation's selections. */
export type Execution = Pick<GraphQLResolveInfo, 'schema' | 'fragments' | 'variableValues'>;

/** One field node, as it applies to one object type. */
export interface Occurrence {
  readonly node: FieldNode;
  readonly parentType: GraphQLObjectType;
  readonly definition: Pick<GraphQLField<unknown, unknown>, 'type' | 'args'>;
  readonly reader: Reader;
}

export function objectTypesOf(schema: GraphQLSchema, type: GraphQLNamedType): readonly GraphQLObjectType[] {
  if (isObjectType(type)) return [type];
  return isAbstractType(type) ? schema.getPossibleTypes(type) : [];
}

export function isOfType(schema: GraphQLSchema, type: GraphQLObjectType, name: string): boolean {
  const named = schema.getType(name);
  return named === type || (isAbstractType(named) && schema.isSubType(named, type));
}

/**
 * Collects the fields of one operation, a level at a time. There is one `Occurrence` per node and type, however
 * many paths lead to it, so its identity can key a memo.
 *
 * graphql's own `collectSubfields` is internal, and its signature differs between 16 and 17.
 */
export class Reader {
  readonly #occurrences = new Map<FieldNode, Map<GraphQLObjectType, Occurrence>>();
  readonly #children = new Map<Occurrence, Occurrence[]>();

  readonly execution: Execution;

  constructor({ schema, fragments, variableValues }: Execution) {
    // graphql 17 wraps the variables, but graphql-jit still passes them bare.
    const isBare = versionInfo.major >= 17 && !('coerced' in variableValues && 'sources' in variableValues);
    const wrapped = { coerced: variableValues, sources: {} } as unknown as Execution['variableValues'];
    this.execution = { schema, fragments, variableValues: isBare ? wrapped : variableValues };
  }

  occurrence(node: FieldNode, parentType: GraphQLObjectType): Occurrence | undefined {
    const name = node.name.value;
    const definition = name === '__typename' ? TypeNameMetaFieldDef : parentType.getFields()[name];
    if (definition === undefined) return undefined;
    const byType = this.#occurrences.get(node) ?? new Map<GraphQLObjectType, Occurrence>();
    const occurrence = byType.get(parentType) ?? { node, parentType, definition, reader: this };
    this.#occurrences.set(node, byType.set(parentType, occurrence));
    return occurrence;
  }

  children(parent: Occurrence): Occurrence[] {
    let children = this.#children.get(parent);
    if (children === undefined) {
      const { selectionSet } = parent.node;
      const types = objectTypesOf(this.execution.schema, getNamedType(parent.definition.type));
      children = selectionSet ? types.flatMap((type) => this.#collect(selectionSet, type, new Set())) : [];
      this.#children.set(parent, children);
    }
    return children;
  }

  #collect(selectionSet: SelectionSetNode, type: GraphQLObjectType, spread: Set<string>): Occurrence[] {
    const { schema, fragments } = this.execution;
    return selectionSet.selections.flatMap((selection) => {
      if (!this.#included(selection)) return [];
      if (selection.kind === Kind.FIELD) return this.occurrence(selection, type) ?? [];
      if (selection.kind === Kind.FRAGMENT_SPREAD) {
        if (spread.has(selection.name.value)) return [];
        spread.add(selection.name.value);
      }
      const fragment = selection.kind === Kind.FRAGMENT_SPREAD ? fragments[selection.name.value] : selection;
      const condition = fragment?.typeCondition?.name.value;
      const applies =
        fragment !== undefined && (condition === undefined || isOfType(schema, type, condition));
      return applies ? this.#collect(fragment.selectionSet, type, spread) : [];
    });
  }

  #included(selection: SelectionNode): boolean {
    const { variableValues } = this.execution;
    return (
      getDirectiveValues(GraphQLSkipDirective, selection, variableValues)?.if !== true &&
      getDirectiveValues(GraphQLIncludeDirective, selection, variableValues)?.if !== false
    );
  }
}
