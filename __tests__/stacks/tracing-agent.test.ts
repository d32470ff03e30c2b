import { execFileSync } from 'node:child_process';
import { strategies } from '../support/server.js';

// In a process of its own, because the agent hooks Node's `require`.
test.each(strategies)("%s works with OpenTelemetry's DataLoader instrumentation on", (strategy) => {
  const output = execFileSync(
    process.execPath,
    ['--import', 'tsx', '__tests__/stacks/traced-app.ts', strategy],
    { timeout: 25_000 },
  );
  const data = {
    defined: 'defined',
    once: 'once',
    resolved: 'resolved',
    adopted: 'adopted',
    isDataLoader: true,
  };
  expect(JSON.parse(output)).toEqual({
    isPatched: true,
    results: [{ data }, { data }],
    calls: [
      ['adopted', 2],
      ['defined', 1],
      ['resolved', 1],
    ],
  });
});
