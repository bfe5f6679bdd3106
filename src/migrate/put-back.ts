/** Reads a quarantine file, and writes a script that puts chosen rows of it back. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { isBadData, malformed, usage } from '../errors.js';
import { isDirectory } from '../files/directory.js';
import { readText, requireFormatVersion, requireOutside, writeAtomically } from '../files/user-files.js';
import { show } from '../msgpack/display.js';
import { viewOf } from '../msgpack/tuple.js';
import { luaProgramOf } from '../package-file.js';
import { didYouMean } from '../suggest.js';
import { isRecord } from '../util.js';
import { luaLiteral } from './lua/literal.js';
import { QUARANTINE_NAME, QUARANTINE_VERSION } from './quarantine.js';

const TEXT_FIELDS = ['space', 'index', 'finding', 'primaryKey', 'keptPrimaryKey', 'tupleHex'] as const;

export interface QuarantinedRow extends Record<(typeof TEXT_FIELDS)[number], string> {
  /** From 1, in the order of the file. */
  number: number;
  /** The row as values. */
  row: string;
}

export interface Quarantine {
  schemaVersion: 1;
  path: string;
  rows: QuarantinedRow[];
  /** The script, if one was written. */
  written?: string;
}

export interface QuarantineOptions {
  /** Numbers and ranges, such as `2` or `5-7`. */
  rows?: string[] | undefined;
  spaces?: string[] | undefined;
  lua?: string | undefined;
  instead?: boolean | undefined;
}

function parseLine(place: string, line: string): Omit<QuarantinedRow, 'number'> {
  try {
    const data: unknown = JSON.parse(line);
    if (!isRecord(data) || TEXT_FIELDS.some((name) => typeof data[name] !== 'string'))
      throw malformed('it is not a quarantined row');
    requireFormatVersion('it', data.version, QUARANTINE_VERSION);
    const own = data as unknown as QuarantinedRow;
    const tuple = Buffer.from(own.tupleHex, 'hex');
    if (2 * viewOf(tuple).end !== own.tupleHex.length) throw malformed('its tupleHex is not one whole row');
    return { ...own, row: show(tuple, 0, true) };
  } catch (error) {
    if (error instanceof SyntaxError) throw malformed(`${place}: it is not JSON`);
    throw isBadData(error) ? malformed(`${place}: ${error.message}`) : error;
  }
}

function numbersIn(texts: string[], most: number): (number: number) => boolean {
  const ranges = texts
    .flatMap((text) => text.split(','))
    .map((text) => {
      const [, first, last = first] = /^\s*#?(\d+)(?:\s*-\s*(\d+))?\s*$/.exec(text) ?? [];
      if (first === undefined || Number(first) < 1 || Number(last) < Number(first) || Number(last) > most)
        throw usage(`--row takes a number or a range from 1 to ${most}, not "${text}"`);
      return [Number(first), Number(last)] as const;
    });
  return (number) => ranges.length === 0 || ranges.some(([first, last]) => number >= first && number <= last);
}

export function quarantine(
  given: string,
  { rows: numbers = [], spaces = [], lua, instead = false }: QuarantineOptions = {},
): Quarantine {
  const path = isDirectory(given) ? join(given, QUARANTINE_NAME) : given;
  const lines = readText(path).split('\n');
  const all = lines
    .flatMap((line, i) => (line.trim() === '' ? [] : [parseLine(`${path}, line ${i + 1}`, line)]))
    .map((row, i) => ({ number: i + 1, ...row }));
  const known = [...new Set(all.map(({ space }) => space))];
  const unknown = spaces.find((name) => !known.includes(name));
  if (unknown !== undefined) throw usage(`${path} has no row of a space "${unknown}".${didYouMean(unknown, known)}`);
  const isChosen = numbersIn(numbers, all.length);
  const rows = all.filter(({ number, space }) => isChosen(number) && (spaces.length === 0 || spaces.includes(space)));
  if (lua === undefined) return { schemaVersion: 1, path, rows };

  if (rows.length === 0) throw usage(`there is no row to put back in ${path}`);
  requireOutside(lua, [path]);
  const items = rows.map(({ number, space, index, finding, primaryKey, tupleHex }) => ({
    number,
    space,
    index,
    finding,
    primary_key: primaryKey,
    tuple: tupleHex,
  }));
  const heading = '-- Written by spacecheck quarantine. Run it on the primary, with dofile() in its console.\n';
  const { mode, uid, gid } = statSync(path);
  const program = luaProgramOf('put-back', luaLiteral({ instead, rows: items }));
  writeAtomically(lua, [heading, program], mode & 0o666, { uid, gid });
  return { schemaVersion: 1, path, rows, written: lua };
}
