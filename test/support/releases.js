// Tests that need a release are always declared, so that gaps-reporter.js can count those that did not run.
// A missing release is never a failure: CI has only Debian's.
import { TestRunner, beforeEach } from 'vitest';
import { serverOf } from './server.js';

const missingOf = (versions) => versions.filter((version) => !serverOf(version));

/** Skips the running test, whose context is given, unless each of these releases is at hand. */
export function skipWithout({ task, skip }, ...versions) {
  task.meta.skippedWithout = missingOf(versions);
  skip(task.meta.skippedWithout.length > 0, `needs Tarantool ${task.meta.skippedWithout.join(' and ')}`);
}

/** The same for each test of the enclosing `describe`. */
export const needReleases = (...versions) => beforeEach((context) => skipWithout(context, ...versions));

/** Notes that the running test took a recorded answer, which those of these releases that are missing did not repeat. */
export function noteUnasked(...versions) {
  const test = TestRunner.getCurrentTest();
  if (test) test.meta.unasked = [...new Set([...(test.meta.unasked ?? []), ...missingOf(versions)])];
}
