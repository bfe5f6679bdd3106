/** One server on a scratch directory. It listens nowhere, and answers the requests of lua/rehearsal over its pipes. */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { SpacecheckError, io } from '../errors.js';
import { luaProgramOf } from '../package-file.js';
import { type Binary, serverEnvironment } from './binary.js';

const ANSWER_MARK = '@spacecheck ';
const KEPT_LOG_LINES = 200;

/** What a server says when its disk, its memory or a limit of the host is at fault. */
const HOST_FAULT =
  /No space left on device|File too large|Disk quota exceeded|Too many open files|Cannot allocate memory|Failed to write to disk|not enough memory/;
const OVER_LIMIT = /Failed to allocate \d+ bytes/;
/** The kernel sends these for a file that is too large, for too much time and for too much memory. */
const HOST_SIGNALS = ['SIGXFSZ', 'SIGXCPU', 'SIGKILL'];
const MISSING_CODE =
  /Procedure '.*' is not defined|module '.*' not found|attempt to (call|index) global '.*'|Failed to dynamically load .*/;

export interface Refusal {
  said: string;
  /** A function or a module of the application that was asked for, and that the scratch server does not have. */
  lacks?: string;
  /** The code that refused may read other rows, and the copy has only a sample of them. */
  needsOtherRows?: true;
  /** It may read other rows, and had them all. */
  readsOtherRows?: true;
}

/** Readline is of no use here: it also ends a line at U+2028, which a server's words may quote from a row. */
function eachLine(stream: Readable, take: (line: string) => void): void {
  let rest = '';
  stream.setEncoding('utf8').on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    rest = lines.pop()!;
    lines.forEach(take);
  });
  stream.on('end', () => rest && take(rest));
}

/** The server refused a request, lacked the application's code, crashed or ran out of time. The message is in its own words. */
export class ServerFailure extends Error {
  constructor(
    readonly how: 'refused' | 'lacking' | 'crashed' | 'timed-out',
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
  #onAnswer: (line: string) => void = () => undefined;
  #isOutOfTime = false;
  /** Its memory is what the real server will have, so to run out of it is no fault of the rehearsal. */
  hasRealLimits = false;

  private constructor(
    readonly binary: Binary,
    readonly dir: string,
  ) {
    const script = join(dir, 'rehearsal.lua');
    io('write', script, () => writeFileSync(script, luaProgramOf('rehearsal.main')));
    // In a group of its own, so that Ctrl-C reaches only this process, which then kills it.
    const child = (this.#child = spawn(binary.path, [script], { cwd: dir, env: serverEnvironment(), detached: true }));
    child.stdin.on('error', () => undefined);
    eachLine(child.stdout, (line) => {
      if (line.startsWith(ANSWER_MARK)) this.#onAnswer(line.slice(ANSWER_MARK.length));
    });
    eachLine(child.stderr, (line) => {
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
      await server.#greet();
      return await work(server);
    } finally {
      clearTimeout(timer);
      kill();
      await server.#ended;
      process.off('exit', kill);
    }
  }

  #hostFaultIn(said: string): string | undefined {
    return (HOST_FAULT.exec(said) ?? (this.hasRealLimits ? null : OVER_LIMIT.exec(said)))?.[0];
  }

  #hostFault(said: string): SpacecheckError {
    const message = `the rehearsal on ${this.binary.path} failed for a reason that is not the data's: ${said}. Its copy was in ${this.dir}; check the room and the limits there, or give another --temp-dir`;
    return new SpacecheckError('HOST', message);
  }

  /** Before it has seen any data, so a failure here is the binary's own. */
  async #greet(): Promise<void> {
    try {
      await this.ask('hello');
    } catch (error) {
      if (!(error instanceof ServerFailure) || error.how === 'timed-out') throw error;
      const message = `${this.binary.path} does not run a script and answer it: ${error.message}. A wrapper must pass on standard input and output, and see ${this.dir}`;
      throw new SpacecheckError('HOST', message);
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
      ...new Set(
        causes.map((text) => text.replace(/^(can't initialize storage: |ER_\w+: |\w+Error: )| \{"type":".*/g, '')),
      ),
    ].join('; ');
    if (signal) return new ServerFailure('crashed', `it died of ${signal}${said && ` after: ${said}`}`);
    const [missing] = MISSING_CODE.exec(errors.join('\n')) ?? [];
    if (missing) return new ServerFailure('lacking', missing);
    return new ServerFailure('refused', said || (this.#log.at(-1) ?? 'it ended without a word'));
  }

  /** Throws a `ServerFailure`, or a `SpacecheckError` for a fault of the host. */
  async ask<Answer = unknown>(name: string, request: object = {}, items: Buffer[] = []): Promise<Answer> {
    const answered = new Promise<string>((resolve) => (this.#onAnswer = resolve));
    const line = JSON.stringify({ ...request, name, sizes: items.map(({ length }) => length) });
    this.#child.stdin.write(Buffer.concat([Buffer.from(`${line}\n`), ...items]));
    const outcome = await Promise.race([answered, this.#ended]);
    if (outcome instanceof ServerFailure) {
      const wasStopped = outcome.how === 'crashed' && HOST_SIGNALS.includes(this.#child.signalCode ?? '');
      throw wasStopped || this.#hostFaultIn(outcome.message) ? this.#hostFault(outcome.message) : outcome;
    }
    const hostFault = this.#hostFaultIn(outcome);
    if (hostFault) throw this.#hostFault(hostFault);
    const answer = JSON.parse(outcome) as { failure?: Refusal };
    // Its own words may quote a row, and what it lacks is told where --redact does not reach.
    if (answer.failure?.lacks) throw new ServerFailure('lacking', `it lacks ${answer.failure.lacks}`);
    if (answer.failure) throw new ServerFailure('refused', answer.failure.said);
    return answer as Answer;
  }
}
