// Prints docs/traits.md from the table of traits.
import { REVIEWED_UP_TO, TRAIT_GROUPS } from '../dist/src/rules/trait-table.js';

const rowOf = ({ what, firsts, evidence }) => `| ${what} | ${firsts.join(', ')} | ${evidence} |`;
const tableOf = ([title, traits]) =>
  `## ${title}\n\n| Trait | From | Evidence |\n|---|---|---|\n${Object.values(traits).map(rowOf).join('\n')}`;

console.log(`# How releases differ

<!-- Made by \`npm run docs\` from src/rules/trait-table.ts. -->

Several first releases mean one on each branch, and every release after the last. The evidence says whether real servers were run, or Tarantool's source was read.

The table holds up to ${REVIEWED_UP_TO.join(', ')}. For any other release the answer is "not known" until \`--server\` rehearses it.

${Object.entries(TRAIT_GROUPS).map(tableOf).join('\n\n')}`);
