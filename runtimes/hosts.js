// Starts a bundle on each runtime, on loopback and with every call home turned off.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { Miniflare } from 'miniflare';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const versionOf = (name) =>
  JSON.parse(readFileSync(here(`node_modules/${name}/package.json`), 'utf8')).version;
let bundles = 0;

/** Imports are resolved from the repository's root, where the package finds its own build. */
function bundle(contents, options) {
  const outfile = here(`../.tmp/runtimes/${++bundles}.mjs`);
  buildSync({
    stdin: { contents, loader: 'ts', resolveDir: here('..') },
    outfile,
    bundle: true,
    format: 'esm',
    tsconfigRaw: {},
    alias: {
      'envelop-batch-dispatch/inspector': here('../dist/esm/inspector/index.js'),
      'envelop-batch-dispatch/queue': here('../dist/esm/queue/index.js'),
      'envelop-batch-dispatch': here('../dist/esm/index.js'),
    },
    ...options,
  });
  return outfile;
}

const command = (name, flags, serve) => ({
  version: versionOf(name),
  merges: true,
  /** `source` starts a server of its own and prints its URL. */
  async startProgram(source) {
    const banner = {
      js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);",
    };
    const env = { ...process.env, PORT: '0', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1' };
    const child = spawn(
      here(`node_modules/.bin/${name}`),
      [...flags, bundle(source, { platform: 'node', banner })],
      { env, stdio: ['ignore', 'pipe', 'inherit'], detached: true },
    );
    const closed = once(child, 'close');
    let output = '';
    child.stdout.on('data', (chunk) => {
      output += chunk;
    });
    await Promise.race([once(child.stdout, 'data'), closed]);
    const stop = async () => {
      // The command may be a script that has started the binary.
      process.kill(-child.pid);
      await closed;
      return output;
    };
    return { origin: `http://127.0.0.1:${/:(\d+)/.exec(output)?.[1]}`, stop };
  },
  startHandler(path) {
    return this.startProgram(`import app from '${path}'; ${serve}`);
  },
});

async function startWorker(source) {
  let output = '';
  const scriptPath = bundle(source, {
    platform: 'browser',
    conditions: ['workerd', 'worker'],
    external: ['node:*'],
  });
  const worker = new Miniflare({
    modules: [{ type: 'ESModule', path: scriptPath }],
    modulesRoot: here('..'),
    compatibilityDate: '2025-09-01',
    compatibilityFlags: ['nodejs_compat'],
    host: '127.0.0.1',
    port: 0,
    cf: false,
    handleRuntimeStdio(stdout, stderr) {
      stdout.on('data', (chunk) => {
        output += chunk;
      });
      stderr.pipe(process.stderr, { end: false });
    },
  });
  const { origin } = await worker.ready;
  return { origin, stop: () => worker.dispose().then(() => output) };
}

export const hosts = {
  Bun: command(
    'bun',
    ['--no-install'],
    "console.log(':' + Bun.serve({ hostname: '127.0.0.1', port: 0, fetch: app.fetch }).port);",
  ),
  Deno: command(
    'deno',
    ['run', '--no-config', '--no-remote', '--allow-env', '--allow-net=127.0.0.1'],
    "Deno.serve({ hostname: '127.0.0.1', port: 0, onListen: ({ port }) => console.log(':' + port) }, app.fetch);",
  ),
  'Cloudflare Workers': {
    version: versionOf('workerd'),
    merges: false,
    // A Worker exports its handler instead of listening.
    startProgram: (source) =>
      startWorker(source.replace(/^const server = .*/ms, 'export default { fetch: yoga.fetch };')),
    startHandler: (path) => startWorker(`export { default } from '${path}';`),
  },
};
