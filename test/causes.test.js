// Every cause of the catalogue has an example that brings it about, and a page.
import { beforeEach, expect, it } from 'vitest';
import { CAUSES } from '../dist/src/causes/catalogue.js';
import { EXAMPLES } from './examples.js';
import { cli, describeWithServer, findingsOf } from './support/cli.js';
import { skipWithout } from './support/releases.js';
import { server } from './support/server.js';

it('has an example for each cause, and for nothing else', () => {
  expect(Object.keys(EXAMPLES).sort()).toEqual(Object.keys(CAUSES).sort());
});

it('explains each cause', () => {
  const { causes } = cli('explain', ...Object.keys(CAUSES), '--json').json;
  expect(causes.map(({ cause }) => cause)).toEqual(Object.keys(CAUSES));
});

describeWithServer('an example', () => {
  // The examples need the faults of 2.6.0, on the server that every test uses.
  beforeEach((context) => {
    skipWithout(context, '2.6.0');
    context.skip(server.version !== '2.6.0', '$TARANTOOL is not 2.6.0');
  });

  it.each(Object.entries(CAUSES))('brings about %s', async (cause, { toldAs, sentence, leavesUnchecked }) => {
    const result = await EXAMPLES[cause]();
    if (toldAs === 'note') expect(result.instances[0].notes).toContainEqual(expect.stringContaining(sentence));
    else if (toldAs === 'skipped') expect(result.instances[0].skipped).toMatchObject([{ reason: leavesUnchecked }]);
    else expect((result.blockers ?? findingsOf(result)).map((finding) => finding.cause)).toContain(cause);
  });
});
