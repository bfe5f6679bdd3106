import type { InstanceReport } from './report-types.js';

/** The flags with which another command reads an instance as its audit did. */
export function layoutArguments({ path, layout = {} }: InstanceReport): string[] {
  const dirs = { '--wal-dir': layout.walDir, '--vinyl-dir': layout.vinylDir };
  return [
    ...Object.entries(dirs).flatMap(([flag, dir]) => (dir === undefined || dir === path ? [] : [flag, dir])),
    ...(layout.shardIndex === undefined ? [] : ['--shard-index', layout.shardIndex]),
    ...(layout.mvcc ? ['--mvcc'] : []),
  ];
}
