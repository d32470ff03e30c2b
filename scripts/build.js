// Compiles src/ twice: ES modules into dist/esm and CommonJS into dist/cjs. Does nothing if no input has changed.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const STAMP = '.tmp/built-from';
const LAST_OUTPUT = 'dist/cjs/package.json';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compile = (...flags) =>
  execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', ...flags], { stdio: 'inherit' });

function hashOfInputs() {
  const sources = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const settings = ['tsconfig.json', 'tsconfig.build.json', 'package-lock.json', 'scripts/build.js'];
  const hash = createHash('sha256');
  for (const file of [...sources.sort().map((name) => join('src', name)), ...settings.filter(existsSync)])
    hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

const inputs = hashOfInputs();
if (!existsSync(LAST_OUTPUT) || !existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== inputs) {
  rmSync('dist', { recursive: true, force: true });
  compile();
  // The first pass checked the types, so the second only emits.
  compile('--module', 'commonjs', '--moduleResolution', 'node10', '--outDir', 'dist/cjs', '--noCheck');
  writeFileSync(LAST_OUTPUT, '{ "type": "commonjs" }\n');
  mkdirSync('.tmp', { recursive: true });
  writeFileSync(STAMP, inputs);
}
