/** One server on a scratch directory. It listens nowhere, and answers the requests of lua/rehearsal over its pipes. */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { io } from '../errors.js';
import { luaProgramOf } from '../package-file.js';
import { type Binary, serverEnvironment } from './binary.js';

const ANSWER_MARK = '@spacecheck ';
const KEPT_LOG_LINES = 200;

/** The server refused a request, stopped, crashed or ran out of time. The message is in its own words. */
export class ServerFailure extends Error {
  constructor(
    readonly how: 'refused' | 'crashed' | 'timed-out',
    said: string,
  ) {
    // Lua puts the place of the error before it.
    super(said.replace(/^\S*\.lua"?\]?:\d+: /, ''));
  }
}

export class ServerProcess {
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #log: string[] = [];
  readonly #ended: Promise<ServerFailure>;
  #onAnswer: (answer: { failure?: string }) => void = () => undefined;
  #isOutOfTime = false;

  private constructor(
    binary: Binary,
    readonly dir: string,
  ) {
    const script = join(dir, 'rehearsal.lua');
    io('write', script, () => writeFileSync(script, luaProgramOf('rehearsal.main')));
    // In a group of its own, so that Ctrl-C reaches only this process, which then kills it.
    const child = (this.#child = spawn(binary.path, [script], { cwd: dir, env: serverEnvironment(), detached: true }));
    child.stdin.on('error', () => undefined);
    createInterface(child.stdout).on('line', (line) => {
      if (line.startsWith(ANSWER_MARK)) this.#onAnswer(JSON.parse(line.slice(ANSWER_MARK.length)) as object);
    });
    createInterface(child.stderr).on('line', (line) => {
      if (this.#log.push(line.slice(0, 1000)) > KEPT_LOG_LINES) this.#log.shift();
    });
    this.#ended = new Promise((resolve) => {
      child.once('error', (error) => resolve(new ServerFailure('refused', error.message)));
      child.once('close', (_, signal) => resolve(this.#failure(signal)));
    });
  }

  static async with<T>(
    binary: Binary,
    dir: string,
    seconds: number,
    work: (server: ServerProcess) => Promise<T>,
  ): Promise<T> {
    const server = new ServerProcess(binary, dir);
    const kill = (): void => server.#kill();
    // Before the handler that removes its directory.
    process.prependListener('exit', kill);
    const timer = setTimeout(
      () => {
        server.#isOutOfTime = true;
        kill();
      },
      Math.min(seconds * 1000, 2 ** 31 - 1),
    );
    try {
      return await work(server);
    } finally {
      clearTimeout(timer);
      kill();
      await server.#ended;
      process.off('exit', kill);
    }
  }

  #kill(): void {
    const { pid, exitCode, signalCode } = this.#child;
    if (pid === undefined || exitCode !== null || signalCode !== null) return;
    try {
      process.kill(-pid, 'SIGKILL');
    } catch {
      // It has just ended.
    }
  }

  /** The first error in its log names the cause, and the last says what it gave up on. */
  #failure(signal: NodeJS.Signals | null): ServerFailure {
    if (this.#isOutOfTime) return new ServerFailure('timed-out', 'it did not finish in the time allowed');
    const errors = this.#log.flatMap((line) => / [EF]> (.*)/.exec(line)?.[1] ?? []);
    const causes = errors.filter((text) => !/^(UPSERT|UPDATE) operation failed/.test(text)).slice(-4);
    const said = [
      ...new Set(causes.map((text) => text.replace(/^(can't initialize storage: |ER_\w+: |\w+Error: )/, ''))),
    ].join('; ');
    if (signal) return new ServerFailure('crashed', `it died of ${signal}${said && ` after: ${said}`}`);
    return new ServerFailure('refused', said || (this.#log.at(-1) ?? 'it ended without a word'));
  }

  /** Throws a `ServerFailure`. */
  async ask<Answer = unknown>(name: string, request: object = {}, items: Buffer[] = []): Promise<Answer> {
    const answered = new Promise<{ failure?: string }>((resolve) => (this.#onAnswer = resolve));
    const line = JSON.stringify({ ...request, name, sizes: items.map(({ length }) => length) });
    this.#child.stdin.write(Buffer.concat([Buffer.from(`${line}\n`), ...items]));
    const answer = await Promise.race([answered, this.#ended]);
    if (answer instanceof ServerFailure) throw answer;
    if (answer.failure !== undefined) throw new ServerFailure('refused', answer.failure);
    return answer as Answer;
  }
}
