import {
  type FieldNode,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
} from 'graphql';
import { objectTypesOf } from '../selection/occurrences.js';

type Fragments = GraphQLResolveInfo['fragments'];

const plans = new WeakMap<OperationDefinitionNode, Plan>();

/** A schema cannot tell that a source object has methods, so these types are learnt as they are met. */
const typesWithMethods = new WeakSet<GraphQLObjectType>();
let generation = 0;

export function noteMethodOn(type: GraphQLObjectType): void {
  if (typesWithMethods.has(type)) return;
  typesWithMethods.add(type);
  generation++;
}

export function planOf({ operation, schema, fragments }: GraphQLResolveInfo): Plan {
  let plan = plans.get(operation);
  if (plan?.schema !== schema) {
    plan = new Plan(schema, fragments, deferredFields(operation, fragments));
    plans.set(operation, plan);
  }
  return plan;
}

/** What an operation's text says about its loads. It ignores variables, so it holds for every execution. */
export class Plan {
  readonly #answers = new Map<FieldNode, { type: GraphQLOutputType; generation: number; mayLoad: boolean }>();

  constructor(
    readonly schema: GraphQLSchema,
    private readonly fragments: Fragments,
    /** The fields that may run for a later payload, if there are any. */
    readonly deferred: ReadonlySet<FieldNode> | undefined,
  ) {}

  isDeferred({ fieldNodes }: GraphQLResolveInfo): boolean {
    const { deferred } = this;
    return deferred !== undefined && fieldNodes.every((node) => deferred.has(node));
  }

  /** Whether any of the app's code runs for the fields below this one. Without any, no load can follow. */
  mayLoadBelow({ fieldNodes, returnType }: GraphQLResolveInfo): boolean {
    for (const node of fieldNodes) {
      let answer = this.#answers.get(node);
      if (answer?.type !== returnType || answer.generation !== generation) {
        const mayLoad = this.#runsCode(node.selectionSet, getNamedType(returnType), new Map());
        answer = { type: returnType, generation, mayLoad };
        this.#answers.set(node, answer);
      }
      if (answer.mayLoad) return true;
    }
    return false;
  }

  #runsCode(
    selectionSet: SelectionSetNode | undefined,
    type: GraphQLNamedType,
    seen: Map<SelectionSetNode, Set<GraphQLNamedType>>,
  ): boolean {
    if (selectionSet === undefined || seen.get(selectionSet)?.has(type)) return false;
    seen.set(selectionSet, (seen.get(selectionSet) ?? new Set<GraphQLNamedType>()).add(type));
    const objectTypes = objectTypesOf(this.schema, type);
    if (isAbstractType(type) && type.resolveType) return true;
    if (objectTypes.some((object) => object.isTypeOf || typesWithMethods.has(object))) return true;

    return selectionSet.selections.some((selection) => {
      if (selection.kind === Kind.INLINE_FRAGMENT) return this.#runsCode(selection.selectionSet, type, seen);
      const name = selection.name.value;
      if (selection.kind === Kind.FRAGMENT_SPREAD)
        return this.#runsCode(this.fragments[name]?.selectionSet, type, seen);
      return objectTypes.some((object) => {
        const field = object.getFields()[name];
        return (
          field && (field.resolve || this.#runsCode(selection.selectionSet, getNamedType(field.type), seen))
        );
      });
    });
  }
}

/** The fields inside a `@defer` fragment or below a `@stream` field. */
function deferredFields(
  operation: OperationDefinitionNode,
  fragments: Fragments,
): Set<FieldNode> | undefined {
  const fields = new Set<FieldNode>();
  const seen = { early: new Set<SelectionSetNode>(), late: new Set<SelectionSetNode>() };
  const walk = (selectionSet: SelectionSetNode | undefined, deferred: boolean): void => {
    const visited = deferred ? seen.late : seen.early;
    if (selectionSet === undefined || visited.has(selectionSet)) return;
    visited.add(selectionSet);
    for (const selection of selectionSet.selections) {
      if (deferred && selection.kind === Kind.FIELD) fields.add(selection);
      const defers = selection.directives?.some(
        ({ name }) => name.value === 'defer' || name.value === 'stream',
      );
      const holder = selection.kind === Kind.FRAGMENT_SPREAD ? fragments[selection.name.value] : selection;
      walk(holder?.selectionSet, deferred || defers === true);
    }
  };
  walk(operation.selectionSet, false);
  return fields.size > 0 ? fields : undefined;
}
