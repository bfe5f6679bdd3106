import { constants } from 'node:os';
import { Command } from '@oclif/core';
import { SpacecheckError, systemCode } from '../errors.js';
import { escapeControls } from '../escape.js';

function codeOf(error: Error): string {
  if (error instanceof SpacecheckError) return error.code;
  if ('oclif' in error) return 'USAGE';
  return systemCode(error).startsWith('E') && 'syscall' in error ? 'IO' : 'INTERNAL';
}

/** Runs a command's work, and turns whatever goes wrong into a message and exit code 2. */
export abstract class BaseCommand extends Command {
  /** Returns the exit code. */
  protected abstract execute(): Promise<number>;

  async run(): Promise<void> {
    // Leaving through `exit` runs the handlers that remove temporary files.
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
      process.once(signal, () => process.exit(128 + constants.signals[signal]));
    // A write past `ulimit -f` then fails like any other, instead of killing the process.
    process.on('SIGXFSZ', () => undefined);
    // oclif exits with 0 on a closed pipe, which would turn a verdict into a false "clean".
    for (const stream of [process.stdout, process.stderr])
      stream.removeAllListeners('error').on('error', () => undefined);
    process.exitCode = await this.execute();
  }

  /** The arguments in the order typed; oclif's own list regroups repeated ones. */
  protected typedArguments(raw: { type: string; input: string }[]): string[] {
    return raw.filter(({ type }) => type === 'arg').map(({ input }) => input);
  }

  protected override catch(error: Error): Promise<void> {
    // Otherwise oclif warns that a command whose arguments it refused did not parse them.
    this.parsed = true;
    const isUsage = 'oclif' in error;
    const code = codeOf(error);
    // eslint-disable-next-line no-control-regex -- oclif colours parts of its messages
    const text = isUsage ? error.message.replace(/\x1b\[\d+m/g, '').replace(/\s*\n\s*/g, ' ') : error.message;
    const message =
      code === 'INTERNAL' ? `internal error: ${text}. Please report it; SPACECHECK_DEBUG=1 shows where.` : text;
    if (this.argv.includes('--json'))
      process.stdout.write(`${escapeControls(JSON.stringify({ error: { code, message } }))}\n`);
    process.stderr.write(
      `spacecheck: ${escapeControls(message)}\n${process.env.SPACECHECK_DEBUG ? `${error.stack}\n` : ''}`,
    );
    process.exitCode = 2;
    return Promise.resolve();
  }
}
