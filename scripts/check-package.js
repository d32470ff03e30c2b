// Installs the package into other folders, from a tarball and from git, and runs the README's server there.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { checkLinks } from './links.js';
import { snippetsOf } from './snippets.js';

const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
const bin = (tool) => resolve('node_modules/.bin', tool);
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, stdio: 'inherit' });
const pinned = (peer) =>
  `${peer}@${JSON.parse(readFileSync(`node_modules/${peer}/package.json`, 'utf8')).version}`;

async function expectBatching(folder, file) {
  const server = spawn(process.execPath, [file], {
    cwd: folder,
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(server, 'close');
  let output = '';
  server.stdout.on('data', (chunk) => {
    output += chunk;
  });
  try {
    await Promise.race([once(server.stdout, 'data'), closed]);
    const response = await fetch(/http:\S+/.exec(output)?.[0], {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify([1, 2].map((id) => ({ query: `{ astronaut(id: ${id}) { name } }` }))),
    });
    assert.deepEqual(
      await response.json(),
      ['Neil Armstrong', 'Buzz Aldrin'].map((astronaut) => ({ data: { astronaut: { name: astronaut } } })),
    );
  } finally {
    server.kill();
    await closed;
  }
  assert.deepEqual(output.match(/^fetch.*/gm), ["fetch [ '1', '2' ]"]);
}

/** Unpacks the tarball with none of its dependencies or peers, and uses the queue from both builds. */
function expectQueueAlone(folder, tarball) {
  const home = join(folder, 'node_modules', name);
  mkdirSync(home, { recursive: true });
  run(home, 'tar', '-xzf', tarball, '--strip-components=1');
  copyFileSync('scripts/queue-alone.js', join(folder, 'queue-alone.mjs'));
  run(folder, process.execPath, 'queue-alone.mjs');
  console.log('With no other package installed, the queue merges calls as ESM and as CommonJS.');
}

const scratch = mkdtempSync(join(tmpdir(), 'package-check-'));
try {
  run('.', 'npm', 'pack', '--silent', '--pack-destination', scratch);
  const tarball = join(scratch, `${name}-${version}.tgz`);
  run('.', bin('publint'), '--strict', tarball);
  run('.', bin('attw'), tarball);
  expectQueueAlone(join(scratch, 'alone'), tarball);

  for (const [source, spec] of Object.entries({ tarball, git: `git+file://${resolve('.')}` })) {
    const folder = join(scratch, source);
    mkdirSync(folder);
    writeFileSync(join(folder, 'package.json'), '{ "private": true }');
    run(
      folder,
      'npm',
      'install',
      '--loglevel=error',
      spec,
      ...['graphql', 'graphql-yoga', '@envelop/core', 'dataloader', 'keyv', '@types/node'].map(pinned),
    );
    checkLinks(join(folder, 'node_modules', name));
    for (const extension of ['mts', 'cts'])
      writeFileSync(
        join(folder, `server.${extension}`),
        snippetsOf('README.md').find(({ file }) => file === 'server.ts').code,
      );
    run(folder, bin('tsc'), '--strict', '--skipLibCheck', '--module', 'nodenext', 'server.mts', 'server.cts');
    // What users export must have types that their own declarations can name.
    copyFileSync('__tests__/types/inference.ts', join(folder, 'inference.mts'));
    run(
      folder,
      bin('tsc'),
      '--strict',
      '--skipLibCheck',
      '--module',
      'nodenext',
      '--declaration',
      'inference.mts',
    );
    for (const file of ['server.mjs', 'server.cjs']) await expectBatching(folder, file);
    copyFileSync('scripts/two-builds.js', join(folder, 'two-builds.mjs'));
    for (const first of ['import', 'require']) run(folder, process.execPath, 'two-builds.mjs', first);
    console.log(`Installed from ${source}, the README's server batches as ESM and as CommonJS.`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
