import { transformSync } from '@swc/core';
import { snippetsOf } from '../../scripts/snippets.js';

/**
 * Runs the named snippets of a docs page as modules. `globals` are the names that they use without importing, and
 * `modules` stand in for packages.
 */
export function recipesOf(page, globals, modules = {}) {
  const snippets = snippetsOf(page);
  return function load(name) {
    const { code } = transformSync(snippets.find(({ file }) => file === `${name}.ts`).code, {
      jsc: { target: 'es2022', parser: { syntax: 'typescript' } },
      module: { type: 'commonjs' },
    });
    const exports = {};
    const resolve = (path) =>
      path.startsWith('./') ? load(path.slice(2, -3)) : (modules[path] ?? require(path));
    new Function('exports', 'require', ...Object.keys(globals), code)(
      exports,
      resolve,
      ...Object.values(globals),
    );
    return exports;
  };
}
