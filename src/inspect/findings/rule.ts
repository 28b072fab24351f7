import type { Side } from '../../mcptt/call.js';
import type { Reading } from '../readings.js';
import type { Trace } from '../trace.js';

/** Every code, and the clause that it rests on. docs/reference/findings.md lists them. */
export const CLAUSES = {
  'malformed-message': 'RFC 3261 7, RFC 5621 3',
  'missing-feature-tag': 'TS 24.379 10.1.1.2.1.1, 6.3.3.1.2',
  'malformed-feature-tag': 'RFC 3840 9, TS 24.229 7.2A.8',
  'missing-isfocus': 'TS 24.379 6.3.3.1.2, 6.3.3.2.3.2',
  'missing-info': 'TS 24.379 10.1.1.2.1.1',
  'missing-resource-priority': 'TS 24.379 6.2.8.1.2, 6.2.8.1.12',
  'answer-mode-spelling': 'RFC 5373 2',
  'short-expires': 'TS 24.379 9.2.1.2, 9.2.1.3',
  'missing-namespace': 'TS 24.379 F.1.2, 9.3.1.2',
  'unwrapped-value': 'TS 24.379 F.1.2',
  'element-order': 'TS 24.379 F.1.2',
  'misspelt-fmtp': 'TS 24.380 12.1.2',
  'floor-transport-spelling': 'TS 24.380 12.1.2',
  'priority-out-of-range': 'TS 24.380 12.1.2',
  'answer-omits-stream': 'RFC 3264 6',
  'answer-exceeds-offer': 'TS 24.380 14.3.1, 14.3.3',
  'request-unanswered': 'RFC 3261 8.2.6',
  'missing-sip-ack': 'RFC 3261 13.2.2.4',
  'malformed-floor-packet': 'TS 24.380 8.1',
  'old-field-ids': 'TS 24.380 8.2.3.1',
  'bare-ssrc': 'TS 24.380 8.2.3.16',
  'short-ssrc': 'TS 24.380 8.2.3.16',
  'malformed-floor-field': 'TS 24.380 8.2.3, 8.3.3',
  'missing-floor-field': 'TS 24.380 8.2',
  'wrong-direction': 'TS 24.380 8.2.2',
  'wrong-floor-indicator': 'TS 24.380 8.2.3.15',
  'conflicting-floor-indicator': 'TS 24.380 8.2.3.15',
  'stray-floor-ack': 'TS 24.380 8.2.13',
  'missing-floor-ack': 'TS 24.380 8.2.2, 8.2.13',
  'grant-never-came': 'TS 24.380 6.3.4, 6.3.5',
  'connect-unacknowledged': 'TS 24.380 9.2.2',
  'disconnect-unacknowledged': 'TS 24.380 9.2.2',
  'no-speech': 'TS 24.380 6.2.4.5',
  'unexpected-speech-source': 'RFC 4961 4, RFC 7362 5',
  'one-way-speech': 'RFC 4961 4, RFC 6263 3',
  'heavy-loss': 'RFC 3550 6.4.1',
  'payload-type-not-agreed': 'RFC 3264 5.1, 6.1',
  'unexpected-floor-source': 'RFC 4961 4, RFC 7362 5',
  'wrong-floor-key': 'RFC 3711 3.4',
  'would-be-refused': 'TS 24.379 6.8',
} as const;

export type Code = keyof typeof CLAUSES;

/** Those that a user would notice. Where several are found, the first here says most about the cause. */
export const HARMFUL: readonly Code[] = [
  'unexpected-speech-source',
  'no-speech',
  'one-way-speech',
  'payload-type-not-agreed',
  'wrong-floor-key',
  'unexpected-floor-source',
  'request-unanswered',
  'connect-unacknowledged',
  'grant-never-came',
  'heavy-loss',
  'missing-sip-ack',
];

export interface Observation {
  readonly code: Code;
  /** A sentence. */
  readonly detail: string;
  /** The entry for the peer's dialect, as YAML, where one would help. */
  readonly remedy?: string;
  /** What to check or change, as a sentence. */
  readonly advice?: string;
}

/** What no single message shows. It is about the party on `side`, or about the middle as it faces that side. */
export interface CallObservation extends Observation {
  readonly side: Side;
  readonly blamesMiddle?: boolean;
  /** The key of the message to mark, if one fits. */
  readonly rung?: string;
}

/** Judges one message, and so its sender. */
export type Rule<R extends Reading> = (reading: R, trace: Trace) => Iterable<Observation>;
