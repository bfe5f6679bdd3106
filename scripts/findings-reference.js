// Prints docs/findings.md from the catalogue of causes.
import { CAUSE_GROUPS } from '../dist/src/causes/catalogue.js';
import { KIND_MEANINGS } from '../dist/src/causes/entry.js';
import { causePage } from '../dist/src/report/cause-text.js';

const section = ({ cause, sentence, facts }) =>
  `### \`${cause}\`\n\n${sentence}\n\n${facts.map(([label, text]) => `- **${label}:** ${text}`).join('\n')}\n`;

console.log(`# Findings

<!-- Made by \`npm run docs\` from src/causes. -->

Each finding has a kind, which says what is wrong, and a cause, which says why. \`spacecheck explain CAUSE\` prints a cause's section. The [glossary](glossary.md) explains the terms.

| Kind | Meaning |
|---|---|
${Object.entries(KIND_MEANINGS)
  .map(([kind, meaning]) => `| \`${kind}\` | ${meaning} |`)
  .join('\n')}

${Object.entries(CAUSE_GROUPS)
  .map(([title, causes]) => `## ${title}\n\n${Object.keys(causes).map(causePage).map(section).join('\n')}`)
  .join('\n')
  .trimEnd()}`);
