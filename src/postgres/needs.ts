// What the statements of a keyset connection must fetch for a client's selection.
import { type GraphQLFieldMap, type GraphQLOutputType, getNamedType } from 'graphql';
import type { LookAhead } from '../selection/look-ahead.js';

const OF_CONNECTION = ['edges', 'nodes', 'pageInfo', 'totalCount', '__typename'];
const OF_PAGE_INFO = ['hasNextPage', 'hasPreviousPage', 'startCursor', 'endCursor', '__typename'];
const OF_EDGE = ['node', 'cursor', '__typename'];

export interface Needs {
  readonly page: boolean;
  readonly count: boolean;
  readonly hasPreviousPage: boolean;
  readonly hasNextPage: boolean;
  /** The selected fields of the nodes and edges. Absent where any of them may be read. */
  fields(): Set<string> | undefined;
  /** Present if the edges are to have the row's columns too, so that a field of the edge needs no resolver. */
  readonly edge: EdgeNeeds | undefined;
}

export interface EdgeNeeds {
  /** The selected fields that the node has too, and whether each has a resolver. One column cannot serve both. */
  readonly ambiguous: ReadonlyMap<string, boolean>;
}

function fieldsOf(type: GraphQLOutputType | undefined): GraphQLFieldMap<unknown, unknown> {
  const named = type && getNamedType(type);
  return named !== undefined && 'getFields' in named ? named.getFields() : {};
}

/** `type` is that of the field whose `info` the connection's resolver has got. */
export function needsOf(selection: LookAhead, type: GraphQLOutputType): Needs {
  const { fieldNames } = selection;
  const offered = fieldsOf(type);
  // A resolver of the app's has called this one, and will read the rows itself or put them in an object of its own.
  const isWrapped = !OF_CONNECTION.some((name) => name in offered);
  const namesBelow = (...globs: string[]): string[] => selection.getFields(...globs).map(({ name }) => name);
  // The resolver of a field that the app has added may read the count or the flags.
  const hasAddedField = fieldNames.some((name) => !OF_CONNECTION.includes(name));
  const ofPageInfo = namesBelow('pageInfo/*');
  const needsFlag = (flag: string): boolean =>
    isWrapped || hasAddedField || ofPageInfo.some((name) => name === flag || !OF_PAGE_INFO.includes(name));

  const addedToEdge = namesBelow('edges/*').filter((name) => !OF_EDGE.includes(name));
  const ofEdge = fieldsOf(offered.edges?.type);
  const ofNode = fieldsOf(ofEdge.node?.type);
  const ambiguous = addedToEdge.filter((name) => name in ofNode);
  return {
    page: isWrapped || fieldNames.some((name) => name !== 'totalCount' && name !== '__typename'),
    count: isWrapped
      ? selection.contains('*/totalCount')
      : fieldNames.includes('totalCount') || (hasAddedField && 'totalCount' in offered),
    hasPreviousPage: needsFlag('hasPreviousPage'),
    hasNextPage: needsFlag('hasNextPage'),
    fields: () => (isWrapped ? undefined : new Set(namesBelow('edges/*', 'edges/node/*', 'nodes/*'))),
    edge:
      addedToEdge.length > 0 || (isWrapped && selection.contains('*/edges'))
        ? { ambiguous: new Map(ambiguous.map((name) => [name, ofEdge[name]?.resolve !== undefined])) }
        : undefined,
  };
}
