import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    globalSetup: 'test/packages/install.js',
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // The built package is tested as users load it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
