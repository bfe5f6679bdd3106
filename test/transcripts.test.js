// Each file in transcripts/ is commands and what they print: `$ spacecheck ...`, its output, then its exit code.
// They run in fixtures/corpus/cases. To accept new output, run vitest with --update and read the diff.
import { readFileSync, readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { shell } from './support/cli.js';
import { fromRoot } from './support/server.js';

it.each(readdirSync(fromRoot('test/transcripts')))('%s', async (name) => {
  const path = fromRoot('test/transcripts', name);
  const commands = readFileSync(path, 'utf8').match(/(?<=^\$ ).*/gm);
  const played = commands.map((command) => {
    const { stdout, status } = shell(`${command} 2>&1`, { cwd: fromRoot('fixtures/corpus/cases') });
    return `$ ${command}\n${stdout}[exit ${status}]\n`;
  });
  await expect(played.join('\n')).toMatchFileSnapshot(path);
});
