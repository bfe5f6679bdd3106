/** What an audit of several members can do and a merge of reports cannot: go back to the files, at a point that they share. */
import { SpacecheckError } from '../../errors.js';
import { losesRows } from '../../files/damage.js';
import type { Location } from '../../files/locate.js';
import { vclockAsPoint } from '../../files/point.js';
import { type Vclock, isAheadOf, replicated } from '../../files/vclock.js';
import type { Workspace } from '../../scratch/workspace.js';
import { type Instance, readableSpaces } from '../../storage/instance.js';
import { withInstance } from '../../storage/load.js';
import { type AuditOptions, listingOf } from '../audit-options.js';
import { examine } from '../examine.js';
import type { Finding, InstanceReport, SpaceDigest } from '../report-types.js';
import type { Selection } from '../selection.js';
import { digestOf, emptySpaceTally } from '../tally.js';
import { conflictFinding, laterInserts } from './conflicts.js';
import { differingRows } from './differing-rows.js';
import { type Difference, isComparable } from './replicas.js';
import { type Meeting, pairsAmong, standsAt } from './shared-points.js';

const NO_LISTING = { maxRows: 1, maxGroups: 1, identifyRows: false };

export class SecondLook {
  constructor(
    readonly locations: ReadonlyMap<InstanceReport, Location>,
    readonly selection: Selection,
    readonly workspace: Workspace,
    readonly options: AuditOptions,
  ) {}

  get #maxRows(): number {
    return listingOf(this.options).maxRows;
  }

  /** Undefined, with a note, if the files no longer give that point. */
  async #at<T>(member: InstanceReport, point: Vclock, work: (then: Instance) => Promise<T>): Promise<T | undefined> {
    const until = vclockAsPoint(point);
    this.workspace.meter.instance = `${member.name ?? member.path} at ${until}`;
    try {
      return await withInstance(this.locations.get(member)!, { ...this.options, until }, this.workspace, work);
    } catch (error) {
      if (!(error instanceof SpacecheckError) || error.code === 'DISK_FULL') throw error;
      member.notes.push(`It could not be compared with its peers: ${error.message}.`);
      return undefined;
    }
  }

  /** A space that no later write touches is as the audit has just found it. Undefined if the rows of that point are not sure. */
  async #digestsOf(member: InstanceReport, then: Instance): Promise<SpaceDigest[] | undefined> {
    const { spaceIds, isUndecided, mayBeMore } = then.leftOut!;
    if (isUndecided) return undefined;
    const spaces = readableSpaces(then).filter((space) => isComparable(space) && this.selection.includes(space));
    const known = new Map(member.spaces.map((space) => [space.id, space]));
    const changed = spaces.filter(({ id }) => mayBeMore || spaceIds.has(id) || !known.get(id)?.digest);
    const subjects = changed.map((space) => ({
      space,
      excludedIndexes: space.indexes.map(({ id }) => id),
      recodings: [],
    }));
    const found = await examine(then, subjects, {
      ruleSets: [then.source],
      listing: NO_LISTING,
      includes: () => false,
    });
    if (found.damage.some(losesRows)) return undefined;
    return spaces.map((space) => {
      const { id, name } = space;
      if (!changed.includes(space)) return { id, name, rows: known.get(id)!.rows, digest: known.get(id)!.digest };
      const tally = found.spaces.get(id) ?? emptySpaceTally();
      return { id, name, rows: tally.rows, digest: digestOf(tally) };
    });
  }

  async #meet({ members, point }: Meeting, targets: string[]): Promise<void> {
    const [a, b] = members as [InstanceReport, InstanceReport];
    const isFork = !standsAt(a, point) && !standsAt(b, point);
    const inserts = [];
    for (const member of members.filter((own) => !standsAt(own, point))) {
      inserts.push(
        await this.#at(member, point, async (then) => {
          const spaces = await this.#digestsOf(member, then);
          if (spaces && !isAheadOf(point, then.vclock))
            member.earlier = [...(member.earlier ?? []), { vclock: replicated(then.vclock), spaces }];
          return isFork ? laterInserts(then, point, member.vclock!) : undefined;
        }),
      );
    }
    const conflict =
      inserts[0] && inserts[1] && conflictFinding([a, inserts[0]], [b, inserts[1]], targets, this.#maxRows);
    if (conflict && !conflict.member.findings.some(({ id }) => id === conflict.finding.id))
      conflict.member.findings.push(conflict.finding);
  }

  /** Gives the members an `earlier` view wherever they have gone past a peer. */
  async readAtSharedPoints(members: InstanceReport[], targets: string[]): Promise<void> {
    for (const meeting of pairsAmong(members)) await this.#meet(meeting, targets);
  }

  /** Adds the first keys that differ to a difference's finding. */
  async nameRows({ instance, others, vclock, space }: Difference, finding: Finding): Promise<void> {
    const other = others[0]!.instance;
    const zeros = Object.keys(replicated({ ...instance.vclock, ...other.vclock })).map((id) => [id, 0]);
    const point = { ...(Object.fromEntries(zeros) as Vclock), ...vclock };
    const rows = await this.#at(instance, point, (here) =>
      this.#at(other, point, (there) => differingRows(here, there, space.id, listingOf(this.options))),
    );
    Object.assign(finding, rows);
  }
}
