/** Flags that several commands share. This file loads nothing heavy, so that `--help` stays quick. */
import { Args, Flags, type Interfaces } from '@oclif/core';

export const repeatable = (helpValue: string, description: string) =>
  Flags.string({ helpValue, description, multiple: true, multipleNonGreedy: true });

export const pathArg = (description = 'A data directory, or one .snap file to read alone.') =>
  Args.string({ description, required: true, ignoreStdin: true });

export const PLAN_PATH =
  'A data directory, one .snap file to read alone, or a folder or config.yaml of shards; repeatable.';

export const jsonFlag = { json: Flags.boolean({ description: 'Print the result as JSON.' }) };

export const targetFlag = {
  target: repeatable(
    'VERSION|latest|rfc|java',
    'What to check for; repeatable. A series such as 2.11 means its newest patch, and latest the newest release that is known. No release ships rfc, the fix as it was first designed, or java, the way that Java compares doubles. By default rfc and latest.',
  ),
};

const rehearsal = { helpGroup: 'REHEARSAL' };

export const serverFlags = {
  server: Flags.string({
    ...rehearsal,
    helpValue: 'BINARY',
    multiple: true,
    multipleNonGreedy: true,
    description:
      'Start this Tarantool on a scratch copy; repeatable. It runs the stored functions that the data holds.',
  }),
  rehearse: Flags.option({
    ...rehearsal,
    options: ['schema', 'full'] as const,
    description: 'Give the server the schema and a sample of rows (the default), or everything.',
  })(),
  preload: Flags.string({
    ...rehearsal,
    helpValue: 'FILE',
    description: "Lua that each server runs before box.cfg, to load the application's functions and modules.",
  }),
  'rehearse-timeout': Flags.string({
    ...rehearsal,
    helpValue: 'DURATION',
    description: 'How long one server may take. By default 1h.',
  }),
};

export type ServerFlags = Interfaces.InferredFlags<typeof serverFlags>;

const input = { helpGroup: 'INPUT' };
const resources = { helpGroup: 'RESOURCE' };

export const readFlags = {
  source: Flags.string({
    ...input,
    helpValue: 'VERSION',
    description: 'The release that wrote the files. By default their headers say.',
  }),
  'wal-dir': Flags.string({
    ...input,
    helpValue: 'DIR',
    description: 'Where the .xlog files are, if not beside the snapshots.',
  }),
  'vinyl-dir': Flags.string({
    ...input,
    helpValue: 'DIR',
    description: 'Where the vinyl files are, if not beside the snapshots.',
  }),
  mvcc: Flags.boolean({
    ...input,
    description: 'The server runs with memtx_use_mvcc_engine, which its files do not show.',
  }),
  'shard-index': Flags.string({
    ...input,
    helpValue: 'NAME',
    description: "vshard's shard_index. By default that of config.yaml, or bucket_id.",
  }),
  jobs: Flags.integer({
    ...resources,
    helpValue: 'N',
    min: 1,
    description: 'Threads to scan with. By default the cores.',
  }),
  'memory-limit': Flags.string({
    ...resources,
    helpValue: 'SIZE',
    default: '512MB',
    description: 'Memory for the whole process, at least 128MB.',
  }),
  'temp-dir': Flags.string({
    ...resources,
    helpValue: 'DIR',
    description: 'Where to spill what does not fit. By default TMPDIR, or /tmp, or /var/tmp if /tmp is in memory.',
  }),
  progress: Flags.boolean({
    ...resources,
    allowNo: true,
    description: 'Report progress on stderr; plain lines if it is not a terminal.',
  }),
};

export type ReadFlags = Interfaces.InferredFlags<typeof readFlags> & { until?: string | undefined };

export const untilFlag = {
  until: Flags.string({
    ...input,
    helpValue: 'POINT',
    description:
      'Read the instance as it was at a vclock, such as 1:500,2:20, or a time, such as 2026-12-21T03:00:00Z.',
  }),
};

const verboseFlag = {
  verbose: Flags.boolean({ char: 'v', description: 'List every instance, place and row that was found.' }),
};

export const listingFlags = {
  'max-rows': Flags.integer({
    helpValue: 'N',
    min: 0,
    default: 20,
    description: 'Rows to list for each finding; 0 lists all.',
  }),
  'max-groups': Flags.integer({
    helpValue: 'N',
    min: 0,
    description: 'Duplicate groups to list for each index; 0 lists all. By default 1000, or all with --max-rows 0.',
  }),
};

const redactFlag = {
  redact: Flags.boolean({ description: 'Keep keys and tuples out of what is printed and reported.' }),
};

export const verdictFlags = {
  ...jsonFlag,
  ...redactFlag,
  ...verboseFlag,
  strict: Flags.boolean({ description: 'Fail on warnings too.' }),
  quiet: Flags.boolean({ char: 'q', description: 'Print nothing when the exit code is 0.' }),
  html: Flags.string({ helpValue: 'FILE', description: 'Also write a self-contained HTML report.' }),
};

export const planFlags = {
  ...jsonFlag,
  ...targetFlag,
  ...serverFlags,
  ...listingFlags,
  ...redactFlag,
  ...readFlags,
  ...verboseFlag,
  'dry-run': Flags.boolean({ exclusive: ['out', 'lua'], description: 'Only print the plan. This is the default.' }),
  out: Flags.string({ helpValue: 'DIR', exclusive: ['lua'], description: 'Write a complete new data directory.' }),
  lua: Flags.string({ helpValue: 'FILE', description: 'Write the plan as a script for a live primary.' }),
  'allow-replicas': Flags.boolean({
    description: 'Use --out although the instance has replicas, which will not get the change.',
  }),
};
