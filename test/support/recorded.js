// Releases that CI does not have still witness our results: their answers are recorded beside the files they wrote.
//
// An answer is filed under the digest of the files that the server was started on. If a writer's output changes by
// one byte, the old answer no longer counts and the test fails until the server is asked again:
//
//   TARANTOOLS=DIR RECORD=1 npm test      where DIR holds tarantool-<version>
//
// With TARANTOOLS alone, each server at hand is asked too, and must repeat its answer.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { checksums } from './cli.js';
import { noteUnasked } from './releases.js';
import { copyOf, fromRoot, serverOf } from './server.js';

const digestOf = (text) => createHash('sha256').update(text).digest('hex').slice(0, 12);
const digestOfData = (dir) =>
  digestOf(
    checksums(dir)
      .filter((line) => /\.(snap|xlog|vylog|run|index) /.test(line))
      .join(),
  );

function needServer(version) {
  const server = serverOf(version);
  if (!server) throw new Error(`recording needs $TARANTOOLS/tarantool-${version}`);
  return server;
}

/** The errors of a server's log, without their times and places. */
const complaintsIn = (log) =>
  [
    ...new Set(
      [...log.matchAll(/ [EF]> (.*)|^(?:LuajitError: )?\S*script\.lua:\d+: (.*)/gm)].map(([, logged, raised]) =>
        (logged ?? raised).replace(/ \{.*/, '').replace(/\/\S+\//g, ''),
      ),
    ),
  ].join('; ');

const keyOf = (version, dir, question) =>
  `${version}, files ${digestOfData(dir)}: ${question.replace(/\s+/g, ' ').trim()}`;

const outcomeOf = ({ status, signal, stdout, stderr }) =>
  status === 0 ? stdout.trim() : `FAILED: ${signal ?? complaintsIn(stderr)}`;

class Case {
  #answers;

  /** `answersFile` is written only when recording. */
  constructor(data, answersFile) {
    this.data = data;
    this.answersFile = answersFile;
    this.#answers = process.env.RECORD || !existsSync(answersFile) ? {} : JSON.parse(readFileSync(answersFile, 'utf8'));
  }

  copy() {
    return copyOf(this.data);
  }

  #recordedFor(version, dir, question) {
    const key = keyOf(version, dir, question);
    if (!(key in this.#answers)) throw new Error(`no server has answered for these files; see recorded.js: ${key}`);
    return this.#answers[key];
  }

  #answer(version, dir, question, ask) {
    const key = keyOf(version, dir, question);
    noteUnasked(version);
    if (process.env.RECORD) {
      this.#answers[key] = ask(needServer(version));
      writeFileSync(this.answersFile, `${JSON.stringify(this.#answers, null, 1)}\n`);
    } else if (serverOf(version)) expect(ask(serverOf(version))).toEqual(this.#recordedFor(version, dir, question));
    return this.#recordedFor(version, dir, question);
  }

  /** What a release prints when it starts on a copy of `dir` and runs `lua`; `FAILED: ...` if it cannot. */
  ask(version, dir, lua, config = '') {
    return this.#answer(version, dir, `${config} ${lua}`, (server) =>
      outcomeOf(server.attempt(copyOf(dir), `local json = require('json') ${lua}`, config)),
    );
  }

  /** As `ask` on the case's own data, where `SCRIPT` in `lua` is the path of a script. An answer holds for its very text. */
  askScript(version, script, lua, config = '') {
    const question = `script ${digestOf(readFileSync(script))} ${config} ${lua}`;
    return this.#answer(version, this.data, question, (server) =>
      outcomeOf(server.attempt(this.copy(), `local SCRIPT = '${script}' ${lua}`, config)),
    );
  }

  /** As `ask`, after each earlier `[version, lua]` has run on the copy. */
  askInTurn(dir, ...turns) {
    const [version, lua] = turns.at(-1);
    noteUnasked(...turns.map(([own]) => own));
    if (!process.env.RECORD && !turns.every(([own]) => serverOf(own)))
      return this.#recordedFor(version, dir, turns.flat().join(' '));
    return this.#answer(version, dir, turns.flat().join(' '), (server) => {
      const copy = copyOf(dir);
      for (const [earlier, its] of turns.slice(0, -1)) needServer(earlier).run(copy, its);
      return outcomeOf(server.attempt(copy, lua));
    });
  }

  /** Each space's rows and the rows that its indexes miss; see witness.lua. */
  witness(version, dir) {
    return this.#answer(version, dir, 'witness', (server) => {
      const { failure, spaces } = server.witness(dir);
      if (failure) return { failure: complaintsIn(failure) || failure.split(':')[0] };
      const missedBy = (indexes) =>
        Object.fromEntries(
          Object.entries(indexes)
            .sort()
            .map(([name, { missed }]) => [name, missed]),
        );
      // Of a long list only the ends are kept.
      const summary = ([name, { rows, indexes }]) => [
        name,
        { count: rows.length, rows: rows.filter((_, i) => i < 5 || i >= rows.length - 5), missed: missedBy(indexes) },
      ];
      return { spaces: Object.fromEntries(Object.entries(spaces).sort().map(summary)) };
    });
  }
}

const cases = new Map();

/**
 * The directory `fixtures/recorded/<name>`, which `steps` made: each is `[version, lua, box.cfg fields]`.
 * To make it again, delete it and record.
 */
export function recorded(name, ...steps) {
  const home = fromRoot('fixtures/recorded', name);
  const data = join(home, 'data');
  if (!existsSync(data) && process.env.RECORD) {
    for (const [version, lua, config] of steps) needServer(version).run(data, lua, config);
  }
  return answersFor(name, data);
}

/** Answers alone, for directories that are kept elsewhere in `fixtures/`. */
export function answersFor(name, data) {
  if (process.env.RECORD) mkdirSync(fromRoot('fixtures/recorded', name), { recursive: true });
  if (!cases.has(name)) cases.set(name, new Case(data, fromRoot('fixtures/recorded', name, 'answers.json')));
  return cases.get(name);
}

/** A folder's name for the running test: the start of its title, and enough of a digest to tell it from the next. */
export function slugOfTest() {
  const title = expect.getState().currentTestName.split(' > ').at(-1);
  return `${title.toLowerCase().split(/\W+/).slice(0, 6).join('-')}-${digestOf(title).slice(0, 4)}`;
}
