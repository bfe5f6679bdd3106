#!/usr/bin/env node
import { createRequire } from 'node:module';

// oclif is CommonJS, and `import` would spend time finding its exports.
const { execute, settings } = createRequire(import.meta.url)('@oclif/core');

settings.enableAutoTranspile = false;
await execute({ dir: import.meta.url });
