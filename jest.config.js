const project = (displayName, pattern, except = []) => ({
  displayName,
  testMatch: [`<rootDir>/__tests__/${pattern}`],
  testPathIgnorePatterns: ['/node_modules/', ...except.map((folder) => `/__tests__/${folder}/`)],
  modulePathIgnorePatterns: ['<rootDir>/(dist|benchmarks|runtimes|.tmp)/'],
  setupFilesAfterEnv: ['<rootDir>/__tests__/support/end-storages.ts'],
  // The `postgres` package has ES modules alone.
  transformIgnorePatterns: ['/node_modules/(?!postgres/)'],
  transform: {
    '\\.ts$|scripts/snippets\\.js$|node_modules/postgres/': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
      },
    ],
  },
  moduleNameMapper: {
    '^envelop-batch-dispatch$': '<rootDir>/src/index.ts',
    '^envelop-batch-dispatch/(testing|inspector|postgres|queue)$': '<rootDir>/src/$1/index.ts',
    '^envelop-batch-dispatch/opentelemetry$': '<rootDir>/src/observability/opentelemetry.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
  },
});

export default {
  testTimeout: 30_000,
  // A test file's modules can outlive it, so workers are renewed.
  workerIdleMemoryLimit: '1GB',
  projects: [
    project('unit', '**/*.test.ts', ['stacks', 'services', 'browser']),
    // These neighbours run only on the older line of peers.
    project('stacks', 'stacks/*.test.ts'),
    project('services', 'services/*.test.ts'),
    project('browser', 'browser/*.test.ts'),
  ],
};
