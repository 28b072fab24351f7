/** The kinds of failure that end an activity, each with what to do about it. docs/reference/findings.md lists them. */
export const FAILURES = {
  'no-answer':
    'Check that it is running, that its address is right, and that no firewall drops SIP either way.',
  'not-picked-up': 'Its SIP stack took the request. Look in its own log for why no final response followed.',
  rejected: 'The refusal is its own: look in its log, and at its data on this user and group.',
  'connect-unacknowledged':
    'Check that UDP reaches the floor control port in its SDP. Behind NAT it must send from that port first.',
  'connect-refused': 'The client was busy, or declined the call.',
  'codec-mismatch':
    'Speech is never transcoded. Give both ends a codec in common, with the same payload type.',
  'unusable-answer': 'Open its answer in the ladder: the SDP or the XML is missing or cannot be read.',
  'dialog-lost': 'It restarted, lost coverage, or its NAT binding ran out.',
  'not-allowed': 'Ask Explain which rule applies, and change the policy if this should be allowed.',
  'unknown-source':
    "A 403 with no Warning is the answer to a stranger. Add the address to a peer's `sources`.",
  'not-authorised':
    "Check that the user has logged on, and the token's issuer, audience and expiry or the password.",
  'wrong-key': 'Check that both ends hold the same key under the same key ID.',
  'unknown-target': "Check the identity that was called, and each peer's `serves`.",
  'user-unavailable': 'The user has no device logged on that can take it, or is at a limit.',
  'bad-request': 'Open the request in the ladder. A dialect may make up for the fault.',
  overloaded: 'Check the limits, the media ports and the store, and whether the node is draining.',
  'gateway-fault': "Look in the gateway's log at this time.",
} as const;

export type FailureCode = keyof typeof FAILURES;

/** The warnings of TS 24.379 4.4 that say more than their status does. */
const BY_WARNING: ReadonlyMap<number, FailureCode> = new Map([
  [101, 'not-authorised'],
  [141, 'not-authorised'],
  [136, 'wrong-key'],
  [139, 'wrong-key'],
  [140, 'wrong-key'],
  [142, 'unknown-target'],
  [145, 'unknown-target'],
]);

const BY_STATUS: ReadonlyMap<number, FailureCode> = new Map([
  [401, 'not-authorised'],
  [403, 'not-allowed'],
  [404, 'unknown-target'],
  [407, 'not-authorised'],
  [480, 'user-unavailable'],
  [486, 'user-unavailable'],
  [488, 'codec-mismatch'],
  [503, 'overloaded'],
]);

/** What a refusal by the middle party means. */
export function codeOfRefusal(status: number, warning: number | undefined): FailureCode {
  return (
    BY_WARNING.get(warning ?? 0) ?? BY_STATUS.get(status) ?? (status < 500 ? 'bad-request' : 'gateway-fault')
  );
}

/** What a refusal by either end means. */
export function codeOfRejection(status: number, warning: number | undefined): FailureCode {
  const code = codeOfRefusal(status, warning);
  return code === 'wrong-key' || code === 'codec-mismatch' ? code : 'rejected';
}
