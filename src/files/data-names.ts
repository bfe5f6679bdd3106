/** What the name of a file says of its contents, when it is no name that a server gives. */

const COMPRESSED = /\.(gz|zst|zstd|xz|bz2|lz4|lzma|lzo|lz|br|z)$/i;
const ARCHIVE = /\.(tar|tgz|tbz2?|txz|tzst|zip|7z|rar|cpio)($|\.)/i;
/** Checksums and signatures of other files, and what a server is still writing. */
const NEVER_DATA = /\.(md5|sha\d*|sha\d+sum|sum|sig|asc|inprogress)$/i;
/** It may be rotated or compressed: `tarantool.log.1.gz`, `app.log-20261220`. */
const OTHER_CONTENT =
  /\.(log|out|err|txt|md|html|jsonl?|csv|sql|lua|ya?ml|conf|cfg|sh|so|pid|sock|control|iproto|prom)([-._]\d[\d._-]*)?$/i;
const ROTATED_TEXT = /^(syslog|messages|core)([-._]|$)/;
const DATA = /\.(snap|xlog|vylog)($|[^a-z])/i;
/** These are read, and a `.corrupted` log has a finding of its own. */
const KNOWN = /^(\d{1,20}\.(snap|xlog|vylog)|\d{20}\.((snap|xlog)\.(gz|zst)|xlog\.corrupted))$/;

export type Looks = 'snap' | 'xlog' | 'vylog' | 'archive';

export function isPlainlyNotData(name: string): boolean {
  const inner = name.replace(COMPRESSED, '').replace(/\.zip$/i, '');
  return NEVER_DATA.test(name) || OTHER_CONTENT.test(inner) || ROTATED_TEXT.test(inner);
}

/**
 *   00000000000000000042.xlog.xz, first.xlog     xlog
 *   monday.tar.gz, storage.lz4                   archive
 *   00000000000000000042.xlog, app.log.1.gz      undefined
 */
export function looksOf(name: string): Looks | undefined {
  if (KNOWN.test(name)) return undefined;
  const kind = DATA.exec(name)?.[1]?.toLowerCase() as Looks | undefined;
  const looks = kind ?? (ARCHIVE.test(name) || COMPRESSED.test(name) ? 'archive' : undefined);
  return looks && !isPlainlyNotData(name) ? looks : undefined;
}

/** The number that a server gave the file, if its name still has it. */
export function numberIn(name: string): number | undefined {
  const digits = /(?<!\d)(\d{20})\.(snap|xlog|vylog)/i.exec(name)?.[1];
  return digits === undefined ? undefined : Number(digits);
}
