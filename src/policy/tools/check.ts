import { FileFaults, formatFault } from '../../config/faults.js';
import { parsePolicy } from '../document.js';
import { readPolicyFiles } from '../files.js';
import { lint } from '../lint.js';
import { FURTHER_ACTIONS } from '../question.js';
import type { Rule } from '../schema.js';
import { describeInstant } from '../time-window.js';
import { mistypedIds } from './known-ids.js';
import { counted } from './words.js';

export interface CheckOptions {
  readonly now: number;
  readonly peers?: readonly string[];
}

/** Where an allow covers less, or more, than its reader may think. */
function scopeNote({ effect, actions, direction }: Rule): string | undefined {
  if (effect === 'deny') return undefined;
  if (!actions) {
    return `an allow with no actions covers the basic actions only; it does not allow ${FURTHER_ACTIONS.join(', ')}`;
  }
  return actions.includes('ambient-listening') && direction === undefined
    ? 'with no direction, the rule lets its users both start ambient listening and be the target of it'
    : undefined;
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
  for (const rule of document.rules) {
    const message = scopeNote(rule);
    if (message) notes.push(`note: ${formatFault(faultInRule(rule.name, ['name'], message))}`);
  }
  const { users, groups, rules, revision } = document;
  const sizes = [
    counted(users.length, 'user'),
    counted(groups.length, 'group'),
    counted(rules.length, 'rule'),
  ];
  const doubts = mistypedIds(document).map(
    ({ rule, path: within, message }) => `warning: ${formatFault(faultInRule(rule, within, message))}`,
  );
  return [...doubts, ...notes, `ok: ${sizes.join(', ')}; revision ${revision}`];
}
