import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';

const running = new Set();

export async function stop(child) {
  if (!running.has(child)) return;
  child.kill('SIGKILL');
  await once(child, 'exit');
}

afterAll(() => Promise.all([...running].map(stop)));

/** Starts a process, and waits until its output matches `ready`. */
export function start(command, args, { ready, env }) {
  const child = spawn(command, args, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  running.add(child);
  return new Promise((resolve, reject) => {
    let output = '';
    child.stdout.on('data', (chunk) => {
      output += chunk;
      const match = ready.exec(output);
      if (match) resolve({ child, match });
    });
    const ended = (why) => {
      running.delete(child);
      reject(new Error(`${command} ended before it was ready (${why}): ${output}`));
    };
    child.on('error', ended).on('exit', ended);
  });
}

export const startScript = (args, options) => start(process.execPath, ['--import', 'tsx', ...args], options);

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}
