import { SpacecheckError, usage } from '../errors.js';
import { count } from '../util.js';
import { BlockReader } from './block-reader.js';
import type { Damage } from './damage.js';
import { FILE_TYPES, openDataFile, closeFile } from './data-file.js';
import type { Location } from './locate.js';
import { Row, eachRow } from './row.js';

/**
 * A named file that is not a snapshot has no schema, so only its framing can be checked. Returns the damage in it,
 * or nothing for a snapshot or a directory; for an undamaged one it throws, saying what the file is.
 */
export function checkLoneFile({ file: path }: Location): Damage[] {
  if (path === undefined) return [];
  const file = openDataFile(path);
  try {
    if (file.type === 'SNAP') return [];
    if (file.packing)
      throw usage(`${path} is a ${FILE_TYPES[file.type]}. It holds no schema: give the directory with its snapshot`);
    const damage: Damage[] = [];
    const blocks = new BlockReader(file, (found) => damage.push(found));
    const row = new Row();
    let rows = 0;
    while (blocks.next()) eachRow(blocks, row, () => rows++);
    if (damage.length > 0) return damage;
    const ending = {
      marker: '',
      open: ` that has no end marker at offset ${file.size}`,
      cut: ` that ends inside a block at offset ${blocks.offset}`,
    };
    const what = `a ${FILE_TYPES[file.type]} of ${count(rows, 'row')}${ending[blocks.ending]}`;
    throw new SpacecheckError('USAGE', `${path} is ${what}. It holds no schema: give the directory with its snapshot`);
  } finally {
    closeFile(file);
  }
}

export function requireSnapshot(location: Location): Location {
  const [damage] = checkLoneFile(location);
  if (!damage) return location;
  throw new SpacecheckError(
    'MALFORMED',
    `${damage.file} is not a snapshot, and is damaged at offset ${damage.offset}: ${damage.message}`,
  );
}
