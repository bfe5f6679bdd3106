/** The causes of findings about rows: stable codes, each with the sentence that explains it. */
export const CAUSES = {
  'integer-width': 'An integer is stored in another encoding than its shortest, and the old rules go by the encoding.',
  'signed-header-hint':
    'An integer of 2^59 or more is stored under a signed header, which overflows the old tree hint.',
  'float-width': 'A number is stored as float32, and the old rules hash it apart from the same float64.',
  'integer-float': 'One value is stored both as an integer and as a float.',
  'signed-zero': 'A zero is stored with a minus sign.',
  'nan-payload': 'NaNs with different bits compare equal but hash apart.',
  'nan-order': 'This part gives NaN no fixed place among numbers, so one NaN can hide the rows around it.',
  'double-cast': 'Different integers become the same double when a double part casts them.',
  'decimal-scale': 'A decimal equals another number but is hashed by its bytes, on every release.',
  'datetime-zone': 'One instant is stored with different offsets, and is hashed by its bytes on every release.',
  collation: 'Different strings are equal under the collation of the part.',
  'length-header': 'The same bytes are stored under different length headers.',
  'same-key': 'The keys are byte for byte the same: the index was altered or a uniqueness check missed one.',
  'hash-json-path': 'The hash over JSON paths in neighbouring fields reads the wrong bytes (gh-11014).',
  'hash-double-part': 'The hash does not move past a double part (gh-10090).',
  'field-type': 'The value is not of the declared type.',
  'field-count': 'The space declares an exact field count.',
  'lossy-conversion': 'The value has no equal in the new type.',
  'compressed-value': 'A field is compressed, which only Tarantool Enterprise can read.',
  'run-order': 'The runs were sorted by other rules, or for another part type, than they are searched by.',
  'bloom-hash':
    "A run's bloom filter was built from other bytes than a lookup hashes, so it denies a row that it holds.",
  'bloom-inferred':
    "A run's bloom filter was built from other bytes than a lookup hashes. It cannot be probed past a collated string, but only a false positive would let the lookup through.",
  'shadowed-key': 'Another version of the key, which used to be a different key, is found first.',
  'former-twin':
    'Another row has or had the same unique key, and a lookup stops at its newer entry, even a deleted one.',
  'primary-lookup': 'The entry is found, but the primary index then fails to return its row.',
  'secondary-gap': 'The primary index has the row and this index has no entry for it (gh-9769, gh-10869).',
  'log-keys':
    'A logged write has a key that these rules match with another row than the source did, after which a later write may stop the server.',
  'log-alter':
    'The log changes a primary key that other indexes depend on, which these releases refuse to replay (gh-10951).',
  'log-nan':
    'A logged write has NaN in its primary key, which has no fixed place for the source, so which row it hit is not known.',
  'log-upsert': 'A logged upsert or update has an operation that these releases apply otherwise than the source did.',
  'log-update':
    'A logged write missed its row when it ran. These releases find the row when they replay it, and change it or stop.',
  'log-emptied': 'The log truncates or drops the space later, but a server loads and replays these rows first.',
  'run-upsert':
    'Upserts that wait in the runs give these releases another row; since 2.6.1, those written before 2.6.1 are dropped.',
  'split-key':
    'The runs hold an overwritten or deleted row whose key these releases tell apart from the newer one, so it comes back.',
  'undumped-upsert':
    'upserts wait in the log, and the next dump writes them in a form that 2.6.1 and later drop. After the last snapshot, compact the primary index and audit again.',
  'non-ordinary-key':
    'Keys are stored in unusual encodings. This index copes; a hash index or a bloom filter on them would not.',
  'undumped-key':
    'Keys are stored in unusual encodings. They are found now, from memory or by chance, but a bloom filter that the source writes for them will deny them.',
  'deferred-delete':
    'A deferred delete is newer than the entry that the row still needs, so a compaction will take it out of the index.',
  'half-dumped':
    'The files show a dump that has written this index and not yet the primary. A server that starts from them replays deferred deletes over these entries and loses them.',
  'revived-row':
    'The log inserts a key that the runs hold in another form, then deletes it. The next dump cancels the two, and the older row comes back.',
  'double-bloom':
    'The source hashes whole doubles into bloom filters as integers, and these releases probe them as doubles, so each run that it writes may lose such rows.',
  'double-precision': 'A double part holds integers beyond 2^53, which some rule sets round and others do not.',
  'raw-hash':
    'Decimals, datetimes, NaNs and padded binaries hash by their bytes on every release, so an equal value in another form is not found and can be inserted.',
  'decimal-vs-nan':
    'The part holds decimals and also NaNs or huge floats, whose comparison is undefined before 2.10.1 (gh-6377).',
  'collation-lookalike':
    "The server has kept these keys apart, but this machine's ICU calls them equal. A server with a newer ICU may too.",
  'possible-duplicate':
    "These keys hold equal numbers in different encodings, and strings that only the server's ICU can compare. If it calls them equal, the rows are duplicates.",
  'missing-parent': 'A foreign key names a row that is not there, so the server refuses every update of these rows.',
  'collation-order':
    "The runs are not in this machine's collation order. The server's ICU may differ; if it has changed since they were written, rebuild the index.",
} as const;

export type Cause = keyof typeof CAUSES;
