// Checks the inspector on the simulated apps. Only a field with I/O of its own may get a finding, and the calls that
// it counts as saved must not exceed those that the same app really makes in addition without the plugin.
import assert from 'node:assert/strict';
import { printTable } from '../tables.js';
import { makeApp } from './app.js';
import { io, timed } from './clock.js';
import { adopted, perOperation, serve, useBatchInspector } from './contenders.js';
import { profiles } from './profiles.js';

const rows = [];
for (const [name, profile] of Object.entries(profiles)) {
  const row = { profile: name, requests: 0, findings: 0, 'calls saved': 0, 'counted as saved': 0 };
  for (const [seed, strategy] of ['CRITICAL_PATH', 'SYNC_EXHAUSTION', 'LEVEL_DISPATCHED'].entries()) {
    const app = makeApp(seed + 1, profile);
    let started = 0;
    const context = () => io(1 + 0.4 * started++).then(() => ({}));
    // No wait runs out, which would be a finding in its own right.
    const plugins = () => [
      ...adopted(app, { strategy, maxWaitMs: 5000 }),
      useBatchInspector({ authorize: () => true, log: false, keep: 1 }),
    ];
    const [plain, inspected] = [perOperation, plugins].map((contender) => serve(app, contender, context));
    for (let round = 0; round < 30; round++) {
      const request = app.nextRequest(round % 2 === 0 ? 5 : 1);
      const calls = [];
      for (const post of [plain, inspected]) {
        app.state.calls = started = 0;
        await timed(() => post(request));
        calls.push(app.state.calls);
      }
      const response = await inspected.yoga.fetch('http://localhost/graphql?batching=json');
      const [seen] = (await response.json()).requests;
      const where = `${name}, ${strategy}, request ${round}`;
      assert.equal(seen.calls, calls[1], where);
      assert(seen.savedCalls <= Math.max(0, calls[0] - calls[1]), `${where}: ${seen.savedCalls} of ${calls}`);
      for (const { kind, subject, message } of seen.findings)
        assert(kind === 'N_PLUS_ONE' && app.withOwnIo.has(subject), `${where}: ${message}`);
      row.requests++;
      row.findings += seen.findings.length;
      row['calls saved'] += calls[0] - calls[1];
      row['counted as saved'] += seen.savedCalls;
    }
  }
  assert(row.findings > 0 && row['counted as saved'] > 0, `${name}: the inspector saw nothing.`);
  rows.push(row);
}
printTable('The inspector on simulated apps', rows);
