import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    tags: [{ name: 'long', description: 'Run by `npm run test:long`; see test/support/tiers.js.' }],
    reporters: ['default', './test/support/gaps-reporter.js'],
    // Tests run the built code as it ships, with real worker threads.
    server: { deps: { external: [/\/dist\//] } },
    testTimeout: 300_000,
    hookTimeout: 300_000,
    maxWorkers: 2,
  },
});
