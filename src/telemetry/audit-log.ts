/** A record of every policy decision, in JSON Lines. docs/reference/policy.md describes the format. */
import type { AuditConfig } from '../config/sections/telemetry.js';
import type { Clock } from '../runtime/clock.js';
import { describeError } from '../runtime/errors.js';
import type { Emit, PolicyDecision, Sink } from './events.js';
import { LineQueue } from './line-queue.js';
import { redactText } from './redact.js';
import { RotatingFile } from './rotating-file.js';

export const AUDIT_VERSION = 1;

/** About 40,000 decisions. */
const MOST_WAITING_CHARACTERS = 16_000_000;

export interface AuditLog {
  readonly sink: Sink;
  close(): Promise<void>;
}

export interface AuditOptions {
  readonly path: string;
  readonly config: AuditConfig;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly onLost: () => void;
}

export const verdictWord = (allowed: boolean): 'allow' | 'deny' => (allowed ? 'allow' : 'deny');

function decisionLine(decision: PolicyDecision): string {
  const { callType, shadow, other, group } = decision;
  return `${JSON.stringify({
    version: AUDIT_VERSION,
    time: new Date(decision.startedAt).toISOString(),
    type: 'decision',
    user: decision.user,
    action: decision.action,
    other: other && redactText(other),
    group: group && redactText(group),
    peer: decision.peer,
    user_peer: decision.userPeer,
    direction: decision.direction,
    alias: decision.alias && redactText(decision.alias),
    holds_alias: decision.heldAliases,
    call: callType && { type: callType.session, urgency: callType.urgency, broadcast: callType.broadcast },
    affiliated: decision.affiliated,
    verdict: verdictWord(decision.allowed),
    watched: decision.watched,
    basis: decision.basis,
    limit: decision.limit,
    rules: decision.rules,
    revision: decision.revision,
    shadow: shadow && {
      verdict: verdictWord(shadow.allowed),
      rules: shadow.rules,
      revision: shadow.revision,
    },
    trace_id: decision.traceId,
  })}\n`;
}

function recordLine(at: number, type: string, fields: object): string {
  return `${JSON.stringify({ version: AUDIT_VERSION, time: new Date(at).toISOString(), type, ...fields })}\n`;
}

/** Throws what the file system does if the file cannot be written. */
export async function openAuditLog({ path, config, clock, emit, onLost }: AuditOptions): Promise<AuditLog> {
  const file = new RotatingFile(path, config['max-size'], config.keep);
  await file.prepare();
  let failing = false;
  const queue = new LineQueue({
    mostCharacters: MOST_WAITING_CHARACTERS,
    gapLine: (lost) => recordLine(clock.now(), 'gap', { lost }),
    write: async (lines) => {
      await file.append(lines.join(''));
      if (failing) emit({ type: 'notice', level: 'info', message: 'the audit log is being written again' });
      failing = false;
    },
    onError: (error) => {
      if (failing) return;
      failing = true;
      const message = `the audit log cannot be written, so its records wait in memory: ${describeError(error)}`;
      emit({ type: 'notice', level: 'error', message });
    },
  });
  const push = (line: string): void => {
    if (!queue.push(line)) onLost();
  };
  return {
    sink: (event, at) => {
      if (event.type === 'policy-decision') push(decisionLine(event));
      else if (event.type === 'policy-loaded') {
        const type = event.faults.length === 0 ? 'policy-loaded' : 'policy-refused';
        push(recordLine(at, type, { revision: event.revision }));
      } else if (event.type === 'admin-action') {
        const { action, target, outcome, author, subject, role, via, address } = event;
        const what = { action, target: target && redactText(target), outcome };
        push(recordLine(at, 'admin', { ...what, author, subject, role, via, address }));
      }
    },
    close: () => queue.close(),
  };
}
