/** The trace of one activity in a capture. What the gateway would have announced is inferred from the messages. */
import { fieldValue, type DecodedMessage } from '../../floor-relay/codec/index.js';
import type { CallType, Side } from '../../mcptt/call.js';
import type { Endpoint } from '../../runtime/address.js';
import { infoOf, methodOf, succeeded, type SipContent } from '../sip-reading.js';
import type { Burst, Facts, Leg, Packet, Speech, Trace, TraceKind } from '../trace.js';
import { WireFacts } from '../wire-facts.js';
import { callTypeAfter, type Opening } from './opening.js';

/** Each place at which a dialog's SDP has said that speech is received: by the middle, and by the party. */
export interface SpeechEnds extends Record<'local' | 'remote', { at: number; end: Endpoint }[]> {
  readonly clockRates: Record<number, number>;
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
  readonly wire: WireFacts;
  readonly speechEnds: Partial<Record<Side, SpeechEnds>> = {};
  callTypes: { at: number; callType: CallType }[] = [];
  facts: Facts = {};
  establishedAt: number | undefined;
  endedAt: number | undefined;
  /** Only for an end that none of its own messages shows. */
  ending: Trace['ending'];
  speech: Speech | undefined;
  bursts: Burst[] = [];
  burstsSince: number | undefined;
  watchedUntil = 0;
  /** A change of type that a re-INVITE has asked for. */
  #proposed: { at: number; callType: CallType } | undefined;
  /** It ended with a failure response, which a second try may yet undo. */
  #mayBeRetried = false;
  /** Over a pre-established session, a call is up only once the client has accepted Connect. */
  #connect: 'sent' | 'accepted' | undefined;

  constructor(start: Pick<Trace, 'id' | 'kind' | 'procedure' | 'origin' | 'startedAt'>) {
    this.id = start.id;
    this.kind = start.kind;
    this.procedure = start.procedure;
    this.origin = start.origin;
    this.startedAt = start.startedAt;
    this.wire = new WireFacts(start.kind);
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
    this.#add(packet);
    const { message, envelope } = content;
    if (!message || !envelope) return;
    if (this.kind === 'call') this.#followCallType(packet.at, content);
    if (methodOf(content) === 'BYE' || content.refer?.leaves) this.endedAt ??= packet.at;
    const opens = this.kind === 'request' || envelope.method === 'INVITE' || envelope.method === 'REFER';
    if (message.kind === 'request' || message.status < 200 || !opens || this.establishedAt !== undefined)
      return;
    if (!succeeded(content)) {
      this.#mayBeRetried ||= this.endedAt === undefined;
      this.endedAt ??= packet.at;
      return;
    }
    // The request was tried again, with credentials or at another address.
    if (this.#mayBeRetried && envelope.method !== 'REFER')
      [this.endedAt, this.#mayBeRetried] = [undefined, false];
    if (packet.side !== this.legs[0]?.side || envelope.method === 'REFER') return;
    if (this.kind === 'request') this.endedAt ??= packet.at;
    else if (this.procedure !== 'refer-call' && this.#connect !== 'sent') this.establishedAt = packet.at;
  }

  addFloor(packet: Packet, message: DecodedMessage | undefined): void {
    this.#add(packet);
    const code = message && fieldValue(message, 'reasonCode');
    if (message?.type === 'Disconnect') this.endedAt ??= packet.at;
    if (this.kind !== 'call' || this.endedAt !== undefined || this.#connect === 'accepted') return;
    if (message?.type === 'Connect' && message.ackRequired)
      [this.#connect, this.establishedAt] = ['sent', undefined];
    else if (code === 0) [this.#connect, this.establishedAt] = ['accepted', this.establishedAt ?? packet.at];
    else if (code !== undefined) this.endedAt = packet.at;
  }

  /** A call ends with the session that carries it. */
  endWithSession(at: number): void {
    if (this.endedAt !== undefined) return;
    this.endedAt = at;
    const outcome = this.establishedAt === undefined ? 'abandoned' : 'completed';
    this.ending = { outcome, cause: 'its pre-established session ended' };
  }

  #add(packet: Packet): void {
    this.entries.push(packet);
    this.wire.note(packet);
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
