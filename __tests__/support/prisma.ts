import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const FOLDER = '__tests__/services/prisma';
const LOCK = '.tmp/prisma-install';
const INSTALL_MS = 200_000;

/** Long enough to wait out a lock that a killed run has left, and then to install. */
export const PRISMA_TIMEOUT_MS = 2 * INSTALL_MS + 40_000;

async function lock() {
  mkdirSync('.tmp', { recursive: true });
  // A recursive `mkdirSync` gives `undefined` where the folder was there already.
  while (mkdirSync(LOCK, { recursive: true }) === undefined) {
    const since = statSync(LOCK, { throwIfNoEntry: false })?.mtimeMs;
    if (since < Date.now() - INSTALL_MS - 10_000) unlock();
    await sleep(100);
  }
}

const unlock = () => rmSync(LOCK, { recursive: true, force: true });

/**
 * Installs and generates Prisma once for each lock file and schema. Test files run in parallel, and a second `npm ci`
 * would delete the modules that the first file is using.
 */
export async function installedPrisma() {
  const inputs = ['package-lock.json', 'schema.prisma'].map((name) => readFileSync(`${FOLDER}/${name}`));
  const stamp = `${FOLDER}/node_modules/.ready-${createHash('sha256').update(inputs.join()).digest('hex')}`;
  await lock();
  try {
    if (!existsSync(stamp)) {
      // Queries need no engine of Prisma's, so none is downloaded, and nothing is reported to its makers.
      const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
      const command = 'npm ci --ignore-scripts --loglevel=error && npx prisma generate';
      execSync(command, { cwd: FOLDER, env, timeout: INSTALL_MS });
      writeFileSync(stamp, '');
    }
  } finally {
    unlock();
  }
  const { PrismaClient } = require('../services/prisma/node_modules/@prisma/client');
  const { PrismaPg } = require('../services/prisma/node_modules/@prisma/adapter-pg');
  return { PrismaClient, PrismaPg };
}
