// Bundles the inspector's page into a module of two strings, which any runtime can serve and any bundler leaves alone.
// The module is committed, so that the source runs without a build. `--check` says whether it is up to date.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

const target = 'src/inspector/page.generated.ts';
const bundle = (file) =>
  JSON.stringify(
    buildSync({ entryPoints: [`src/inspector/page/${file}`], bundle: true, minify: true, write: false })
      .outputFiles[0].text,
  );
const text = `// Made by \`npm run build:page\` from the folder page/. Do not edit.
export const STYLE: string = ${bundle('style.css')};
export const SCRIPT: string = ${bundle('main.ts')};
`;
if (process.argv.includes('--check'))
  assert(readFileSync(target, 'utf8') === text, `${target} is out of date. Run npm run build:page.`);
else writeFileSync(target, text);
