export type ErrorCode =
  | 'USAGE' // the arguments are wrong
  | 'NOT_FOUND' // there is nothing to read
  | 'IO' // the system refused a read or a write
  | 'HOST' // this machine lacks something that spacecheck needs: memory, WebAssembly, a native module
  | 'NOT_TARANTOOL' // a file's header is not one that Tarantool writes
  | 'MALFORMED' // bytes do not follow their format
  | 'UNKNOWN_ROW' // a row is of a type that is not known here
  | 'LIMIT' // the input is past a stated limit
  | 'DISK_FULL'
  | 'REFUSED' // going on would put data at risk
  | 'BUSY' // another process holds or keeps changing what is needed
  | 'VERIFY'; // written output failed its own check

/** Every failure that the library declares. Anything else that escapes is a bug. */
export class SpacecheckError extends Error {
  override name = 'SpacecheckError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export const usage = (message: string): SpacecheckError => new SpacecheckError('USAGE', message);
export const malformed = (message: string): SpacecheckError => new SpacecheckError('MALFORMED', message);

export const unknownRow = (type: number): SpacecheckError =>
  new SpacecheckError('UNKNOWN_ROW', `a row of type ${type}, which this release of spacecheck does not know`);

/** True for the errors that bad bytes cause, which readers turn into `damaged` findings. */
export function isBadData(error: unknown): error is SpacecheckError {
  return (
    error instanceof SpacecheckError && ['MALFORMED', 'UNKNOWN_ROW', 'LIMIT', 'NOT_TARANTOOL'].includes(error.code)
  );
}

/** True when this machine failed, which says nothing of the data. */
export const isHostFault = (code: unknown): boolean => ['IO', 'HOST', 'DISK_FULL', 'BUSY'].includes(code as string);

/** A module that is not plain JavaScript may be missing for this platform, or be denied the memory that it needs. */
export async function loadModule<T>(name: string, load: () => T | Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    const [cause] = String((error as Error | undefined)?.message ?? error).split('\n');
    const cure =
      'Install spacecheck again on this machine, and check that `ulimit -v` and NODE_OPTIONS do not hold Node back';
    throw new SpacecheckError('HOST', `cannot load ${name} on this machine (${cause}). ${cure}`, { cause: error });
  }
}

const SYSTEM_CAUSES: Record<string, string> = {
  ENOENT: 'no such file or directory',
  EACCES: 'permission denied',
  EPERM: 'operation not permitted',
  EISDIR: 'it is a directory',
  ENOTDIR: 'a part of the path is not a directory',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'the file size limit is reached',
  ELOOP: 'too many symbolic links',
  EMFILE: 'too many open files; raise `ulimit -n`',
  ENFILE: 'the system has too many open files',
  EIO: 'the device reports an input/output error',
};

export const systemCode = (error: unknown): string => (error as NodeJS.ErrnoException | undefined)?.code ?? '';

function errorCodeOf(system: string): ErrorCode {
  if (['ENOSPC', 'EDQUOT', 'EFBIG'].includes(system)) return 'DISK_FULL';
  return system === 'ENOENT' ? 'NOT_FOUND' : 'IO';
}

/** Restates a system error as `cannot <action> <path>: <cause>`. */
export function ioError(action: string, path: string, error: unknown): SpacecheckError {
  if (error instanceof SpacecheckError) return error;
  const message = error instanceof Error ? error.message : String(error);
  // LevelDB passes on the system's words but not its code.
  const system = /No space left/.test(message) ? 'ENOSPC' : systemCode(error);
  const code = errorCodeOf(system);
  return new SpacecheckError(code, `cannot ${action} ${path}: ${SYSTEM_CAUSES[system] ?? message}`, { cause: error });
}

export function io<T>(action: string, path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw ioError(action, path, error);
  }
}
