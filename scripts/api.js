// Reads the package's exports from its built declarations, to hold the docs to them.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import ts from 'typescript';

const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports).filter(([, target]) => target.import);
const program = ts.createProgram(
  entries.map(([, target]) => target.import.types),
  { module: ts.ModuleKind.NodeNext, types: [] },
);
const checker = program.getTypeChecker();

const entryPoints = entries.map(([path, target]) => ({
  path: name + path.slice(1),
  symbols: checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(target.import.types)),
  ),
}));

/** Throws unless each section of the index lists just what that entry point exports. */
export function checkApiIndex() {
  const sections = readFileSync('docs/api.md', 'utf8').split(/^## /m);
  const namesIn = (path) => {
    const section = sections.find((text) => text.startsWith(`\`${path}\`\n`)) ?? '';
    return [...section.matchAll(/^- \[`(\w+)`\]\(/gm)].map(([, listed]) => listed);
  };
  for (const { path, symbols } of entryPoints) {
    // The root exports all of the queue too, which the index says once.
    const listed = path === name ? [...namesIn(path), ...namesIn(`${name}/queue`)] : namesIn(path);
    const exported = symbols.map((symbol) => symbol.name);
    assert.deepEqual(listed.sort(), exported.sort(), `docs/api.md does not list the exports of ${path}.`);
  }
}

/** The code of every `@example`. Throws if an entry point has none that imports from it. */
export function examplesOfEntryPoints() {
  return entryPoints.flatMap(({ path, symbols }) => {
    const examples = symbols
      .map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol))
      .flatMap((symbol) => symbol.getJsDocTags(checker).filter((tag) => tag.name === 'example'))
      .map((tag) => ts.displayPartsToString(tag.text).replace(/^```.*$/gm, ''));
    assert(
      examples.some((code) => code.includes(`from '${path}'`)),
      `${path} has no @example.`,
    );
    return examples;
  });
}
