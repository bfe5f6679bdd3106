// No decision rests on our own prose: a copy of the product with every sentence scrambled decides as the product does.
import { cpSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';
import { beforeAll, expect, it } from 'vitest';
import { corpus, describeWithServer, fileWith, findingsOf, flip } from './support/cli.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';

function* nodesOf(node) {
  yield node;
  const children = [];
  ts.forEachChild(node, (child) => void children.push(child));
  for (const child of children) yield* nodesOf(child);
}

const sourcesIn = (dir, ending) =>
  readdirSync(dir, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(dir, name))
    .map((path) => ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest, true));

/** The pieces of text in a string or a template. */
function piecesOf(node) {
  if (ts.isStringLiteralLike(node)) return [node];
  return ts.isTemplateExpression(node) ? [node.head, ...node.templateSpans.map(({ literal }) => literal)] : [];
}

const COMMAND = /^(Next: |To upgrade: |spacecheck \w+$|--[\w -]+$)/;
const isIdentity = (node) => /identity/i.test(node.name?.text ?? '');
const isSchemaData = (node) => ['ID_INDEX', 'OWNED_INDEXES', 'SYSTEM_SPACES'].includes(node.name?.text);
const isWordList = (node) => ts.isPropertyAccessExpression(node) && node.name.text === 'split';

/**
 * Prose is any string or template with a small letter next to a space, except
 * - a value of a type, such as 'not known';
 * - a command, or the label before one;
 * - what stands under a name with "identity" in it, or is split into a list of words;
 * - the fields and indexes of the system spaces.
 * Lua and SQL in strings count as prose too, since nothing here runs them.
 */
function isProse(node, typeValues) {
  const text = piecesOf(node)
    .map((piece) => piece.text)
    .join('_');
  if (!/[a-z] | [a-z]/.test(text) || typeValues.has(text) || COMMAND.test(text)) return false;
  return !isWordList(node.parent) && !ts.findAncestor(node, (own) => isIdentity(own) || isSchemaData(own));
}

/** Each string gets a cipher of its own, so that a phrase which is searched for no longer matches its sentence. */
function scrambled(source, typeValues) {
  const characters = source.text.split('');
  const prose = [...nodesOf(source)].filter((node) => isProse(node, typeValues));
  for (const piece of prose.flatMap(piecesOf)) {
    const start = piece.getStart();
    // Escapes stay, and so do placeholders such as {rows}.
    for (const { 0: letter, index } of piece.getText().matchAll(/\\u\w{4}|\\x\w\w|\\.|\{\w+\}|[a-z]/g)) {
      if (letter.length > 1) continue;
      const shift = 1 + ((start + index * (source.text.length + start)) % 25);
      characters[start + index] = String.fromCharCode(97 + ((letter.charCodeAt(0) - 97 + shift) % 26));
    }
  }
  return characters.join('');
}

function scrambledCopy() {
  const root = scratch();
  cpSync(fromRoot('package.json'), join(root, 'package.json'));
  cpSync(fromRoot('dist/src'), join(root, 'dist/src'), { recursive: true });
  for (const name of ['node_modules', 'lua', 'shell']) symlinkSync(fromRoot(name), join(root, name));
  const types = sourcesIn(fromRoot('src'), '.ts').flatMap((source) =>
    [...nodesOf(source)].filter(ts.isLiteralTypeNode),
  );
  const typeValues = new Set(types.map(({ literal }) => literal.text));
  for (const source of sourcesIn(join(root, 'dist/src'), '.js'))
    writeFileSync(source.fileName, scrambled(source, typeValues));
  return root;
}

async function load(root) {
  const names = ['audit/audit', 'migrate/migrate', 'report/text', 'report/plan-text', 'runbook/runbook'];
  const modules = names.map((name) => import(pathToFileURL(join(root, `dist/src/${name}.js`))));
  return Object.assign({}, ...(await Promise.all(modules)));
}

let product, copy;
beforeAll(async () => {
  [product, copy] = [await load(fromRoot()), await load(scrambledCopy())];
});

const commandsIn = (lines) =>
  [...lines].map((line) => [line].flat()[0]).filter((line) => /^(Next|To upgrade): /.test(line));

/** The id of a plan's refusal is made from its message. No baseline or history holds one. */
const factsOf = ({ id, kind, severity, cause, space, index, rules, blocksStartup, rowCount }) => ({
  ...(kind !== 'refused' && { id }),
  ...{ kind, severity, cause, space, index, rules, blocksStartup, rowCount },
});

const audited = (path) => async (own) => {
  const report = await own.audit(path);
  const { steps, wayBack } = own.runbookOf(report, 'latest');
  return {
    verdict: report.verdict,
    upgrade: report.upgrade,
    findings: findingsOf(report).map(factsOf),
    skipped: report.instances.flatMap(({ skipped }) => skipped.map(({ space, index }) => [space, index])),
    next: commandsIn(own.auditLines(report)),
    runbook: [...steps, ...wayBack].map(({ instance, action, shell }) => [instance, action, shell]),
  };
};

