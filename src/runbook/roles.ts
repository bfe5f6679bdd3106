/** Who writes in a replica set, and who takes over. The operator's word comes first, then a configuration's, then the files'. */
import { basename } from 'node:path';
import type { InstanceReport, MemberReport } from '../audit/report-types.js';
import { usage } from '../errors.js';
import type { Version } from '../rules/version.js';
import { didYouMean } from '../suggest.js';

export interface Node {
  name: string;
  host: string;
  report: InstanceReport;
  member: MemberReport;
  release: Version;
  isStorage: boolean;
}

/** Instances, each by its name, path, directory name or uuid. */
export interface NamedRoles {
  primaries?: string[] | undefined;
  successors?: string[] | undefined;
}

export interface Roles {
  /** Undefined if its files are not in the input. */
  primary: Node | undefined;
  /** The others that take writes. */
  writers: Node[];
  successor: Node | undefined;
}

const namesOf = ({ name, report: { path, host, uuid } }: Node): string[] => [
  name,
  path,
  `${host}:${path}`,
  basename(path),
  uuid!,
];

export function nodesNamed(flag: string, names: string[], nodes: Node[]): Node[] {
  return names.map((typed) => {
    const name = typed.replace(/(?<=.)\/+$/, '');
    const exact = nodes.filter((node) => node.name === name);
    const [first, second] = exact.length > 0 ? exact : nodes.filter((node) => namesOf(node).includes(name));
    if (second) throw usage(`${flag} ${typed} could be ${first!.name} or ${second.name}; give one of those names`);
    if (first) return first;
    throw usage(`${flag} ${typed} is none of the instances.${didYouMean(name, nodes.flatMap(namesOf))}`);
  });
}

/** Those that a configuration makes writable, the leader first. None, where elections or a coordinator decide. */
function configuredWriters(nodes: Node[]): Node[] {
  const {
    leaders = [],
    isAllWritable,
    choosesLeader,
  } = nodes.find(({ member }) => member.cartridge)?.member.cartridge ?? {};
  const leader = choosesLeader ? undefined : nodes.find(({ report }) => report.uuid === leaders[0]);
  if (leader) return [leader, ...(isAllWritable ? nodes.filter((node) => node !== leader) : [])];
  return nodes.filter(({ member }) => member.configured?.takesWrites);
}

/** The logs show several writers where each has written, and written again, between the other's writes. */
function writersInFiles(nodes: Node[], primary: Node | undefined): Node[] {
  if (!primary || nodes.some(({ member }) => member.isPromoted)) return primary ? [primary] : [];
  const takesTurns = ({ member: { id } }: Node): boolean =>
    nodes.some(({ member }) => member.takingTurns?.includes(id!));
  return [primary, ...nodes.filter((node) => node !== primary && takesTurns(node) && takesTurns(primary))];
}

function canLead({ member: { id, configured, cartridge }, report }: Node): boolean {
  const isElectable = !cartridge?.leaders?.length || cartridge.leaders.includes(report.uuid!);
  return id !== null && configured?.isVoter !== true && isElectable;
}

/** A member that has written can surely lead. Of the others, only the name may tell a voter. */
function likeliestSuccessor(candidates: Node[], writers: Node[]): Node | undefined {
  const merit = (node: Node): number =>
    4 * Number(writers.includes(node)) +
    2 * Number((node.report.vclock![node.member.id!] ?? 0) > 0) +
    Number(!/arbiter|voter|witness|tiebreak/i.test(basename(node.name)));
  return candidates.filter(canLead).sort((a, b) => merit(b) - merit(a))[0];
}

/** `inFiles` is the primary that the files show. */
export function rolesIn(nodes: Node[], inFiles: Node | undefined, primaries: Node[], successors: Node[]): Roles {
  const [primary, ...writers] =
    [primaries.filter((node) => nodes.includes(node)), configuredWriters(nodes), writersInFiles(nodes, inFiles)]
      .map((list) => [...new Set(list)])
      .find(({ length }) => length > 0) ?? [];
  const [named, another] = new Set(successors.filter((node) => nodes.includes(node)));
  if (another) throw usage(`--successor names ${named!.name} and ${another.name}, which are of one replica set`);
  if (named && named === primary)
    throw usage(`--successor ${named.name} is the primary of its set; if it is not, name that with --primary`);
  if (named && !canLead(named))
    throw usage(`--successor ${named.name} cannot lead: it is a voter, anonymous or not electable`);
  const others = nodes.filter((node) => node !== primary);
  return { primary, writers, successor: primary && (named ?? likeliestSuccessor(others, writers)) };
}
