/** Audits a new directory before it gets its name, and starts each given binary on it. */
import { examine, wholeSubjects } from '../../audit/examine.js';
import type { Finding } from '../../audit/report-types.js';
import { assess } from '../../audit/upgrade/assess.js';
import { entryOf } from '../../causes/catalogue.js';
import { REFUSALS } from '../../causes/refusals.js';
import { SpacecheckError } from '../../errors.js';
import { formatVersion } from '../../rules/version.js';
import { withInstance } from '../../storage/load.js';
import { type Draft, errorsIn } from '../draft.js';
import { Ledger } from './ledger.js';

/**
 * A repair must leave a result that every target starts on and upgrades. An alter answers for less: it must not be
 * what a server refuses, so a refusal that the input has too only remains.
 */
function isBlocker(draft: Draft, finding: Finding): boolean {
  const isOld = draft.assessment.findings.some(({ id }) => id === finding.id);
  if (finding.kind === 'upgrade-blocker') return draft.command === 'repair' || !isOld;
  return entryOf(finding).seenByServer === true && !isOld;
}

export async function verifyOutput(draft: Draft, dir: string, snapshot: string): Promise<void> {
  const { instance, options, server, changes } = draft;
  const location = {
    path: dir,
    snapDir: dir,
    walDir: dir,
    vinylDir: dir,
    file: snapshot,
    mvcc: instance.files.location.mvcc,
  };
  await withInstance(location, { source: formatVersion(server!.release!) }, instance.workspace, async (output) => {
    const ruleSets = [output.source, ...options.ruleSets.slice(1)];
    const examination = await examine(output, wholeSubjects(output), { ...options, ruleSets });
    const foreseen = new Set(draft.remaining.map(({ id }) => id));
    const fault = errorsIn(examination).find(
      ({ fault, finding }) =>
        !foreseen.has(finding.id) &&
        (draft.command === 'repair' ||
          fault.kind === 'broken-reference' ||
          changes.get(fault.spaceId)?.rebuilds({ id: fault.indexId })),
    )?.finding;
    const problem =
      examination.damage[0]?.message ??
      new Ledger(draft).discrepancy(examination) ??
      (fault && `in ${fault.space}.${fault.index}, ${fault.message}`);
    if (problem) throw new SpacecheckError('VERIFY', `the result failed its own check and was discarded: ${problem}`);

    const assessment = await assess(output, examination, {
      servers: draft.servers,
      maxRows: options.listing.maxRows,
      mode: 'full',
    });
    const errors = assessment.findings.filter(({ severity }) => severity === 'error');
    // The header of a result for a newer release hides what is still to be done about the source's SQL, and the
    // result has no config.yaml.
    const carried = draft.remaining.filter(
      ({ id, kind }) =>
        (kind === 'behaviour-change' || kind === 'upgrade-blocker') && !errors.some((own) => own.id === id),
    );
    draft.blockers.push(...errors.filter((finding) => isBlocker(draft, finding)));
    draft.remaining = [...carried, ...errors.filter((finding) => !isBlocker(draft, finding))];
    draft.rehearsals = assessment.rehearsals;
    // The input may not have started, and the result has.
    if (assessment.runs.length > 0) draft.assessment.doubts = assessment.doubts;
    const lacking = assessment.runs.find(({ seen }) => seen.failure?.how === 'lacking');
    if (lacking) draft.refuse(REFUSALS.serverLacksCode(lacking.binary.build, lacking.seen.failure!.said));
    const late = assessment.runs.find(({ seen }) => seen.failure?.how === 'timed-out');
    if (late)
      throw new SpacecheckError(
        'VERIFY',
        `${late.binary.build} did not finish with the result in time, so it was discarded; raise --rehearse-timeout`,
      );
  });
}
