// The whole audit on the source as it is, against what real servers recorded of the corpus.
import { readFileSync, readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { audit } from '../../src/audit/audit.js';
import { fromRoot } from '../support/server.js';

it.each(readdirSync(fromRoot('fixtures/corpus/cases')))('counts the rows that the server has in %s', async (name) => {
  const { spaces } = JSON.parse(readFileSync(fromRoot('fixtures/corpus/cases', name, 'observed.json'), 'utf8'));
  const [instance] = (await audit(fromRoot('fixtures/corpus/cases', name, 'data'))).instances;
  const counted = Object.keys(spaces).map((space) => instance.spaces.find((own) => own.name === space).rows);
  expect(counted).toEqual(Object.values(spaces).map(({ rows }) => rows));
});
