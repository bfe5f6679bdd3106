/** Invariant: the framework that runs an instance runs on the target. Cartridge does not run on 3.x. */
import { ruleSet } from '../../rules/rule-sets.js';
import { hasTrait, parseVersion } from '../../rules/version.js';
import { afterSentence, generalFinding } from '../findings.js';
import type { InstanceReport } from '../report-types.js';

/** An instance that a config.yaml names is on its way out of Cartridge, and has no `cartridge`. */
export function losesCartridge({ member }: InstanceReport, releaseNumber: string): boolean {
  const release = parseVersion(releaseNumber);
  return member?.cartridge !== undefined && release !== undefined && hasTrait(release, 'namedInstances');
}

/** Only for targets that the operator has named: the default one must not fail a scheduled check of Cartridge. */
export function checkCartridge(instance: InstanceReport, namedTargets: string[]): void {
  const isThree = (name: string): boolean => {
    const { release } = ruleSet(name);
    return release !== undefined && hasTrait(release, 'namedInstances');
  };
  const rules = instance.member?.cartridge ? namedTargets.filter(isThree) : [];
  if (rules.length > 0)
    instance.findings.push(
      generalFinding('runs-cartridge', '', { ...afterSentence('runs-cartridge'), rules, blocksStartup: rules }),
    );
}
