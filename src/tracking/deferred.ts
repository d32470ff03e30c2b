import {
  type DocumentNode,
  type FieldNode,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  Kind,
  type OperationDefinitionNode,
  type SelectionNode,
  type SelectionSetNode,
  visit,
} from 'graphql';

/** Whether a selection has `@defer` or `@stream`, whatever their arguments. */
export const defers = ({ directives }: SelectionNode): boolean =>
  directives?.some(({ name }) => name.value === 'defer' || name.value === 'stream') === true;

/** The fields inside a `@defer` fragment or below a `@stream` field. */
export function deferredFields(
  operation: OperationDefinitionNode,
  fragments: GraphQLResolveInfo['fragments'],
): Set<FieldNode> {
  const fields = new Set<FieldNode>();
  const early = new Set<SelectionSetNode>([operation.selectionSet]);
  const late = new Set<SelectionSetNode>();
  // Each loop also visits what is added to its set, so no depth of nesting can overflow the stack.
  for (const sets of [early, late]) {
    for (const { selections } of sets) {
      for (const selection of selections) {
        if (sets === late && selection.kind === Kind.FIELD) fields.add(selection);
        const holder = selection.kind === Kind.FRAGMENT_SPREAD ? fragments[selection.name.value] : selection;
        if (holder?.selectionSet) (defers(selection) ? late : sets).add(holder.selectionSet);
      }
    }
  }
  return fields;
}

const STREAMING = ['defer', 'stream', 'live'];
const streamingDocuments = new WeakMap<DocumentNode, boolean>();

/** Whether a query's result may be a stream of payloads. */
export function mayStream(schema: GraphQLSchema, document: DocumentNode): boolean {
  if (!schema.getDirectives().some(({ name }) => STREAMING.includes(name))) return false;
  if (!streamingDocuments.has(document)) {
    let streams = false;
    visit(document, {
      Directive({ name }) {
        streams ||= STREAMING.includes(name.value);
      },
    });
    streamingDocuments.set(document, streams);
  }
  return streamingDocuments.get(document) === true;
}
