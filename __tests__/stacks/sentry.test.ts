import { execFileSync } from 'node:child_process';
import { strategies } from '../support/server.js';

// In a process of its own, because the agent rewrites modules as Node loads them.
test.each(['plain', ...strategies])("%s: Sentry's span of a batch links to its loads", (strategy) => {
  const output = execFileSync(process.execPath, ['__tests__/stacks/sentry-app.cjs', strategy], {
    timeout: 25_000,
  });
  expect(JSON.parse(output)).toEqual({
    result: { data: { a: 1, b: 2 } },
    batches: [{ keys: ['1', '2'], linked: ['1', '2'] }],
  });
});
