import {
  type DirectiveNode,
  type GraphQLResolveInfo,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
  type ValueNode,
} from 'graphql';

type Document = Pick<GraphQLResolveInfo, 'operation' | 'fragments'>;

const conditionOf = ({ name, arguments: args }: DirectiveNode): ValueNode | undefined =>
  name.value === 'skip' || name.value === 'include' ? args?.[0]?.value : undefined;

/** The variables that an operation's `@skip` and `@include` read. */
export function conditionVariables({ operation, fragments }: Document): string[] {
  const names = new Set<string>();
  const sets = new Set<SelectionSetNode>([operation.selectionSet]);
  // The loop also visits what is added to the set, so no depth of nesting can overflow the stack.
  for (const { selections } of sets) {
    for (const selection of selections) {
      for (const directive of selection.directives ?? []) {
        const condition = conditionOf(directive);
        if (condition?.kind === Kind.VARIABLE) names.add(condition.name.value);
      }
      const holder = selection.kind === Kind.FRAGMENT_SPREAD ? fragments[selection.name.value] : selection;
      if (holder?.selectionSet) sets.add(holder.selectionSet);
    }
  }
  return [...names];
}

/** Those of `names` that are true in this execution. */
export function trueVariables(names: readonly string[], { variableValues }: GraphQLResolveInfo): string[] {
  if (names.length === 0) return [];
  // graphql 17 wraps the variables, but graphql-jit still passes them bare.
  const { coerced, sources } = variableValues as { coerced?: Record<string, unknown>; sources?: unknown };
  const values = (coerced && sources ? coerced : variableValues) as Record<string, unknown>;
  return names.filter((name) => values[name] === true);
}

export function isSkipped({ directives }: SelectionNode, trueNames: readonly string[]): boolean {
  for (const directive of directives ?? []) {
    const condition = conditionOf(directive);
    if (condition === undefined) continue;
    const isTrue =
      condition.kind === Kind.VARIABLE
        ? trueNames.includes(condition.name.value)
        : condition.kind === Kind.BOOLEAN && condition.value;
    if (isTrue === (directive.name.value === 'skip')) return true;
  }
  return false;
}
