/** The trace of one activity in a capture. What the gateway would have announced is inferred from the messages. */
import { describeField, fieldValue, type DecodedMessage } from '../../floor-relay/codec/index.js';
import type { CallType, Side } from '../../mcptt/call.js';
import { parseWarnings } from '../../mcptt/warnings.js';
import type { SipResponse } from '../../sip/message.js';
import { infoOf, methodOf, succeeded, type SipContent } from '../sip-reading.js';
import type { Facts, Leg, Packet, Trace, TraceKind } from '../trace.js';
import { callTypeAfter, type Opening } from './opening.js';

function senderOf({ side, direction }: Packet): string {
  if (direction === 'out') return 'the participating function';
  return side === 'client' ? 'the client' : 'the controlling function';
}

export class CapturedTrace implements Trace {
  readonly source = 'capture';
  readonly id: string;
  readonly kind: TraceKind;
  readonly procedure: string;
  readonly origin: Side;
  readonly startedAt: number;
  readonly legs: Leg[] = [];
  readonly entries: Packet[] = [];
  callTypes: { at: number; callType: CallType }[] = [];
  facts: Facts = {};
  establishedAt: number | undefined;
  endedAt: number | undefined;
  ending: Trace['ending'];
  watchedUntil = 0;
  /** A change of type that a re-INVITE has asked for. */
  #proposed: { at: number; callType: CallType } | undefined;

  constructor(start: Pick<Trace, 'id' | 'kind' | 'procedure' | 'origin' | 'startedAt'>) {
    this.id = start.id;
    this.kind = start.kind;
    this.procedure = start.procedure;
    this.origin = start.origin;
    this.startedAt = start.startedAt;
  }

  /** An MCPTT ID, which may come only on the second leg, replaces a SIP identity. */
  learn({ user, sipUser, other, group, displayName }: Partial<Opening>): void {
    const known = this.facts;
    this.facts = {
      ...known,
      user: user ?? known.user ?? sipUser,
      other: known.other ?? other,
      group: known.group ?? group,
      displayName: this.entries.length === 0 ? displayName : known.displayName,
    };
  }

  addLeg(leg: Leg): void {
    if (!this.legs.some(({ callId }) => callId === leg.callId)) this.legs.push(leg);
  }

  addSip(packet: Packet, content: SipContent): void {
    this.entries.push(packet);
    const { message, envelope } = content;
    if (!message || !envelope) return;
    if (this.kind === 'call') this.#followCallType(packet.at, content);
    if (methodOf(content) === 'BYE' || content.refer?.leaves) {
      this.end(packet.at, { outcome: 'completed', cause: `${senderOf(packet)} ended it` });
    }
    const opens = this.kind === 'request' || envelope.method === 'INVITE' || envelope.method === 'REFER';
    if (message.kind === 'request' || message.status < 200 || !opens || this.establishedAt !== undefined)
      return;
    if (!succeeded(content)) {
      this.#fail(packet, message);
      return;
    }
    // The request was tried again, with credentials or at another address.
    if (this.ending?.status !== undefined && envelope.method !== 'REFER')
      this.endedAt = this.ending = undefined;
    if (packet.side !== this.legs[0]?.side || envelope.method === 'REFER') return;
    if (this.kind === 'request')
      this.end(packet.at, { outcome: 'completed', cause: `${senderOf(packet)} accepted it` });
    else if (this.procedure !== 'refer-call') this.establishedAt = packet.at;
  }

  addFloor(packet: Packet, message: DecodedMessage | undefined): void {
    this.entries.push(packet);
    const code = message?.fields.find((field) => field.name === 'reasonCode');
    if (message?.type === 'Disconnect') {
      const outcome = this.establishedAt === undefined ? 'failed' : 'completed';
      this.end(packet.at, { outcome, cause: `${senderOf(packet)} sent Disconnect` });
    } else if (message && code && this.kind === 'call' && this.endedAt === undefined) {
      const cause = `the client answered Connect with ${describeField(code, message.type).text}`;
      if (fieldValue(message, 'reasonCode') === 0) this.establishedAt ??= packet.at;
      else this.end(packet.at, { outcome: 'rejected', cause });
    }
  }

  /** The first end is the cause of the others. */
  end(at: number, ending: Trace['ending']): void {
    this.endedAt ??= at;
    this.ending ??= ending;
  }

  #fail(packet: Packet, { status, reason, headers }: SipResponse): void {
    const [warning] = parseWarnings(headers);
    const outcome = status === 487 ? 'abandoned' : packet.direction === 'out' ? 'refused' : 'rejected';
    const cause = `${status} ${reason} from ${senderOf(packet)}${warning ? `: ${warning.text}` : ''}`;
    this.end(packet.at, { outcome, cause, status, warning: warning?.code });
  }

  #followCallType(at: number, content: SipContent): void {
    const method = content.envelope?.method;
    const isFinal = content.message?.kind === 'response' && content.message.status >= 200;
    if (method === 'INVITE' && isFinal) {
      if (this.#proposed && succeeded(content)) this.#setCallType(this.#proposed);
      this.#proposed = undefined;
    }
    if (!infoOf(content) || (isFinal && !succeeded(content))) return;
    const before = this.facts.callType;
    const callType = callTypeAfter(before, content);
    if (!callType) this.callTypes = [];
    else if (before && methodOf(content) === 'INVITE' && content.envelope?.toTag)
      this.#proposed = { at, callType };
    else this.#setCallType({ at, callType });
  }

  #setCallType(change: { at: number; callType: CallType }): void {
    const before = this.facts.callType;
    if (before?.urgency === change.callType.urgency && before.broadcast === change.callType.broadcast) return;
    this.callTypes.push(change);
    this.facts = { ...this.facts, callType: change.callType };
  }
}
