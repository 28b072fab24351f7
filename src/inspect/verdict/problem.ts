/** The worst thing that went wrong in an activity: the one line that a list of calls shows. */
import type { Departure } from '../findings/examine.js';
import { HARMFUL } from '../findings/rule.js';
import { nameOf, type Place } from '../parties.js';
import type { Trace } from '../trace.js';
import { FAILURES } from './failures.js';
import type { Verdict } from './verdict.js';

export interface Problem {
  /** Where to look. */
  readonly side: Place;
  /** The peer's name, or in a capture its address. */
  readonly party: string;
  /** A kind of failure, or a finding's code. */
  readonly code: string;
  readonly text: string;
  readonly advice?: string;
}

export function problemOf(
  trace: Trace,
  verdict: Verdict | undefined,
  findings: readonly Departure[],
): Problem | undefined {
  if (verdict?.failure) {
    const { code, place } = verdict.failure;
    return { side: place, party: nameOf(trace, place), code, text: verdict.cause, advice: FAILURES[code] };
  }
  const [worst] = HARMFUL.flatMap((code) => findings.filter((finding) => finding.code === code));
  return (
    worst && {
      side: worst.blames,
      party: worst.peer,
      code: worst.code,
      text: worst.detail,
      advice: worst.advice,
    }
  );
}
