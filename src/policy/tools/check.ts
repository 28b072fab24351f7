import { FileFaults, formatFault } from '../../config/faults.js';
import { parsePolicy } from '../document.js';
import { readPolicyFiles } from '../files.js';
import { lint } from '../lint.js';
import { describeInstant } from '../time-window.js';
import { counted } from './words.js';

export interface CheckOptions {
  readonly now: number;
  readonly peers?: readonly string[];
}

/** Gives the lines to print. Throws FileFaults, also for slips that the gateway would only warn of. */
export async function checkPolicy(path: string, { now, peers }: CheckOptions): Promise<string[]> {
  const { document, faultInRule } = parsePolicy(await readPolicyFiles(path));
  const faults = lint(document, peers).map((warning) =>
    faultInRule(warning.rule, warning.path, warning.message),
  );
  if (faults.length > 0)
    throw new FileFaults(faults.sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line));

  // An agreement that lapses is working as intended, so it must not one day fail a check that used to pass.
  const notes = document.rules.flatMap(({ name, time }) => {
    if (time?.until === undefined || time.until > now) return [];
    const message = `the rule lapsed on ${describeInstant(time.until, time.zone)} and will never match again`;
    return `note: ${formatFault(faultInRule(name, ['time', 'until'], message))}`;
  });
  const { users, groups, rules, revision } = document;
  const sizes = [
    counted(users.length, 'user'),
    counted(groups.length, 'group'),
    counted(rules.length, 'rule'),
  ];
  return [...notes, `ok: ${sizes.join(', ')}; revision ${revision}`];
}
