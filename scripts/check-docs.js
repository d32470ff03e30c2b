// Compiles the docs' snippets, the examples and the type tests, and follows the docs' relative links.
import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { codegen } from '@graphql-codegen/core';
import * as typescript from '@graphql-codegen/typescript';
import * as resolvers from '@graphql-codegen/typescript-resolvers';
import { connectionTypeDefs } from 'envelop-batch-dispatch';
import { parse } from 'graphql';
import { checkApiIndex, examplesOfEntryPoints } from './api.js';
import { checkLinks, pagesIn } from './links.js';
import { snippetsOf } from './snippets.js';

const out = '.tmp/docs';
rmSync(out, { recursive: true, force: true });
mkdirSync(out, { recursive: true });

const pages = pagesIn('.');
let count = 0;
for (const page of pages) {
  for (const { code, line, file } of snippetsOf(page)) {
    writeFileSync(join(out, file ?? `${basename(page, '.md')}-line-${line}.ts`), code);
    count++;
  }
}
assert(count > 0, 'No snippets were found.');
checkApiIndex();
examplesOfEntryPoints().forEach((code, index) => {
  writeFileSync(join(out, `example-${index}.ts`), code);
});

// The types that GraphQL Code Generator makes, with the one setting that the docs give.
const sdl = readFileSync('__tests__/codegen/schema.graphql', 'utf8');
const generated = await codegen({
  schema: parse(sdl + connectionTypeDefs(sdl, { totalCount: true, nodes: true })),
  // This repository compiles with `isolatedModules`, which always needs the second.
  config: { customResolverFn: 'envelop-batch-dispatch#ResolverFn', useTypeImports: true },
  plugins: [{ typescript: {} }, { resolvers: {} }],
  pluginMap: { typescript, resolvers },
  documents: [],
  filename: 'generated.ts',
});
writeFileSync(`${out}/generated.ts`, generated);
copyFileSync('__tests__/codegen/resolvers.ts', `${out}/codegen-resolvers.ts`);

const include = ['.', '../../scripts/docs-app.d.ts', '../../examples', '../../__tests__/types'];
writeFileSync(`${out}/tsconfig.json`, JSON.stringify({ extends: '../../tsconfig.json', include }));
execSync(`npx tsc -p ${out}`, { stdio: 'inherit' });
checkLinks('.');
console.log(`${count} snippets in ${pages.length} pages compile.`);
