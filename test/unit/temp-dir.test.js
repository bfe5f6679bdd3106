import { statfsSync } from 'node:fs';
import { expect, it } from 'vitest';
import { defaultTempDir } from '../../src/scratch/temp-dir.js';

it('spills go to a disk when the usual place is in memory, unless the user chose it', ({ skip }) => {
  const hasBoth = process.platform === 'linux' && statfsSync('/dev/shm').type !== statfsSync('/var/tmp').type;
  skip(!hasBoth, 'needs /dev/shm in memory and /var/tmp on a disk');
  expect([defaultTempDir('/dev/shm', false), defaultTempDir('/dev/shm', true)]).toEqual(['/var/tmp', '/dev/shm']);
});
