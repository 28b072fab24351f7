/** Verdicts and explanations as text for a terminal. */
import { verdictWord } from '../../telemetry/audit/records.js';
import type { Explanation, RuleOutcome } from '../evaluator.js';
import { limitsAsWritten } from '../limits.js';
import type { Question, Verdict } from '../question.js';

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export function describeQuestion({
  user,
  action,
  other,
  group,
  peer,
  userPeer,
  direction,
  alias,
  heldAliases,
  callType,
  affiliated,
}: Question): string {
  const call = callType && [
    callType.urgency !== 'normal' && callType.urgency,
    callType.broadcast && 'broadcast',
    callType.session,
  ];
  const parts = [
    `${user} ${action}`,
    group && `group ${group}`,
    other && `other ${other}`,
    direction,
    alias && `alias ${alias}`,
    heldAliases?.length && `holding ${heldAliases.join(' and ')}`,
    peer && `peer ${peer}`,
    userPeer && `user's peer ${userPeer}`,
    call && `${call.filter(Boolean).join(' ')} call`,
    affiliated !== undefined && (affiliated ? 'affiliated' : 'not affiliated'),
  ];
  return parts.filter(Boolean).join(', ');
}

export function describeVerdict({ allowed, basis, rules }: Verdict): string {
  if (basis === 'rule') return `${verdictWord(allowed)}, by ${rules.join(', ')}`;
  return allowed ? 'allow, by the emergency override' : 'deny, because no rule allows it';
}

export function describeLimits(
  limits: Readonly<Record<string, number | boolean | readonly string[] | undefined>>,
): string {
  const set = Object.entries(limits).filter(([, value]) => value !== false && value !== undefined);
  return (
    set
      .map(([key, value]) => (value === true ? key : `${key} ${[value].flat().toSorted().join(' ')}`))
      .sort()
      .join(', ') || 'none'
  );
}

function ruleLines({ name, effect, shadow, matched, failed }: RuleOutcome): string[] {
  return [
    `${matched ? 'matches ' : 'no match'}  ${name} (${shadow ? 'shadow ' : ''}${effect})`,
    ...failed.map(
      ({ condition, expected, found }) => `            ${condition}: expected ${expected}; found ${found}`,
    ),
  ];
}

/** The rules that match come first, then those that came closest. */
export function explanationLines({ question, verdict, rules }: Explanation): string[] {
  const { allowed, limits, shadow, revision } = verdict;
  return [
    `Question: ${describeQuestion(question)}, at ${new Date(question.at).toISOString()}`,
    `Verdict:  ${describeVerdict(verdict)}`,
    ...(allowed ? [`Limits:   ${describeLimits(limitsAsWritten(limits))}`] : []),
    ...(shadow ? [`Shadow:   ${verdictWord(shadow.allowed)}, by ${shadow.rules.join(', ')}`] : []),
    `Revision: ${revision}`,
    '',
    ...rules.toSorted((a, b) => a.failed.length - b.failed.length).flatMap(ruleLines),
  ];
}
