/** What only the gateway's own notes show. A capture has none. */
import { formatHostPort } from '../../runtime/address.js';
import { describeDecision } from '../summary.js';
import type { Trace } from '../trace.js';
import type { CallObservation } from './rule.js';

export function* findInNotes({ entries, origin }: Trace): Iterable<CallObservation> {
  for (const entry of entries) {
    if (entry.type !== 'note') continue;
    const { event } = entry;
    if (event.type === 'policy-decision' && event.watched) {
      yield {
        code: 'would-be-refused',
        side: origin,
        detail: `Watch mode: ${describeDecision(event)}.`,
        advice: 'Add a rule for it before enforcing the policy. `policy suggest` drafts one.',
      };
    }
    if (event.type !== 'drop' || event.plane !== 'floor' || event.side === undefined) continue;
    const { side, reason, source, expected } = event;
    if (reason === 'unexpected-source' && source) {
      const wanted = expected ? formatHostPort(expected.address, expected.port) : 'the address in its SDP';
      yield {
        code: 'unexpected-floor-source',
        side,
        detail: `Floor control came from ${formatHostPort(source.address, source.port)} and was dropped. It was expected from ${wanted}.`,
        advice:
          "Correct the address in the party's SDP, or add the address to the peer's sources and set behind-nat.",
      };
    } else if (/^srtcp-(auth|unknown-key)/.test(reason)) {
      yield {
        code: 'wrong-floor-key',
        side,
        detail: `Floor control was dropped, as it fails SRTCP's check (${reason}).`,
        advice: 'Check that both ends hold the same CSK or SPK, and that both protect floor control.',
      };
    }
  }
}
