// Types the manual. Each page gets a host of its own in a scratch folder, and its code blocks run there in order:
//
//   sh    Each line is a command of the data's owner. It must exit with 0, unless "# exits with 1" stands above it.
//   text  What the command above it prints.
//   lua   Runs in a real server on /var/lib/tarantool/storage, which is started for the block and stopped after it.
//   js    Runs in Node.
//
// To put new output into the pages: npx vitest run test/manual.test.js --update
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, readdirSync } from 'node:fs';
import { realpathSync, rmSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { describeWith, fileWith, onPath } from './support/cli.js';
import { fromRoot, serverOf } from './support/server.js';

/** The release that wrote the pages' examples. It also stands in for the new release's binary. */
const server = serverOf('2.6.0');

const NOT_GUIDES = ['architecture.md', 'performance.md', 'commands.md', 'findings.md', 'traits.md'];
const GUIDES = readdirSync(fromRoot('docs')).filter((name) => name.endsWith('.md') && !NOT_GUIDES.includes(name));
const PAGES = ['README.md', ...GUIDES.map((name) => `docs/${name}`)];

/** Every command that is not run here, and why. */
const NOT_RUN = {
  'npm ci': 'It has run before this test.',
  'npm test': 'It runs this test.',
  'npm install --global --install-links git+<URL of this repository>': 'package.test.js runs it.',
  'npm pack': 'package.test.js runs it.',
  'sudo npm install --global ./spacecheck-*.tgz': 'It needs root; package.test.js installs that file in a project.',
  'sudo install -d -o tarantool /var/lib/spacecheck': 'It needs root; each host here has that folder.',
  'sudo -u tarantool bash': "It needs root; every command here runs as the data's owner.",
  'sudo cp "$(npm root --global)"/spacecheck/deploy/systemd/spacecheck.* /etc/systemd/system/':
    "It needs root; scheduling.test.js verifies the units and runs the service's command.",
  'sudo systemctl daemon-reload': 'It needs a running systemd.',
  'sudo systemctl enable --now spacecheck.timer': 'It needs a running systemd.',
  'sudo cp "$(npm root --global)"/spacecheck/deploy/spacecheck.cron /etc/cron.d/spacecheck':
    "It needs root; scheduling.test.js runs the job's command.",
  'ansible-playbook -i hosts.ini "$(npm root --global)/spacecheck/deploy/ansible/audit.yml"':
    'It needs an inventory; clusters.test.js runs the playbook.',
  'spacecheck report reports/*.json --html cluster.html': "It needs the playbook's reports; see clusters.test.js.",
  'TARANTOOL=old-server TARANTOOL_TARGET=new-server npm run soak -- --from 1 --seeds 1000 --keep failures':
    'It takes hours; differential.test.js runs a few of its workloads.',
};

/** The languages of blocks that are only read. */
const NOT_CODE = ['json', 'jsonc', 'ini'];

const CLEAN_INSTANCE = `
  local trades = box.schema.space.create('trades', {format = {{'id', 'unsigned'}, {'price', 'unsigned'}}})
  local users = box.schema.space.create('users', {format = {{'id', 'unsigned'}, {'code', 'string'}}})
  trades:create_index('pk') trades:create_index('by_price', {parts = {'price'}, unique = false})
  users:create_index('pk') users:create_index('by_code', {parts = {'code'}})
  for id = 1, 100 do trades:insert{id, id * 10} users:insert{id, tostring(1000 + id)} end
  box.snapshot()`;

/** What a page has in /var/lib/tarantool, by the name of each instance. */
function instancesOf(page) {
  const bundled = (name) => fromRoot('fixtures/cluster', name);
  if (page === 'docs/cluster.md') return { 'storage-1': bundled('storage-a-1'), 'storage-2': bundled('storage-a-2') };
  if (page === 'docs/upgrade.md' || page === 'docs/scheduling.md') return { storage: bundled('storage-b-1') };
  if (page !== 'docs/damage.md') return { storage: server.make(CLEAN_INSTANCE) };
  const broken = server.make(CLEAN_INSTANCE);
  truncateSync(fileWith(broken, '.snap'), 1000);
  return { storage: server.make(CLEAN_INSTANCE), broken };
}

const read = (path) => readFileSync(fromRoot(path), 'utf8');
const blocksOf = (page) =>
  [...read(page).matchAll(/^ *```(\w*)\n(.*?)^ *```$/gms)].map(([whole, language, body]) => ({
    whole,
    language,
    body,
  }));

/** The commands of an sh block. `a && b` is two of them, and an exit code that stands above the line is b's. */
function commandsOf(body) {
  const lines = body.replaceAll('\\\n', '').trim().split('\n');
  return lines.flatMap((line, number) => {
    if (line.startsWith('#')) return [];
    const status = Number(/^#.*exits with (\d)/.exec(lines[number - 1] ?? '')?.[1] ?? 0);
    const commands = line.split(/ +# /)[0].split(' && ');
    return commands.map((text, at) => ({ text, status: at === commands.length - 1 ? status : 0 }));
  });
}

/** Root may write anywhere, so under root the data belongs to nobody. */
const OWNER = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : undefined;

/** Puts the package and its programs under `top`, since the owner may be unable to read the checkout. */
function install(top) {
  const { packages } = JSON.parse(read('package-lock.json'));
  const dependencies = Object.keys(packages).filter(
    (path) => path && !packages[path].dev && existsSync(fromRoot(path)),
  );
  for (const path of [
    'package.json',
    'bin',
    'dist/bundle',
    'dist/src',
    'lua',
    'shell',
    'fixtures/cluster',
    ...dependencies,
  ]) {
    cpSync(fromRoot(path), join(top, 'package', path), { recursive: true, dereference: true });
  }
  cpSync(realpathSync(process.execPath), join(top, 'bin/node'));
  cpSync(realpathSync(onPath(server.binary)), join(top, 'bin/tarantool'));
  const program = (name, line) => writeFileSync(join(top, 'bin', name), `#!/bin/sh\n${line}\n`, { mode: 0o755 });
  program('spacecheck', `exec node "${top}/package/bin/run.js" "$@"`);
  program('keep-row-1', `sed -i 's/"keep": null/"keep": 1/' "$1"`);
  execFileSync('chmod', ['-R', 'a+rX', top]);
}

/** A host's /var and /opt. The owner can write to /var/lib/tarantool and /var/lib/spacecheck, but not to /var/lib. */
class Host {
  constructor(top, page) {
    this.top = top;
    this.root = mkdtempSync(join(top, 'h'));
    // The README is read in a checkout. A guide starts where nothing can be written.
    this.cwd = page === 'README.md' ? join(top, 'package') : this.map('/var/lib');
    const owned = [this.map('/var/lib/tarantool'), this.map('/var/lib/spacecheck'), join(this.root, 'tmp')];
    for (const dir of [...owned, this.map('/opt/tarantool-3.8/bin')]) mkdirSync(dir, { recursive: true });
    symlinkSync(join(top, 'bin/tarantool'), this.map('/opt/tarantool-3.8/bin/tarantool'));
    for (const [name, from] of Object.entries(instancesOf(page))) {
      cpSync(from, this.map(`/var/lib/tarantool/${name}`), { recursive: true });
    }
    execFileSync('chmod', ['-R', 'a+rX', this.root]);
    if (OWNER) execFileSync('chown', ['-R', `${OWNER.uid}:${OWNER.gid}`, ...owned]);
    chmodSync(this.map('/var/lib'), 0o555);
  }

  map(text) {
    return text.replaceAll(/(?<![\w.])\/(var|opt)\//g, `${this.root}/$1/`);
  }

  #run(program, args, cwd) {
    const PATH = `${this.top}/bin:/usr/bin:/bin`;
    const env = { PATH, HOME: this.root, TMPDIR: join(this.root, 'tmp'), EDITOR: 'keep-row-1' };
    const stdio = ['ignore', 'pipe', 'pipe', 'pipe'];
    return spawnSync(program, args, { ...OWNER, cwd, env, stdio, encoding: 'utf8' });
  }

  /** A `cd` lasts, as it does in a terminal. */
  sh(command) {
    const result = this.#run('bash', ['-c', `${this.map(command)}\nstatus=$?; pwd >&3; exit $status`], this.cwd);
    this.cwd = result.output[3].trim();
    return result;
  }

  lua(code) {
    const script = join(this.root, 'console.lua');
    writeFileSync(script, `box.cfg{log_level = 2}\n${this.map(code)}\nos.exit(0)`);
    chmodSync(script, 0o644);
    return this.#run('tarantool', [script], this.map('/var/lib/tarantool/storage'));
  }

  js(code) {
    return this.#run('node', ['--input-type=module', '--eval', this.map(code)], this.cwd);
  }

  /** Runs a block, and returns what its last command printed; undefined if that one is not run. */
  type({ language, body }) {
    expect(['sh', 'lua', 'js'], `the language of ${body}`).toContain(language);
    let printed;
    for (const { text, status } of language === 'sh' ? commandsOf(body) : [{ text: body, status: 0 }]) {
      const result = text in NOT_RUN ? undefined : this[language](text);
      if (result) expect(result.status, `${text}\n${result.stdout}${result.stderr}`).toBe(status);
      printed = result?.stdout.replaceAll(this.root, '');
    }
    return printed;
  }
}

/** Leaves out what differs between runs: times, and line breaks, which move with the length of the scratch path. */
const comparable = (text) => text.replaceAll(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME').replaceAll(/\s+/g, ' ');

describeWith('tarantool 2.6.0', server, 'the manual, when typed', () => {
  let top;
  beforeAll(() => {
    top = realpathSync(mkdtempSync(join(tmpdir(), 'manual-')));
    install(top);
  });
  afterAll(() => {
    execFileSync('chmod', ['-R', 'u+w', top]);
    rmSync(top, { recursive: true });
  });

  it.each(PAGES.filter((page) => blocksOf(page).some(({ language }) => !NOT_CODE.includes(language))))(
    '%s works, and shows what its commands print',
    async (page) => {
      const host = new Host(top, page);
      let current = read(page);
      let printed;
      for (const block of blocksOf(page).filter(({ language }) => !NOT_CODE.includes(language))) {
        if (block.language !== 'text') {
          printed = host.type(block);
          continue;
        }
        expect(printed, `no command was run for this output:\n${block.body}`).toBeDefined();
        if (comparable(printed) !== comparable(block.body)) {
          current = current.replace(block.whole, () => `\`\`\`text\n${printed}\`\`\``);
        }
      }
      await expect(current).toMatchFileSnapshot(fromRoot(page));
    },
  );
});

describe('the manual', () => {
  it('has every command that is listed as not run', () => {
    const blocks = PAGES.flatMap(blocksOf).filter(({ language }) => language === 'sh');
    const commands = blocks.flatMap(({ body }) => commandsOf(body)).map(({ text }) => text);
    expect(Object.keys(NOT_RUN).filter((text) => !commands.includes(text))).toEqual([]);
  });

  it.each(PAGES)('%s links only to files and headings that exist', (page) => {
    const anchorOf = (heading) =>
      heading
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-');
    const anchorsOf = (path) => [...read(path).matchAll(/^#+ (.*)/gm)].map(([, heading]) => anchorOf(heading));
    const broken = [...read(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)].filter(([, file, anchor]) => {
      const path = file ? join(page, '..', file) : page;
      return !existsSync(fromRoot(path)) || (anchor && !anchorsOf(path).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });
});
