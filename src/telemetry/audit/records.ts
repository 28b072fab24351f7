/** What the audit log says of each event. docs/reference/policy.md describes the format. */
import { hash } from 'node:crypto';
import type { GatewayEvent, PolicyDecision } from '../events.js';
import { redactText } from '../redact.js';

export const AUDIT_VERSION = 1;

/** Far above any real identity, and small enough that no record can crowd out others. */
const LONGEST_TEXT = 256;
const LONGEST_LIST = 32;

export const verdictWord = (allowed: boolean): 'allow' | 'deny' => (allowed ? 'allow' : 'deny');

export interface AuditRecord {
  readonly line: string;
  /** Who was refused, if it records a refusal. */
  readonly refused?: string;
}

/** The digest tells apart texts that begin alike. */
function shortened(text: string): string {
  if (text.length <= LONGEST_TEXT) return text;
  const start = text.slice(0, LONGEST_TEXT / 2).replace(/[\ud800-\udbff]$/, '');
  return `${start}... (${text.length} characters, SHA-256 ${hash('sha256', text).slice(0, 16)})`;
}

/** Every text and list in `fields` is bounded here, whoever wrote it. */
export function recordLine(at: number, type: string, fields: object): string {
  const record = { version: AUDIT_VERSION, time: new Date(at).toISOString(), type, ...fields };
  if (!hasLongPart(fields)) return `${JSON.stringify(record)}\n`;
  return `${JSON.stringify({ ...record, clipped: true }, (_, value: unknown) => {
    if (typeof value === 'string') return shortened(value);
    return Array.isArray(value) ? (value.slice(0, LONGEST_LIST) as unknown) : value;
  })}\n`;
}

function hasLongPart(value: unknown): boolean {
  if (typeof value === 'string') return value.length > LONGEST_TEXT;
  if (typeof value !== 'object' || value === null) return false;
  return (Array.isArray(value) && value.length > LONGEST_LIST) || Object.values(value).some(hasLongPart);
}

function decisionFields(decision: PolicyDecision): object {
  const { callType, shadow, other, group, alias, cause } = decision;
  return {
    user: redactText(decision.user),
    action: decision.action,
    other: other && redactText(other),
    group: group && redactText(group),
    peer: decision.peer,
    user_peer: decision.userPeer,
    direction: decision.direction,
    alias: alias && redactText(alias),
    holds_alias: decision.heldAliases,
    call: callType && { type: callType.session, urgency: callType.urgency, broadcast: callType.broadcast },
    affiliated: decision.affiliated,
    verdict: verdictWord(decision.allowed),
    watched: decision.watched,
    basis: decision.basis,
    limit: decision.limit,
    cause: cause && redactText(cause),
    rules: decision.rules,
    revision: decision.revision,
    shadow: shadow && {
      verdict: verdictWord(shadow.allowed),
      rules: shadow.rules,
      revision: shadow.revision,
    },
    trace_id: decision.traceId,
  };
}

/** Gives `undefined` for an event that is not audited. */
export function recordOf(event: GatewayEvent, at: number): AuditRecord | undefined {
  switch (event.type) {
    case 'policy-decision':
      return {
        line: recordLine(event.startedAt, 'decision', decisionFields(event)),
        refused: event.allowed ? undefined : shortened(event.user),
      };
    case 'policy-loaded': {
      const type = event.faults.length === 0 ? 'policy-loaded' : 'policy-refused';
      return { line: recordLine(at, type, { revision: event.revision }) };
    }
    case 'admin-action': {
      const { action, target, outcome, author, subject, role, via, address } = event;
      const what = { action, target: target && redactText(target), outcome };
      return {
        line: recordLine(at, 'admin', { ...what, author, subject, role, via, address }),
        refused: outcome === 'done' ? undefined : shortened(author),
      };
    }
    default:
      return undefined;
  }
}
