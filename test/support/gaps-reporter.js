// Ends a run with what it left unchecked: by release (see releases.js), by the reason of any other skip, and by what a
// test has put in its `meta.gap`.

/** How often each value occurs, in the order of releases. */
const countsOf = (values) =>
  new Map(
    values
      .toSorted((a, b) => a.localeCompare(b, 'en', { numeric: true }))
      .map((value) => [value, values.filter((own) => own === value).length]),
  );

/** Tests that a tier or a filter left out never begin, so they have no reason and are not counted. */
function gapsOf(tests) {
  const byMeta = (key) => countsOf(tests.flatMap((test) => test.meta()[key] ?? []));
  const reasons = tests
    .filter((test) => !test.meta().skippedWithout?.length)
    .flatMap((test) => test.result().note ?? []);
  return [
    ...[...byMeta('skippedWithout')].map(([version, n]) => [n, `skipped for want of Tarantool ${version}`]),
    ...[...byMeta('unasked')].map(([version, n]) => [n, `ran on recorded answers for want of Tarantool ${version}`]),
    ...[...countsOf(reasons)].map(([reason, n]) => [n, `skipped: ${reason}`]),
    ...[...byMeta('gap')].map(([gap, n]) => [n, gap]),
  ];
}

export default class GapsReporter {
  onInit({ logger }) {
    this.logger = logger;
  }

  onTestRunEnd(modules) {
    const gaps = gapsOf(modules.flatMap(({ children }) => [...children.allTests()]));
    if (gaps.length === 0) return;
    this.logger.log('Gaps of this run, in tests. Releases are looked for as $TARANTOOLS/tarantool-<version>.');
    for (const [count, what] of gaps) this.logger.log(`${String(count).padStart(6)} ${what}`);
  }
}
