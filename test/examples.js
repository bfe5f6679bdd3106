// For each cause, files that bring it about. An example returns a report or a plan; see causes.test.js.
import { execFileSync } from 'node:child_process';
import { cpSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { frameBlock } from '../dist/src/files/file-writer.js';
import { alter, audit, repair } from '../dist/src/index.js';
import { cli, corpus, edit, fileWith, filesIn, flip } from './support/cli.js';
import { blocksOf, giveOwnUuid, hexOf, replaceBytes, writeBlocks } from './support/craft.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';
import { disguised, functional } from './support/rehearsed.js';
import { asCartridge, configOf, folderOf, pairOf, storage } from './support/shards.js';

const MEMTX = `local s = box.schema.space.create('s') s:create_index('pk')`;
const VINYL = `local s = box.schema.space.create('s', {engine = 'vinyl'})`;
const second = (type, options = '') => `s:create_index('i', {parts = {{2, ${type}}}, ${options}})`;
const SHARP = 'bloom_fpr = 0.0001, run_count_per_level = 10';

const inCorpus = (name, options) => () => audit(corpus(name), options);
const inFixture = (path) => () => audit(fromRoot('fixtures', path));
const made =
  (lua, options, config = 'vinyl_cache = 0') =>
  () =>
    audit(server.make(lua, config), options);
const newOut = () => join(scratch(), 'out');

/** A snapshot in which some bytes are swapped for others that no server would have let in. */
const forged = (lua, from, to, options) => () => {
  const dir = server.make(`${lua} box.snapshot()`);
  replaceBytes(fileWith(dir, '.snap'), from, to);
  return audit(dir, options);
};

/** A copy of fixtures/small with one thing broken. */
const broken = (breakIt) => () => {
  const dir = copyOf(fromRoot('fixtures/small'));
  breakIt(dir, (suffix) => fileWith(dir, suffix));
  return audit(dir);
};

/** The secondary index is dumped after `writes`, and the primary is not. */
const halfDumped = (writes) =>
  made(`local fio = require('fio') ${VINYL} s:create_index('pk', {run_count_per_level = 10})
    ${second("'string'", 'unique = false, run_count_per_level = 10')} s:insert{1, 'a'} s:insert{2, 'b'} box.snapshot() ${writes}
    local primary = box.cfg.vinyl_dir .. '/512/0'
    fio.rename(primary, primary .. '.away') fio.symlink('/dev/null', primary)
    assert(not pcall(box.snapshot)) fio.unlink(primary) fio.rename(primary .. '.away', primary)`);

const COUNTERS = `${VINYL} s:create_index('pk', {run_count_per_level = 10})
  for i = 1, 1000 do s:insert{i, 10} end box.snapshot() s:upsert({1, 0}, {{'+', 2, 5}})`;
const NAMED = (engine) => `local s = box.schema.space.create('s', {engine = '${engine}'})
  s:create_index('pk', {parts = {{1, 'string', collation = 'unicode_ci'}}})`;
const recordedData = (name) => fromRoot('fixtures/recorded', name, 'data');

const upgrading = (name, options) => () => audit(fromRoot('fixtures/upgrades', name, 'data'), options);
const rehearsed = (lua) => () =>
  audit(server.make(`${MEMTX} s:insert{1}`), { servers: [disguised('9.1.0', lua)], rehearse: 'full' });
const afterStart = (lua) => rehearsed(`local cfg = box.cfg box.cfg = function(options) cfg(options) ${lua} end`);
const BAD_DECIMAL = `${MEMTX} mp.insert(s, {1, mp.hex('d50101ff')})`;

function afterRollCall(change) {
  const [dir, state] = [server.make(`${MEMTX} s:insert{1}`), scratch()];
  const run = () => cli('audit', dirname(dir), corpus('clean-wide@2.11.5'), '--state', state, '--json').json;
  cpSync(server.make(MEMTX), `${dir}-other`, { recursive: true });
  run();
  change(dir);
  return run();
}

export const EXAMPLES = {
  'unfinished-migration': made(`box.space._schema:insert{'spacecheck_migration_0123456789ab', 'unfinished', '{}'}`),
  'earlier-script': made(`${MEMTX} box.space._schema:insert{'spacecheck_0123456789ab_512', 3} box.snapshot()`),
  'instance-vanished': () => afterRollCall((dir) => rmSync(dir, { recursive: true })),
  'instance-emptied': () => afterRollCall((dir) => server.run(dir, 'box.space.s:truncate()')),
  'format-key': upgrading('format-collation@1.10.15'),
  'abbreviated-type': upgrading('type-prefix@2.6.0'),
  'sql-default': upgrading('sql-default-int@2.11.5'),
  'sql-name-case': upgrading('sql-view-lower@2.11.5'),
  'sql-reserved-word': upgrading('sql-view-keyword-map@2.6.0'),
  'index-option': upgrading('lua-desc-hash@2.11.5'),
  'dormant-sort-order': made(`${MEMTX} ${second("'string', sort_order = 'desc'")}`),
  'mvcc-multikey': made(`${MEMTX} ${second("'string', path = '[*]'")}`, { mvcc: true }),
  'mvcc-functional': () => audit(fromRoot('fixtures/recorded/mvcc-functional-multikey/data'), { mvcc: true }),
  'leftover-system-row': made(`box.schema.user.create('ann') box.schema.user.grant('guest', 'alter', 'user', 'ann')
    box.schema.user.drop('ann') box.snapshot()`),
  'system-value': upgrading('schema-key-cluster-name@2.11.5'),
  'empty-array-for-map': upgrading('user-auth-array@2.6.0'),
  'foreign-key-to-local': upgrading('lua-fk-local@2.10.8'),
  'retired-definition': made(`box.schema.space.create('s', {format = {{'id', 'n'}}}):drop()`),
  'name-taken': upgrading('func-builtin-name@1.10.15'),
  'granted-builtin': upgrading('func-grant-lua@2.6.0'),
  'collation-in-use': upgrading('unicode-collation@1.10.15'),
  'unchecked-rows': upgrading('sql-fk-orphan@2.6.0'),
  'lost-cascade': upgrading('sql-fk-cascade@2.6.0'),
  'unindexed-foreign-key': upgrading('sql-fk-delete-unindexed@2.6.0'),
  'unowned-sync-space': upgrading('sync-space@2.6.0'),
  'stricter-constraint': made(`box.execute('CREATE TABLE T (ID INT PRIMARY KEY, N INT CHECK (N > 0))')`),
  'foreign-key-across-engines': made(`box.execute([[CREATE TABLE P (ID INT PRIMARY KEY) WITH ENGINE = 'vinyl']])
    box.execute('CREATE TABLE C (ID INT PRIMARY KEY REFERENCES P (ID))')`),
  'sql-scan': made(
    `box.execute('CREATE TABLE T (ID INT PRIMARY KEY)') box.execute('CREATE VIEW V AS SELECT ID FROM T')`,
  ),
  'own-parent': upgrading('sql-fk-own-parent@2.6.0'),
  'trigger-on-renamed-table': upgrading('sql-trigger-table-renamed@2.11.5'),
  'no-restart-after-snapshot': upgrading('vinyl-fk-in-snapshot@2.10.8'),
  'half-upgraded': upgrading('upgrade-failed-check@3.8.0'),
  'not-downgraded': made(MEMTX, { targets: ['1.10.15'] }),
  'schema-too-old': made(`box.space._schema:replace{'version', 1, 6, 8}`, { source: '1.6.9', targets: ['2.6.0'] }),
  'promoted-before-upgrade': () => audit(recordedData('promoted'), { targets: ['2.10.8'] }),
  'retry-after-rollback': upgrading('sync-rollback-retry@2.6.0'),
  'expelled-replica': upgrading('expelled-replica@3.8.0'),
  'anonymous-replica': inFixture('anonymous-replica'),
  'config-lacks-uuids': () => audit(configOf(MEMTX).path),
  'config-mismatch': () => audit(configOf(MEMTX, (own) => ({ database: { instance_uuid: own.replicaset_uuid } })).path),
  'config-limit': () => audit(configOf(MEMTX, () => ({ memtx: { max_tuple_size: 64 } })).path),
  'config-size': () => audit(configOf(MEMTX, () => ({ memtx: { memory: '2GB' } })).path),
  'runs-cartridge': () => audit(asCartridge(server.make(MEMTX)), { targets: ['3.8.0'] }),
  'sequence-behind': made(`${MEMTX} s:insert{1} s.index.pk:alter{sequence = true}`),
  'sql-grant': made(`box.execute('CREATE TABLE T (ID INT PRIMARY KEY)')
    box.schema.user.create('shop') box.schema.user.grant('shop', 'read', 'space', 'T')`),
  'stored-function': made(`box.schema.func.create('f', {body = 'function(text) return text:sub(1, 2) end'})`),
  'own-schema-changes': async () => audit(await pairOf(MEMTX, `box.schema.space.create('own')`, '')),
  'lost-own-writes': async () => {
    const folder = await pairOf(MEMTX, '', '');
    // The primary's log is lost, with every write in it.
    for (const name of filesIn(folder).filter((own) => /^primary.*xlog$/.test(own))) rmSync(join(folder, name));
    server.run(join(folder, 'primary'), `box.schema.space.create('after')`);
    return audit(folder);
  },
  'forked-members': async () => audit(await pairOf(MEMTX, 'box.space.s:insert{1}', 'box.space.s:insert{2}')),
  'conflicting-inserts': async () => audit(await pairOf(MEMTX, 'box.space.s:insert{1}', 'box.space.s:insert{1}')),
  'replica-stands-still': async () => {
    const report = await audit(
      await pairOf(
        MEMTX,
        '',
        'box.space.s:insert{1} fiber.sleep(0.2) box.space.s:insert{2} fiber.sleep(0.2) box.space.s:insert{3}',
      ),
    );
    report.instances[0].member.timeline.writes[1].at(-1)[1] += 3600;
    const path = join(scratch(), 'report.json');
    writeFileSync(path, JSON.stringify(report));
    return cli('report', path, '--json').json;
  },
  'behind-collected-logs': async () =>
    audit(await pairOf(MEMTX, '', `for i = 1, 3 do box.space.s:insert{i} box.snapshot() end fiber.sleep(0.2)`)),
  'other-replica-set': () => {
    const folder = folderOf({ 'var/lib/a': MEMTX, 'var/lib/b': '' });
    writeFileSync(join(folder, 'config.yaml'), 'groups: {g: {replicasets: {rs: {instances: {a: {}, b: {}}}}}}');
    return audit(folder);
  },
  'quorum-out-of-reach': made(
    `box.schema.space.create('s', {is_sync = true}) box.space._cluster:insert{2, require('uuid').str()}`,
  ),
  'space-not-sharded': made(`${storage('active = {1}')} s:format{} s.index.bucket_id:alter{parts = {2, 'scalar'}}`),
  'unshards-space': () => alter(server.make(storage('active = {1}')), ['users.bucket_id=scalar']),
  'wide-writer': async () => audit(await pairOf(MEMTX, '', 'mp.insert(box.space.s, {mp.u64(5)})')),
  'doubled-bucket': () => audit(folderOf({ a: storage('active = {1, 3}'), b: storage('active = {2, 3}') })),
  'foreign-bucket': made(storage('active = {1}', `{1, 2, ''}`)),
  'shards-differ': () => audit(folderOf({ a: storage('active = {1}'), b: storage('active = {2}', '', 'integer') })),
  'sharding-key': () => alter(server.make(storage('active = {1}')), ['users.id=string'], { cast: true }),
  'key-on-two-shards': () => {
    const folder = folderOf({ a: storage('active = {1}', `{1, 1, 'x'}`), b: storage('active = {2}', `{2, 2, 'x'}`) });
    return cli('alter', folder, '--unique', 'users.email', '--json').json.shards[0].plan;
  },
  'bad-old-file': upgrading('old-log-empty@3.8.0'),
  'log-spans-snapshot': upgrading('log-spans-snapshot@2.6.0'),
  'misnumbered-transaction': upgrading('replica-trigger@2.6.0'),
  'repeated-system-row': upgrading('index-during-snapshot@2.6.0'),
  'metadata-ahead': upgrading('vylog-ahead@2.6.0'),
  'unowned-sync-write': upgrading('sync-write@2.6.0', { targets: ['2.11.5'] }),
  'ignored-rollback': upgrading('sync-rollback@2.6.0'),
  'invalid-extension': upgrading('ext-decimal-garbage@2.6.0'),
  'invalid-extension-in-log': made(`${BAD_DECIMAL} s:delete{1}`),
  'server-refuses-start': afterStart('os.exit(1)'),
  'server-refuses-upgrade': afterStart(`box.schema.upgrade = function() error('no') end`),
  'server-refuses-use': afterStart(`box.space.s:on_replace(function() error('no') end)`),
  'server-crash': afterStart(`os.execute('kill -ABRT ' .. require('tarantool').pid())`),
  'server-refuses-restart': afterStart(
    `if box.space._schema:get{'seen'} then os.exit(1) end box.space._schema:insert{'seen'}`,
  ),
  'server-refuses-already': () =>
    audit(
      server.make(`box.execute('CREATE TABLE T (S STRING PRIMARY KEY)') box.space.T:insert{'a'}
        box.execute('CREATE VIEW V AS SELECT CAST(S AS INTEGER) FROM T')`),
      { servers: [server.binary, disguised('9.1.0')] },
    ),
  'server-misses-rows': afterStart(`box.space.s.index.pk.get = function() end`),
  'server-other-rows': afterStart('box.space.s:delete{1}'),
  'server-duplicate': () => audit(functional('t[2] % 1e9', 500, 't[2] % 499'), { servers: [server.binary] }),
  'integer-width': inCorpus('hash-integer-widths@2.11.5'),
  'signed-header-hint': inCorpus('tree-signed-header@2.11.5'),
  'float-width': inCorpus('hash-float-and-double@2.11.5'),
  'integer-float': forged(
    `${MEMTX} ${second("'number'")} s:insert{1, 2} s:insert{2, 2.5}`,
    'cb4004000000000000',
    'cb4000000000000000',
  ),
  'signed-zero': inCorpus('hash-zero-and-nan@2.11.5'),
  'nan-payload': inCorpus('hash-zero-and-nan@2.11.5'),
  'nan-order': inCorpus('tree-double-nan@2.11.5'),
  'contradictory-keys': made(`${MEMTX} ${second("'number'", 'unique = false')}
    s:insert{1, 0.3} s:insert{2, 0.1 + 0.2} s:insert{3, require('decimal').new('0.3')}`),
  'mixed-numbers': made(`${MEMTX} ${second("'number'", 'unique = false')}
    s:insert{1, 0.3} s:insert{2, require('decimal').new('0.3')}`),
  'double-cast': inCorpus('tree-altered-to-double@2.11.5'),
  'decimal-scale': inCorpus('hash-decimal-and-datetime@2.11.5'),
  'datetime-zone': inCorpus('hash-decimal-and-datetime@2.11.5'),
  collation: forged(`${NAMED('memtx')} s:insert{'Straße'} s:insert{'qqqqqqq'}`, hexOf('qqqqqqq'), hexOf('STRASSE')),
  'length-header': made(
    `${MEMTX} ${second("'varbinary'", "type = 'hash'")} mp.insert(s, {1, mp.hex('c40108')}) mp.insert(s, {2, mp.hex('c5000108')})`,
  ),
  'same-key': forged(
    `${MEMTX} ${second("'string'")} s:insert{1, 'first'} s:insert{2, 'other'}`,
    hexOf('other'),
    hexOf('first'),
  ),
  'hash-json-path': inCorpus('hash-json-paths@2.11.5'),
  'hash-double-part': made(
    `${MEMTX} s:create_index('i', {type = 'hash', parts = {2, 'double', 4, 'string'}}) s:insert{1, 0.5, 0, 'a'}`,
    { source: '2.11.3' },
  ),
  'field-type': made(
    `${VINYL} s:format{{'id', 'unsigned'}, {'n', 'unsigned'}} s:create_index('pk') s:insert{1, 10} box.snapshot() s:upsert({1, 0}, {{'-', 2, 11}})`,
  ),
  'field-count': forged(
    `${MEMTX} box.space._space:update({s.id}, {{'=', 5, 2}}) s:insert{1, 70000}`,
    '9201ce00011170',
    '9101',
  ),
  'lossy-conversion': () =>
    alter(server.make(`${MEMTX} ${second("'number'")} s:insert{1, 2.5}`), ['s.2=integer'], { convert: true }),
  'compressed-value': forged(
    `${MEMTX} ${second("'number'")} s:insert{1, 2.5}`,
    'cb4004000000000000',
    'd7050000000000000000',
  ),
  'missing-parent': made(
    `box.execute('CREATE TABLE p (id INT PRIMARY KEY)') box.execute('CREATE TABLE c (id INT PRIMARY KEY REFERENCES p (id))') box.space.C:insert{1}`,
  ),
  'non-ordinary-key': inCorpus('hash-float-and-double@2.11.5'),
  'double-precision': inCorpus('tree-altered-to-double@2.11.5'),
  'raw-hash': inCorpus('hash-decimal-and-datetime@2.11.5'),
  'decimal-vs-nan': made(
    `${MEMTX} ${second("'number'", 'unique = false')} s:insert{1, require('decimal').new('1.5')} s:insert{2, math.huge}`,
  ),
  'collation-lookalike': made(
    `${MEMTX} ${second("'string', collation = 'unicode'")} s:insert{1, '\u0631\u0651\u064e'} s:insert{2, '\u0631\u064e\u0651'}`,
  ),
  'possible-duplicate':
    made(`${MEMTX} s:create_index('i', {type = 'hash', parts = {{2, 'string', collation = 'unicode_sv_s1'}, {3, 'integer'}}})
    s:insert{1, 'Åsa', 5} mp.insert(s, {2, 'åsa', mp.u32(5)})`),

  'run-order': inCorpus('vinyl-double-kept@2.11.5'),
  'bloom-hash': inCorpus('alter-candidates@2.6.0'),
  'bloom-inferred': made(
    `${VINYL} s:create_index('pk', {parts = {{1, 'string', collation = 'unicode'}, {2, 'integer'}}}) mp.insert(s, {'Ann', mp.u32(7)}) box.snapshot()`,
  ),
  'shadowed-key': inCorpus('unsigned-widths@2.11.5'),
  'former-twin': made(`local decimal = require('decimal') ${VINYL} s:create_index('pk') ${second("'decimal'", SHARP)}
    s:insert{1, decimal.new('1.0')} box.snapshot() s:insert{2, decimal.new('1.00')} s:update({2}, {{'=', 2, decimal.new(2)}})`),
  'primary-lookup': made(`${VINYL} s:create_index('pk', {parts = {1, 'varbinary'}, ${SHARP}}) ${second("'string'")}
    mp.replace(s, {mp.hex('c5000108'), 'a'}) mp.replace(s, {mp.hex('c40108'), 'a'}) box.snapshot()`),
  'secondary-gap': inCorpus('vinyl-secondary-gap@2.6.0'),
  'split-key': inFixture('split-key'),
  'run-upsert': made(`${COUNTERS} box.snapshot()`),
  'undumped-upsert': made(COUNTERS),
  'undumped-key': made(`${VINYL} s:create_index('pk', {parts = {1, 'integer'}}) mp.insert(s, {mp.u32(7)})`),
  'half-dumped': halfDumped(`s:replace{1, 'a', 1} s:replace{1, 'a', 2} s:insert{4, 'd'}`),
  'deferred-delete': halfDumped(`for i = 10, 500 do s:insert{i, 'padding' .. i} end box.snapshot()
    for _, index in ipairs{s.index.pk, s.index.i} do while index:stat().run_count > 1 do fiber.sleep(0.01) end end
    s:replace{1, 'z', 1} local dump = fiber.new(box.snapshot) dump:set_joinable(true) fiber.yield()
    s:replace{1, 'z', 2} assert(dump:join()) s:insert{4, 'd'}`),
  'revived-row':
    made(`${VINYL} s:create_index('pk', {parts = {1, 'varbinary'}, ${SHARP}}) mp.insert(s, {mp.hex('c40108')}) box.snapshot()
    mp.insert(s, {mp.hex('c5000108')}) s:delete(mp.tuple(mp.array{mp.hex('c40108')}.bytes))`),
  'double-bloom': made(`${VINYL} s:create_index('pk', {parts = {1, 'double'}})`),
  'collation-order': made(
    `${NAMED('vinyl')} for _, name in ipairs{"O'Connor", 'O’Brien', '佣', '佤', '倿', '倻'} do s:insert{name} end box.snapshot()`,
  ),

  'log-keys': made(`${MEMTX} s:insert{1} box.snapshot() mp.insert(s, {mp.u64(1)})`),
  'log-contradiction':
    made(`local s = box.schema.space.create('s') s:create_index('pk', {parts = {{1, 'number'}, {2, 'unsigned'}}})
    s:insert{0.3, 1} s:insert{0.1 + 0.2, 2} s:insert{require('decimal').new('0.3'), 3} box.snapshot() s:delete{0.3, 1}`),
  'log-nan': made(
    `local s = box.schema.space.create('s') s:create_index('pk', {parts = {1, 'double'}}) s:replace{0 / 0}`,
  ),
  'log-upsert': made(`${MEMTX} s:insert{1, 10} s:upsert({1, 0}, {{'+', 2, 1}, {'+', 2, 1}})`),
  'log-update': made(`${VINYL} s:create_index('pk') s:create_index('i', {parts = {2, 'unsigned', 3, 'unsigned'}})
    mp.insert(s, {1, mp.u64(7), 1}) s.index.i:update({7, 1}, {{'=', 4, 5}})`),
  'log-emptied': made(`${MEMTX} s:insert{1} mp.insert(s, {mp.u16(1)}) s:truncate()`),
  'log-alter': made(
    `${MEMTX} ${second("'unsigned'", 'unique = false')} s:insert{1, 1, 1} s.index.pk:alter{parts = {1, 'unsigned', 3, 'unsigned'}}`,
  ),

  'bad-checksum': broken((_, file) => flip(file('.run'), -10)),
  'bad-block': broken((_, file) => edit(file('.snap'), (bytes) => Buffer.concat([bytes, Buffer.from('junk')]))),
  'bad-row': broken((_, file) => writeBlocks(file('.snap'), [...blocksOf(file('.snap')), Buffer.from('c1', 'hex')])),
  'bad-header': broken((_, file) => renameSync(file('.xlog'), file('.xlog').replace(/\d\d\.xlog/, '99.xlog'))),
  truncated: broken((_, file) => edit(file('.snap'), (bytes) => bytes.subarray(0, -4))),
  'over-limit': broken((_, file) => {
    const repeats = (last) => Buffer.from([2 | last, 0, 0x10, 0]);
    const bomb = Buffer.concat([Buffer.from('28b52ffd0050', 'hex'), ...Array(8000).fill(repeats(0)), repeats(1)]);
    writeBlocks(file('.snap'), [...blocksOf(file('.snap')), { framed: frameBlock(bomb, true) }]);
  }),
  'log-gap': broken((dir) =>
    rmSync(
      join(
        dir,
        filesIn(dir).find((name) => name.endsWith('.xlog')),
      ),
    ),
  ),
  'foreign-file': broken((_, file) => cpSync(fileWith(corpus('wal-tail@2.6.0'), '.xlog'), file('.xlog'))),
  'missing-file': broken((_, file) => rmSync(file('.run'))),
  'bad-schema': forged(
    `${MEMTX} ${second("'string', collation = 'unicode_ci'")}`,
    `${hexOf('collation')}02`,
    `${hexOf('collation')}cd7000`,
  ),
  'bad-page-index': broken((_, file) => cpSync(fileWith(corpus('vinyl-double-kept@2.11.5'), '.index'), file('.index'))),
  'bad-metadata': broken((dir) =>
    filesIn(dir)
      .filter((name) => name.endsWith('.vylog'))
      .forEach((name) => rmSync(join(dir, name))),
  ),
  unreadable: () => {
    const dir = scratch();
    writeFileSync(join(dir, '00000000000000000001.snap'), 'junk');
    return audit([dir, fromRoot('fixtures/small')]);
  },
  'corrupted-log': broken((_, file) => writeFileSync(`${file('.xlog')}.corrupted`, '')),
  'orphan-file': broken((_, file) => cpSync(file('.run'), file('.run').replace(/\d{3}\.run/, '999.run'))),
  'packed-file': broken((_, file) => execFileSync('gzip', [file('.xlog')])),
  'cut-checkpoint': () => {
    const dir = server.make(`${VINYL} s:create_index('pk') s:insert{1} box.snapshot() s:insert{2} box.snapshot()`);
    rmSync(fileWith(dir, '.snap'));
    return audit(dir);
  },

  'different-rows': async () => {
    const [dir, out] = [corpus('hash-integer-widths@2.6.0'), newOut()];
    await repair(dir, { keep: 'first', out });
    return audit([dir, giveOwnUuid(out)]);
  },
  'max-age': inCorpus('clean-wide@2.11.5', { maxAge: 1 }),

  'invalid-schema': () => alter(server.make(MEMTX), ['s.1=array']),
  'unsupported-space': () => repair(fileWith(fromRoot('fixtures/small'), '.snap'), { out: newOut() }),
  'unread-file': () => {
    const dir = server.make(MEMTX);
    writeFileSync(join(dir, 'last.xlog.xz'), 'packed');
    return repair(dir, { out: newOut() });
  },
  'no-common-order': () =>
    alter(
      server.make(`${VINYL} s:create_index('pk') ${second("'number'")} s:insert{1, 0 / 0} s:insert{2, 0.5}`),
      ['s.2=double'],
      { targets: ['latest', 'java'] },
    ),
  'no-release': () => alter(server.make(MEMTX), ['s.1=int16'], { targets: ['rfc'] }),
  'has-replicas': () => repair(fromRoot('fixtures/anonymous-replica/primary'), { out: newOut() }),
  'unconfirmed-writes': () => {
    const lua = `local s = box.schema.space.create('s', {is_sync = true}) s:create_index('pk') fiber.create(s.insert, s, {1}) fiber.sleep(0.1)`;
    return repair(server.make(lua, 'replication_synchro_quorum = 2, replication_synchro_timeout = 100'), {
      out: newOut(),
      targets: ['2.6.0'],
    });
  },
  'unknown-writer': () => repair(recordedData('just-started')),
  'too-many-duplicates': () => {
    const dir = server.make(`${MEMTX} ${second("'integer'", "type = 'hash'")}
      box.atomic(function() for i = 1, 33000 do s:insert{i, i} mp.insert(s, {50000 + i, mp.u64(i)}) end end) box.snapshot()`);
    return repair(dir, { memoryLimit: 128 * 2 ** 20, maxGroups: 1 });
  },
  'needs-out': () =>
    repair(server.make(`${COUNTERS} box.snapshot()`), { source: '2.11.5', lua: join(scratch(), 'plan.lua') }),
  'unknown-collation': () =>
    repair(server.make(`${NAMED('memtx')} s:replace{"O'Brien"} s:replace{'O’Brien'}`), { out: newOut() }),
  'breaks-foreign-key': () => alter(recordedData('string-foreign-key'), ['users.id=uuid'], { convert: true }),
  'dependent-code': () => alter(recordedData('stored-lua'), ['indexed.token=uuid'], { convert: true }),
};
