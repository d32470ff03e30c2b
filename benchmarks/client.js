import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

/** Starts a contender's server, and gives the means to send it requests over HTTP. */
export async function launch(name, { oldNode, ...setting }) {
  const child = fork(new URL('server.js', import.meta.url), [JSON.stringify([name, setting])], {
    execPath: oldNode ? process.env.OLD_NODE : undefined,
    env: { ...process.env, NODE_ENV: 'production', GRAPHILE_ENV: 'production' },
    // V8 shrinks the heap of a process that seems idle, which a server waiting for its turn does.
    // And whether it comes to allocate some objects in old space is a matter of chance, which would hide small costs.
    execArgv: ['--expose-gc', '--no-memory-reducer', '--no-allocation-site-pretenuring'],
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

  /** Sends requests at random moments for `ms`, whether or not earlier ones are answered. Gives their latencies. */
  async function arrive(bodies, { perSecond, ms, seed = 0 }) {
    const start = performance.now();
    const answers = [];
    // Every contender meets the same moments.
    let state = perSecond + 7919 * seed;
    for (let at = 0; at < ms; ) {
      const due = start + at;
      if (due > performance.now()) await sleep(due - performance.now());
      // From when it was due, so that a late sender hides no wait.
      answers.push(post(bodies[answers.length % bodies.length]).then(() => performance.now() - due));
      state = (Math.imul(state, 1103515245) + 12345) >>> 0;
      at -= (1000 * Math.log(1 - (state >>> 8) / 2 ** 24)) / perSecond;
    }
    return Promise.all(answers);
  }

  async function stop() {
    agent.destroy();
    child.off('exit', crashed).disconnect();
    await once(child, 'exit');
  }
  return { name, post, ask, drive, arrive, stop };
}
