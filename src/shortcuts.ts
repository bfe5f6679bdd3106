/**
 * The quick ways that ordinary data takes. Each gives the same report as the long way beside it, and
 * test/shortcuts.test.js holds them to that.
 *
 *   SPACECHECK_SHORTCUTS=off      none is taken
 *   SPACECHECK_SHORTCUTS=always   each is taken even for input too small to repay it
 *
 * They are: reading logs ahead on a second thread (files/read-ahead), applying a transaction before its end is seen (storage/transactions.ts), combining the writes to one key
 * (storage/combine), flat updates (storage/update/flat.ts), and the survey of plain vinyl trees (audit/vinyl).
 */
export const shortcuts = { areOn: true, areForced: false };

/** Reading the environment is slow, so it is done once for each run and each thread. */
export function readShortcuts(): void {
  shortcuts.areOn = process.env.SPACECHECK_SHORTCUTS !== 'off';
  shortcuts.areForced = process.env.SPACECHECK_SHORTCUTS === 'always';
}
