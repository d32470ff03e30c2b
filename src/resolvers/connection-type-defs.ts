import { type DocumentNode, isTypeDefinitionNode, parse, specifiedScalarTypes, visit } from 'graphql';

type TypeDefs = string | DocumentNode;

const PAGE_INFO = `type PageInfo {
  hasNextPage: Boolean!
  hasPreviousPage: Boolean!
  startCursor: String
  endCursor: String
}`;

/** The SDL of the `XConnection`, `XEdge` and `PageInfo` types that `typeDefs` uses and does not define. */
export function connectionTypeDefs(typeDefs: TypeDefs | readonly TypeDefs[]): string {
  const defined = new Set(specifiedScalarTypes.map((scalar) => scalar.name));
  const used = new Set<string>();
  for (const part of [typeDefs].flat()) {
    const document = typeof part === 'string' ? parse(part) : part;
    if (!Array.isArray(document?.definitions)) {
      throw new TypeError('connectionTypeDefs needs SDL: a string, a parsed document, or an array of those.');
    }
    for (const node of document.definitions) if (isTypeDefinitionNode(node)) defined.add(node.name.value);
    visit(document, { NamedType: (node) => void used.add(node.name.value) });
  }

  const missing: string[] = [];
  // The loop also visits the names that it adds.
  for (const name of used) {
    if (defined.has(name)) continue;
    if (name === 'PageInfo') missing.push(PAGE_INFO);
    const [, node, suffix] = /^(.+)(Connection|Edge)$/.exec(name) ?? [];
    if (node === undefined) continue;
    if (suffix === 'Connection') {
      missing.push(`type ${name} {\n  edges: [${node}Edge!]!\n  pageInfo: PageInfo!\n}`);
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
