import { Flags, type Interfaces } from '@oclif/core';
import { listingFlags, readFlags, repeatable, serverFlags, targetFlag, untilFlag, verdictFlags } from './flags.js';

const scheduled = { helpGroup: 'SCHEDULING' };

export const auditFlags = {
  ...targetFlag,
  ...serverFlags,
  ...listingFlags,
  space: repeatable('GLOB', 'Check only these spaces; repeatable.'),
  'exclude-space': repeatable('GLOB', 'Leave out these spaces; repeatable.'),
  'exclude-index': repeatable('GLOB', 'Leave out these indexes, as INDEX or SPACE.INDEX; repeatable.'),
  ...verdictFlags,
  ...readFlags,
  ...untilFlag,
  'max-age': Flags.string({
    ...scheduled,
    helpValue: 'DURATION',
    description: 'Fail if the newest data is older than this, such as 26h.',
  }),
  baseline: Flags.string({
    ...scheduled,
    helpValue: 'FILE',
    description: 'Fail only on findings and rows that this baseline lacks.',
  }),
  'write-baseline': Flags.string({
    ...scheduled,
    helpValue: 'FILE',
    description: 'Accept the current findings and record them here.',
  }),
  state: Flags.string({
    ...scheduled,
    helpValue: 'DIR',
    description: 'Record the run here, for `spacecheck history`.',
  }),
  'accept-missing': Flags.boolean({
    ...scheduled,
    description: 'Accept that instances which --state knew of are gone or empty.',
  }),
  'keep-runs': Flags.integer({
    ...scheduled,
    helpValue: 'N',
    min: 1,
    default: 400,
    description: 'Runs that --state retains.',
  }),
  prometheus: Flags.string({
    ...scheduled,
    helpValue: 'FILE',
    description: "Write metrics for node_exporter's textfile collector, even if the run fails.",
  }),
};

export type AuditFlags = Interfaces.InferredFlags<typeof auditFlags>;
