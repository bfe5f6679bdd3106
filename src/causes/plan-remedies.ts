/** When a finding blocks a plan, what to do may depend on the plan's flags. These then stand in for its cause's remedy. */

const CORRECT = 'Correct these rows, or choose a type that holds them.';

export const PLAN_REMEDIES = {
  noLogsForReplicas:
    'The result has no logs, so a replica that lacks any of its writes cannot get them from it. That replica must catch up from another member, or rejoin.',
  rejoinAfterGoingBack:
    'Each replica must rejoin: stop them all and move their files away before the result starts, or they send the later writes back to it.',
  // Rows that do not fit the type that `alter` asks for.
  misfit: `${CORRECT} --convert re-encodes the values that have an equal in the new type.`,
  misfitAfterConvert: `${CORRECT} --cast also turns numbers into strings, times and booleans, and strings into numbers.`,
  misfitAfterCast: `${CORRECT} A cast takes only a value that would come back the same, which 007 would not.`,

  // Duplicates of which no row is chosen to stay.
  noKeepPolicy: 'Give --keep first or --keep last, or decide each group: --write-choices FILE, then --keep FILE.',
  identicalRows: 'Its rows are byte for byte the same, so none can be named to stay. Restore the space from a replica.',
  noChoice: 'The choices file does not say which row stays.',
  staleChoice: 'Its rows have changed since the choices file was written; write it again.',
  contraryChoices: (otherFinding: string): string =>
    `The row chosen here is removed by the choice for ${otherFinding}; make the two agree.`,

  removedParent:
    'Keep the duplicate that has children (--keep with a choices file), or first point these rows at the one that stays.',
  faultInSystemSpace: 'The schema itself is at fault. Correct it on a running server.',
  noCommonForm: (olderTargets: string, newerTargets: string, byHand: string): string =>
    `No one form of it suits both ${olderTargets} and ${newerTargets}. Repair for one target, or: ${byHand}`,
};