const planned =
  (command, ...args) =>
  async (own) => {
    const plan = await own[command](...args);
    return {
      verdict: plan.verdict,
      writer: plan.writer,
      findings: [plan.blockers, plan.resolved, plan.remaining].map((findings) => findings.map(factsOf)),
      actions: plan.spaces.map(({ name, rowsToRewrite, indexes }) => [
        name,
        rowsToRewrite,
        indexes.map(({ action }) => action),
      ]),
      next: commandsIn(own.planLines(plan, ['spacecheck', command])),
    };
  };

/** What both decide. */
async function agreed(decide) {
  const decided = await decide(product);
  expect(await decide(copy)).toEqual(decided);
  return decided;
}

const FAULTY = corpus('hash-integer-widths@2.11.5');
const upgradeCase = (name) => fromRoot('fixtures/upgrades', name, 'data');

it('the copy has none of the phrases of a message or a remedy', async () => {
  const wordsOf = async (own) =>
    findingsOf(await own.audit(FAULTY)).flatMap(({ message, remedy }) =>
      `${message} ${remedy}`.match(/[a-z]{3,} [a-z]{3,}/g),
    );
  const words = await wordsOf(product);
  expect(words).toContain('rows share');
  expect((await wordsOf(copy)).filter((word) => words.includes(word))).toEqual([]);
});

it('obstacles to an upgrade keep the ids that users have stored', async () => {
  const { findings } = await agreed(audited(fromRoot('fixtures/upgrades')));
  const ids = findings.map(({ cause, id }) => `${cause} ${id}\n`);
  // A new fixture adds lines. No line may change.
  await expect([...new Set(ids)].sort().join('')).toMatchFileSnapshot(fromRoot('fixtures/formats/finding-ids.txt'));
});

it.each([
  ['corpus/cases/clean-wide@2.11.5/data', 'To upgrade: spacecheck runbook'],
  ['corpus/cases/hash-decimal-and-datetime@2.11.5/data', 'Next: spacecheck repair'],
  ['corpus/cases/tree-double-nan@2.11.5/data', 'Next: spacecheck repair'],
  ['corpus/cases/vinyl-double-kept@2.11.5/data', 'Next: spacecheck repair'],
  ['corpus/cases/vinyl-secondary-gap@2.6.0/data', 'Next: spacecheck repair'],
  ['cluster', 'spacecheck r'],
])('the audit of %s', async (name, command) => {
  expect((await agreed(audited(fromRoot('fixtures', name)))).next[0]).toContain(command);
});

it('damage leads to a repair only if no row is behind it', async () => {
  const [blank, broken] = [upgradeCase('empty-last-log@2.6.0'), copyOf(corpus('wal-tail@2.11.5'))];
  flip(fileWith(broken, '.snap'), -20);
  const [cured, lost] = [await agreed(audited(blank)), await agreed(audited(broken))];
  expect([cured, lost].map(({ findings }) => findings[0].kind)).toEqual(['damaged', 'damaged']);
  expect([cured.next, lost.next]).toEqual([[`Next: spacecheck repair ${blank}`], []]);
});

it('duplicates lead to --keep, and then to a writer', async () => {
  expect((await agreed(planned('repair', FAULTY))).next).toEqual(['Next: spacecheck repair --keep first']);
  expect((await agreed(planned('repair', FAULTY, { keep: 'first' }))).verdict).toBe('safe');
});

it.each([
  ['sql-default-int@2.11.5', 'safe'],
  ['sql-fk-delete-unindexed@2.6.0', 'safe'],
  ['sql-fk-orphan@2.6.0', 'blocked'],
  ['sync-rollback@2.6.0', 'safe'],
])('the repair of %s is %s', async (name, verdict) => {
  expect((await agreed(planned('repair', upgradeCase(name)))).verdict).toBe(verdict);
});

it.each([
  ['ids_memtx.ratio=integer', 'blocked'],
  ['ids_memtx.big=double', 'blocked'],
  ['ids_memtx.signed=map', 'blocked'],
  ['ids_memtx.small=integer', 'safe'],
])('the alter %s is %s', async (change, verdict) => {
  const plan = await agreed(planned('alter', corpus('alter-candidates@2.11.5'), [change], { convert: true }));
  expect(plan.verdict).toBe(verdict);
});

describeWithServer('the alter of 2.5 to an integer', () => {
  it.each([false, true])('is blocked, with convert: %s', async (convert) => {
    const dir = server.make(
      `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'n', 'number'}}}) s:create_index('pk') s:insert{1, 2.5}`,
    );
    const { verdict, findings } = await agreed(planned('alter', dir, ['s.n=integer'], { convert }));
    expect([verdict, findings[0].map(({ kind }) => kind)]).toEqual(['blocked', ['type-mismatch']]);
  });
});
