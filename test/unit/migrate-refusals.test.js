// Users store the ids of findings, and a refusal's id is made from its cause and its message. If a digest here
// differs, some ids have changed: put the words back. A new refusal gets a new line.
import { expect, it } from 'vitest';
import { CAUSES } from '../../src/causes/catalogue.js';
import { REFUSALS } from '../../src/causes/refusals.js';
import { shortId } from '../../src/util.js';

it('keeps the words that the ids of refusals are made from', () => {
  const digests = {};
  for (const [name, refusalFor] of Object.entries(REFUSALS)) {
    const { cause, message } = refusalFor('A', 'B', 'C', 'D', 'E');
    digests[name] = shortId(cause, message);
  }
  for (const [cause, { defeatsScript, misleadsScript }] of Object.entries(CAUSES))
    if (defeatsScript || misleadsScript)
      digests[cause] = shortId(defeatsScript?.[1] ?? '', misleadsScript?.message ?? '');
  expect(digests).toMatchInlineSnapshot(`
    {
      "checkWasOff": "3cd386064b59",
      "codeReadsField": "1f5bb2acebe2",
      "collationOfNonString": "b6099dfad18f",
      "contradictory-keys": "05cda5a5f30d",
      "decimal-vs-nan": "6616b1077e3c",
      "defaultOfOtherType": "3c762fb9cce9",
      "fedBySequence": "028371c64e81",
      "filtersAfterDouble": "27993f395555",
      "filtersDenyKeys": "a2ef0d9842ec",
      "foreignKeyTypes": "d967d39d4dc7",
      "foreignKeyUnchecked": "e743d7eac4dd",
      "guessedRows": "505938196527",
      "hasReplicas": "b13800e87ba5",
      "localSpace": "9fcfb70a5ef9",
      "log-nan": "718ff37b444e",
      "nan-order": "718ff37b444e",
      "newLookalikes": "fb61a019f880",
      "noCommonOrder": "042da37c5eb7",
      "noRelease": "32237cf86cb9",
      "nullablePart": "ce3747e3c23b",
      "oldVinylFiles": "2cfba7968ad9",
      "partType": "bdfc056d8e52",
      "pathIntoField": "a5af50b6f204",
      "releaseTooOld": "864ed41b16b4",
      "remainingDuplicates": "6286df4ab94a",
      "run-order": "b4631a5b813e",
      "run-upsert": "ec40bec40a41",
      "serverLacksCode": "95d53e56ce07",
      "shardingKey": "ff45aed7bd24",
      "signed-header-hint": "ec40bec40a41",
      "targetLacksType": "6071fe0613bc",
      "tooManyDuplicates": "d61263a90e65",
      "unalterableSpace": "73eb82eca539",
      "unconfirmedWrites": "797d669fd0e8",
      "uncopiableSpace": "7e4b733c7ab0",
      "uniqueIndexKind": "91ebb521da87",
      "uniqueUncheckedIndex": "f19174d4a817",
      "uniqueUnderTailoring": "03d334ba8f71",
      "unknownRow": "0a2188cbac92",
      "unknownShardIndex": "412084356d37",
      "unknownWriter": "49fd4ca30d81",
      "unreadFile": "b3fa245ce9eb",
      "unshardsSpace": "24a0ea5e9f20",
      "unsortableDump": "f26cb4fb4677",
      "unsortableRebuild": "f26cb4fb4677",
    }
  `);
});
