import { execFileSync } from 'node:child_process';

// In a process of its own, because the gateway imports its transports dynamically.
test.each(['SYNC_EXHAUSTION', 'CRITICAL_PATH'])(
  "%s on Hive Gateway takes plain's time for entities from different subgraphs",
  (strategy) => {
    const output = execFileSync(
      process.execPath,
      ['--import', 'tsx', '__tests__/stacks/gateway-app.ts', strategy],
      { timeout: 25_000 },
    );
    const expected = {
      value: { data: { user: { bio: 'bio 1' }, product: { price: 'price 1' } } },
      calls: ['prices', 'products', 'profiles', 'users'],
      ms: 62,
    };
    expect(JSON.parse(output)).toEqual([expected, expected]);
  },
);

test('fields that the gateway delegates in batches are no N+1', () => {
  const script = ['--import', 'tsx', '__tests__/stacks/gateway-findings-app.ts'];
  const output = execFileSync(process.execPath, script, { timeout: 25_000 });
  expect(JSON.parse(output)).toEqual({ errors: [], calls: 12, findings: [] });
});
