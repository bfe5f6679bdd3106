// What a user gets: the installed package, the stored formats and the docs.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { cli, corpus, describeWith, onPath, shell } from './support/cli.js';
import { copyOf, fromRoot, scratch } from './support/server.js';
import { LONG } from './support/tiers.js';

const FAULTY = corpus('hash-integer-widths@2.6.0');
const read = (...steps) => readFileSync(fromRoot(...steps), 'utf8');

describeWith('git', onPath('git'), 'installation', () => {
  /** The tracked and new files as a repository of their own, so that building it cannot disturb other tests. */
  function checkout() {
    const dir = scratch();
    for (const name of [
      'bin',
      'commands',
      'scripts',
      'src',
      'lua',
      'shell',
      'deploy',
      'docs',
      'package.json',
      'package-lock.json',
      'tsconfig.json',
      'README.md',
      'LICENSE',
      '.gitignore',
    ]) {
      cpSync(fromRoot(name), join(dir, name), { recursive: true });
    }
    expect(
      shell('git init -q && git add -A && git -c user.name=test -c user.email=test@example.org commit -qm test', {
        cwd: dir,
      }).status,
    ).toBe(0);
    return dir;
  }

  it("works globally from a git URL, as the README's line has it", LONG, () => {
    const prefix = scratch();
    const [line] = /npm install --global.*git\+/.exec(read('README.md'));
    const installed = shell(`${line}file://${checkout()} --prefix ${prefix} --prefer-offline --no-audit`);
    expect(installed.status, installed.stderr).toBe(0);
    expect(shell(`${prefix}/bin/spacecheck audit ${FAULTY}`).status).toBe(1);
  });

  it.each([
    [
      'npm pack',
      (dir) =>
        `(cd ${dir} && ln -s ${fromRoot('node_modules')} . && npm pack --silent >/dev/null) && npm install --prefer-offline --no-audit ${dir}/*.tgz`,
    ],
    ['a git URL', (dir) => `npm install --prefer-offline --no-audit git+file://${dir}`],
  ])('from %s needs no compiler and gives the CLI, completion and a typed library', LONG, (_, install) => {
    const app = scratch();
    // Any attempt to compile fails.
    const env = {
      ...process.env,
      CC: 'false',
      CXX: 'false',
      MAKE: 'false',
      XDG_CACHE_HOME: join(app, 'cache'),
      NODE_ENV: 'development',
    };
    const run = (command) => shell(command, { cwd: app, env });
    writeFileSync(join(app, 'package.json'), '{"type": "module"}');
    const installed = run(install(checkout()));
    expect(installed.status, installed.stderr).toBe(0);
    const bin = 'node_modules/.bin/spacecheck';
    expect(run(`${bin} audit ${FAULTY} --jobs 2 --state state`)).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('5 as uint32'),
      stderr: '',
    });
    expect(
      run(`${bin} repair ${FAULTY} --keep first --lua plan.lua && test -f node_modules/spacecheck/LICENSE`).status,
    ).toBe(0);
    expect(
      run(`${bin} autocomplete bash >/dev/null 2>&1; cat cache/spacecheck/autocomplete/functions/bash/*`).stdout,
    ).toMatch(/^audit .*--baseline/m);

    writeFileSync(
      join(app, 'use.ts'),
      `import { type Plan, audit, repair, ruleSet } from 'spacecheck';
      const plan: Plan = await repair(${JSON.stringify(FAULTY)});
      console.log((await audit(plan.path)).verdict, plan.verdict, ruleSet('2.11.5').doublePart);`,
    );
    const tsc = `${fromRoot('node_modules/.bin/tsc')} --strict --skipLibCheck --module nodenext --target es2022 --types node --typeRoots ${fromRoot('node_modules/@types')}`;
    expect(run(`${tsc} use.ts && node use.js`).stdout).toBe('errors blocked cast\n');
  });
});

describe('files stored by released versions', () => {
  const sample = (name) => fromRoot('fixtures/formats', name);

  it('a version 1 baseline still accepts its findings', () => {
    expect(cli('audit', FAULTY, '--baseline', sample('baseline-1.json'), '--json')).toMatchObject({
      status: 0,
      json: { baseline: { accepted: 5, obsolete: [] } },
    });
  });

  it('a version 1 report opens whole', () => {
    expect(cli('report', sample('report-1.json'), '--json').json).toEqual(
      JSON.parse(read('fixtures/formats/report-1.json')),
    );
  });

  it('a version 1 history opens, and its findings keep their ids', () => {
    const state = copyOf(sample('state-1'));
    cli('audit', FAULTY, '--state', state);
    expect(
      cli('history', '--state', state, '--json').json.runs.map(({ appeared, cleared }) => [
        appeared.length,
        cleared.length,
      ]),
    ).toEqual([
      [5, 0],
      [0, 0],
    ]);
  });

  it('a version 1 choices file gives the version 1 quarantine file', () => {
    const out = join(scratch(), 'out');
    mkdirSync(out);
    expect(cli('repair', FAULTY, '--keep', sample('choices-1.json'), '--out', out).status).toBe(0);
    expect(readFileSync(join(out, 'quarantine.jsonl'), 'utf8')).toBe(read('fixtures/formats/quarantine-1.jsonl'));
  });
});

describe('the generated docs', () => {
  it('have a current command reference', () =>
    expect(shell('node scripts/command-reference.js').stdout).toBe(read('docs/commands.md')));

  it('have a current page of findings', () =>
    expect(shell('node scripts/findings-reference.js').stdout).toBe(read('docs/findings.md')));

  it('has the table of traits that the source has', () =>
    expect(shell('node scripts/traits-reference.js').stdout).toBe(read('docs/traits.md')));
});
