/** What can be read from a server's error. Its log has only the text, so no error code can stand in for this. */
import { type Space, SystemSpace } from '../schema/model.js';

export interface ErrorMeaning {
  /** The names of the spaces and of the indexes that it speaks of. */
  spaces: string[];
  indexes: string[];
  isDuplicate: boolean;
  /** The function of a functional index failed, or gave a key that does not fit. */
  isFromIndexFunction: boolean;
}

/** Releases differ in their quotes: `in unique index 'pk' in space 't'`, and later `index "pk" in space "t"`. */
const SPACE_NAME = /\bspace (['"])(.*?)\1(?!\w)/gi;
const INDEX_NAME = /\bindex (['"])(.*?)\1(?!\w)/gi;
/** A start that fails quotes its row: `space_id: 280, index_id: 0, tuple: [512, 1, "users", ...`. */
const ROW = /space_id"?: ?(\d+)(?:[^[]*tuple"?: ?\[(\d+))?/;

/** A row of `_space` or `_index` is about the space that it defines. */
function spaceIdIn(said: string): number | undefined {
  const [, table, firstField] = ROW.exec(said)?.map(Number) ?? [];
  return table === SystemSpace.space || table === SystemSpace.index ? firstField : table;
}

export function meaningOf(said: string, spaces: readonly Pick<Space, 'id' | 'name'>[] = []): ErrorMeaning {
  const names = (pattern: RegExp): string[] => [...said.matchAll(pattern)].map(([, , name]) => name!);
  const spaceId = spaceIdIn(said);
  return {
    spaces: [...names(SPACE_NAME), ...spaces.filter(({ id }) => id === spaceId).map(({ name }) => name)],
    indexes: names(INDEX_NAME),
    isDuplicate: /Duplicate key exists/.test(said),
    isFromIndexFunction: /functional index/.test(said),
  };
}
