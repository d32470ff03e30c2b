import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';

/** Starts a contender's server, and gives the means to send it requests over HTTP. */
export async function launch(name, { oldNode, ...setting }) {
  const child = fork(new URL('server.js', import.meta.url), [JSON.stringify([name, setting])], {
    execPath: oldNode ? process.env.OLD_NODE : undefined,
    env: { ...process.env, NODE_ENV: 'production', GRAPHILE_ENV: 'production' },
    // V8 shrinks the heap of a process that seems idle, which a server waiting for its turn does.
    execArgv: ['--expose-gc', '--no-memory-reducer'],
  });
  const crashed = () => {
    throw new Error(`The server of "${name}" ended.`);
  };
  child.on('exit', crashed);
  const [port] = await once(child, 'message');
  const agent = new Agent({ keepAlive: true });
  const target = {
    host: '127.0.0.1',
    port,
    path: '/graphql',
    method: 'POST',
    agent,
    headers: { 'content-type': 'application/json' },
  };

  const post = (body) =>
    new Promise((resolve, reject) => {
      const read = (response) => {
        const chunks = [];
        response.on('data', (chunk) => chunks.push(chunk));
        response.on('end', () => {
          const bytes = Buffer.concat(chunks);
          if (response.statusCode === 200 && !bytes.includes('"errors"')) resolve(bytes);
          else reject(new Error(`"${name}" failed: ${bytes.subarray(0, 500)}`));
        });
      };
      request(target, read).on('error', reject).end(body);
    });

  async function ask(question) {
    child.send(question);
    return (await once(child, 'message'))[0];
  }

  /** Keeps `clients` requests in flight for `ms`, or until `limit` are sent. */
  async function drive(bodies, { clients = 1, ms = 60_000, limit = Number.POSITIVE_INFINITY }) {
    const before = await ask('usage');
    const latencies = [];
    const start = performance.now();
    let sent = 0;
    async function client() {
      while (sent < limit && performance.now() - start < ms) {
        const sentAt = performance.now();
        await post(bodies[sent++ % bodies.length]);
        latencies.push(performance.now() - sentAt);
      }
    }
    await Promise.all(Array.from({ length: clients }, client));
    const elapsedMs = performance.now() - start;
    const after = await ask('usage');
    const costs = ['statements', 'loads', 'cpuMs'].map((cost) => [cost, after[cost] - before[cost]]);
    return { ...Object.fromEntries(costs), sent, elapsedMs, latencies };
  }

  async function stop() {
    agent.destroy();
    child.off('exit', crashed).disconnect();
    await once(child, 'exit');
  }
  return { name, post, ask, drive, stop };
}
