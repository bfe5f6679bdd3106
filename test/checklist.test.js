// A line of the checklist is "ok" only if its check looked at something.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { cli, fileWith } from './support/cli.js';
import { copyOf, fromRoot, scratch } from './support/server.js';

const CLUSTER = fromRoot('fixtures/cluster');
const [PRIMARY, REPLICA] = ['storage-a-1', 'storage-a-2'].map((name) => join(CLUSTER, name));

function outcomeOf(title, ...args) {
  const lines = cli('audit', ...args).stdout.split('\n');
  return lines.find((line) => line.trim().startsWith(title)).replace(/.*\.\. /, '');
}

it('calls the data recent only with --max-age', () => {
  expect(outcomeOf('The files', PRIMARY)).toBe('whole; age not checked');
  expect(outcomeOf('The files', PRIMARY, '--max-age', '36500d')).toBe('ok');
});

it('says that replicas agree only if all of them were compared', () => {
  expect(outcomeOf('Every release', PRIMARY, REPLICA)).toBe('ok');
  expect(outcomeOf('Every release', PRIMARY)).toBe('replicas not compared');
  const [report, path] = [cli('audit', PRIMARY, REPLICA, '--json').json, join(scratch(), 'report.json')];
  report.instances[0].member.peers.push({ id: 3, uuid: '00000000-0000-4000-8000-000000000003' });
  writeFileSync(path, JSON.stringify(report));
  expect(cli('report', path).stdout).toMatch(/Every release.* some replicas not compared/);
});

it('says nothing of a schema upgrade that no release would come to', () => {
  expect(outcomeOf('The schema', PRIMARY)).toBe('ok');
  expect(outcomeOf('The schema', PRIMARY, '--target', 'rfc')).toBe('not checked');
  expect(outcomeOf('The schema', join(CLUSTER, 'storage-b-1'))).toBe('not checked');
});

it('says nothing of indexes that were left out, or of files that could not be read', () => {
  expect(outcomeOf('Every index', PRIMARY, '--exclude-index', '*')).toBe('not checked');
  const broken = copyOf(PRIMARY);
  writeFileSync(fileWith(broken, '.snap'), 'SNAP\n0.13\n');
  expect(outcomeOf('Unique indexes', broken, PRIMARY)).toBe('ok, as far as checked');
});

it('does not list an instance as clean because a baseline accepts its faults', () => {
  const baseline = join(scratch(), 'accepted.json');
  cli('audit', CLUSTER, '--write-baseline', baseline);
  const { status, stdout } = cli('audit', CLUSTER, '--baseline', baseline);
  expect(status).toBe(0);
  expect(stdout).toMatch(/storage-b-1 .* will not start on 3\.8\.0 \(accepted\)/);
});
