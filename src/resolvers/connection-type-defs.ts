import { type DocumentNode, isTypeDefinitionNode, parse, print, specifiedScalarTypes, visit } from 'graphql';
import { aBoolean, checkOptions } from '../support/validate.js';

type TypeDefs = string | DocumentNode;

/** The fields to add to each connection type. */
interface Fields {
  readonly totalCount?: boolean;
  readonly nodes?: boolean;
}

const PAGE_INFO = `type PageInfo {
  hasNextPage: Boolean!
  hasPreviousPage: Boolean!
  startCursor: String
  endCursor: String
}`;

/** The SDL of the `XConnection`, `XEdge` and `PageInfo` types that `typeDefs` uses and does not define. */
export function connectionTypeDefs(
  typeDefs: TypeDefs | readonly TypeDefs[],
  options: Fields | number = {},
): string {
  // `parts.map(connectionTypeDefs)` passes an index.
  const given = typeof options === 'number' ? {} : options;
  const { totalCount, nodes } = checkOptions('connectionTypeDefs', given, {
    totalCount: aBoolean,
    nodes: aBoolean,
  });
  const extended = new Set<string>();
  const defined = new Set(specifiedScalarTypes.map((scalar) => scalar.name));
  const nodeTypes = new Map<string, string>();
  const used = new Set<string>();
  for (const part of [typeDefs].flat()) {
    const document = typeof part === 'string' ? parse(part) : part;
    if (!Array.isArray(document?.definitions)) {
      throw new TypeError('connectionTypeDefs needs SDL: a string, a parsed document, or an array of those.');
    }
    for (const node of document.definitions) if (isTypeDefinitionNode(node)) defined.add(node.name.value);
    visit(document, {
      NamedType: (node) => void used.add(node.name.value),
      ObjectTypeDefinition({ name, fields }) {
        const node = fields?.find((field) => field.name.value === 'node');
        if (node !== undefined) nodeTypes.set(name.value, print(node.type));
      },
      ObjectTypeExtension({ name, fields = [] }) {
        for (const field of fields) extended.add(`${name.value}.${field.name.value}`);
      },
    });
  }

  const missing: string[] = [];
  // The loop also visits the names that it adds.
  for (const name of used) {
    if (defined.has(name)) continue;
    if (name === 'PageInfo') missing.push(PAGE_INFO);
    const [, node, suffix] = /^(.+)(Connection|Edge)$/.exec(name) ?? [];
    if (node === undefined) continue;
    if (suffix === 'Connection') {
      const fields = [`edges: [${node}Edge!]!`, 'pageInfo: PageInfo!'];
      // With an edge type of the app's own, the nodes may be of any type.
      if (nodes && !extended.has(`${name}.nodes`))
        fields.push(`nodes: [${nodeTypes.get(`${node}Edge`) ?? `${node}!`}]!`);
      if (totalCount && !extended.has(`${name}.totalCount`)) fields.push('totalCount: Int!');
      missing.push(`type ${name} {\n  ${fields.join('\n  ')}\n}`);
      used.add(`${node}Edge`).add('PageInfo');
    } else if (defined.has(node)) {
      missing.push(`type ${name} {\n  node: ${node}!\n  cursor: String!\n}`);
    } else {
      throw new TypeError(
        `connectionTypeDefs: ${name} needs a type ${node}. Pass the SDL that defines it as well.`,
      );
    }
  }
  return missing.join('\n\n');
}
