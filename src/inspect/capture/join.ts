/**
 * Sorts a capture's messages into activities. SIP goes by Call-ID and floor control by the addresses in SDP. Nothing on
 * the wire ties a call's two legs together, so they are matched by their identities, addresses and times.
 */
import { fieldValue, type DecodedMessage } from '../../floor-relay/codec/index.js';
import type { Side } from '../../mcptt/call.js';
import { comesFromServer } from '../findings/floor-rules.js';
import { isBetweenServers } from '../parties.js';
import { readFloor } from '../readings.js';
import { infoOf, methodOf, readSip, sdpOf, succeeded, type SipContent } from '../sip-reading.js';
import { bytesOf, type Leg, type Packet, type Trace, type TraceKind } from '../trace.js';
import { CapturedTrace, type SpeechEnds } from './captured-trace.js';
import type { Captured } from './messages.js';
import { identity, likeness, openingOf, type Opening } from './opening.js';
import { place } from './rtp-flows.js';

interface Dialog {
  readonly trace: CapturedTrace;
  readonly leg: Leg;
  readonly first: Captured;
  /** The direction of the first request, and the From tags of its sender. */
  readonly opened: Packet['direction'];
  readonly tags: Set<string>;
  readonly speechEnds: SpeechEnds;
  floorEnds?: Partial<Record<Packet['direction'], string>>;
  /** For a REFER, the session that it names. */
  readonly session?: Dialog;
  /** For a session: the call that it carries or last carried, and those of its transactions that belong to calls. */
  call?: CapturedTrace;
  transactions?: Map<string, CapturedTrace>;
}

interface Lone {
  readonly trace: CapturedTrace;
  readonly opening: Opening;
  readonly first: Captured;
}

/** How long after a request its second leg may begin: with matching identities, and with only the host to go by. */
const JOIN_MS = 5000;
const BLIND_JOIN_MS = 250;
const MOST_LONE = 500;

const noSpeechEnds = (): SpeechEnds => ({ local: [], remote: [], clockRates: {} });
const reverse = (direction: Packet['direction']): Packet['direction'] => (direction === 'in' ? 'out' : 'in');

function toPacket({ from, to, ...rest }: Captured, side: Side, direction: Packet['direction']): Packet {
  const [remote, local] = direction === 'in' ? [from, to] : [to, from];
  return { type: 'packet', ...rest, side, direction, local, remote };
}

function nameOf(content: SipContent, opening: Opening): { kind: TraceKind; procedure: string } {
  const method = methodOf(content);
  if (method === undefined || content.envelope?.toTag) {
    const inCall = ['INVITE', 'ACK', 'BYE', 'UPDATE', 'INFO', 'PRACK'].includes(opening.method);
    return { kind: inCall ? 'call' : 'request', procedure: 'begun-before-the-capture' };
  }
  if (opening.isSession) return { kind: 'session', procedure: 'pre-established-session' };
  if (method === 'INVITE')
    return { kind: 'call', procedure: opening.terminating ? 'terminating-call' : 'on-demand-call' };
  if (method === 'REFER' && !content.refer?.leaves) return { kind: 'call', procedure: 'refer-call' };
  return { kind: 'request', procedure: method.toLowerCase() };
}

export class Joiner {
  readonly traces: CapturedTrace[] = [];
  /** Messages that belong to nothing: keep-alives, and SIP without a Call-ID. */
  skipped = 0;
  readonly #dialogs = new Map<string, Dialog>();
  /** By where floor control is received, and by both ends, which tells apart calls that share a port. */
  readonly #floors = new Map<string, { dialog: Dialog; toward: Packet['direction'] }>();
  readonly #passedOn: ReadonlySet<string>;
  #lone: Lone[] = [];

  /** `passedOn` has the Call-IDs of first legs that come from a participating server. */
  constructor(passedOn: ReadonlySet<string>) {
    this.#passedOn = passedOn;
  }

  /** Takes messages in order of time. */
  add(message: Captured): void {
    if (message.plane === 'sip') this.#addSip(message, readSip(bytesOf(message)));
    else this.#addFloor(message, readFloor(bytesOf(message))[0]?.message);
  }

  #start(start: Pick<Trace, 'kind' | 'procedure' | 'origin'>, startedAt: number): CapturedTrace {
    const trace = new CapturedTrace({ ...start, id: String(this.traces.length + 1), startedAt });
    this.traces.push(trace);
    return trace;
  }

  #addSip(message: Captured, content: SipContent): void {
    const { envelope } = content;
    const callId = content.message?.headers.get('call-id');
    if (callId === undefined || (envelope?.method === 'OPTIONS' && !this.#dialogs.has(callId))) {
      this.skipped++;
      return;
    }
    const dialog = this.#dialogs.get(callId) ?? this.#open(callId, message, content);
    const isRequest = methodOf(content) !== undefined;
    if (isRequest && envelope?.toTag === '') dialog.tags.add(envelope.fromTag);
    const byOpener = envelope
      ? dialog.tags.has(envelope.fromTag) === isRequest
      : place(message.from) === place(dialog.first.from);
    const packet = toPacket(message, dialog.leg.side, byOpener ? dialog.opened : reverse(dialog.opened));
    const trace =
      dialog.trace.kind === 'session' ? this.#ownerInSession(dialog, message, content) : dialog.trace;
    trace.addSip(packet, content);

    const session = dialog.trace.kind === 'session' ? dialog : dialog.session;
    if (session && trace.kind === 'call' && succeeded(content)) session.call = trace;
    if (session === dialog && methodOf(content) === 'BYE') {
      dialog.call?.endWithSession(message.at);
    }
    const { floor, speech, clockRates } =
      (envelope?.method === 'REFER' ? undefined : sdpOf(content)?.remote) ?? {};
    if (speech) {
      dialog.speechEnds[packet.direction === 'in' ? 'remote' : 'local'].push({ at: message.at, end: speech });
      Object.assign(dialog.speechEnds.clockRates, clockRates);
      // Of several devices that were invited, the one that answers carries the speech.
      if (succeeded(content) || !trace.speechEnds[packet.side])
        trace.speechEnds[packet.side] = dialog.speechEnds;
    }
    if (floor) this.#noteFloorEnd(dialog, place(floor), reverse(packet.direction));
  }

  #open(callId: string, message: Captured, content: SipContent): Dialog {
    const opening = openingOf(content);
    const isRequest = methodOf(content) !== undefined;
    const isInitial = isRequest && content.envelope?.toTag === '';
    const session = this.#dialogs.get(
      content.message?.headers.get('target-dialog')?.split(';')[0]?.trim() ?? '',
    );
    const fromServer = this.#passedOn.has(callId);
    const joins = isInitial && !fromServer && !opening.isSession && methodOf(content) !== 'REFER';
    const partner = joins ? this.#takeLone(opening, message) : undefined;
    const origin = opening.terminating ? 'server' : 'client';
    const isSecondLeg =
      partner !== undefined ||
      (opening.terminating
        ? content.message?.kind === 'request' && identity(content.message.uri) === opening.user
        : opening.asserted && !fromServer);
    const side = isSecondLeg === opening.terminating ? 'client' : 'server';
    const trace =
      partner ??
      (content.refer?.leaves ? session?.call : undefined) ??
      this.#start({ ...nameOf(content, opening), origin }, message.at);
    if (!content.refer?.leaves || trace.kind !== 'call') trace.learn(opening);
    if (session?.trace.kind === 'session') this.#carry(session, trace);

    const opened = isSecondLeg ? 'out' : 'in';
    const leg = {
      side,
      callId,
      role: fromServer ? 'participating' : undefined,
      peer: place((opened === 'in') === isRequest ? message.from : message.to),
    } as const;
    trace.addLeg(leg);
    if (isInitial && !isSecondLeg && !opening.isSession && trace.entries.length === 0)
      this.#addLone(trace, opening, message);
    const dialog: Dialog = {
      trace,
      leg,
      first: message,
      opened,
      tags: new Set([content.envelope?.fromTag ?? '']),
      speechEnds: noSpeechEnds(),
      session,
    };
    this.#dialogs.set(callId, dialog);
    return dialog;
  }

  #addLone(trace: CapturedTrace, opening: Opening, first: Captured): void {
    if (opening.method === 'INVITE' || opening.method === 'MESSAGE' || isBetweenServers(trace))
      this.#lone.push({ trace, opening, first });
    if (this.#lone.length > MOST_LONE) this.#lone.shift();
  }

  /** The activity with only one leg that `message` most likely continues. Of equals, the oldest. */
  #takeLone(opening: Opening, message: Captured): CapturedTrace | undefined {
    this.#lone = this.#lone.filter(
      ({ trace, first }) => trace.endedAt === undefined && message.at - first.at < JOIN_MS,
    );
    let best: { lone: Lone; score: number } | undefined;
    for (const lone of this.#lone) {
      const { from, to, at } = lone.first;
      if (place(from) === place(message.from) || place(to) === place(message.to)) continue;
      const sameHost = to.address === message.from.address;
      // Two clients that call one group are alike too, but neither request is made from the other.
      if (!opening.terminating && !opening.asserted && !sameHost) continue;
      const score = likeness(lone.opening, opening);
      const enough = sameHost && message.at - at < BLIND_JOIN_MS ? 0 : 2;
      if (score >= enough && score > (best?.score ?? -1)) best = { lone, score };
    }
    this.#lone = this.#lone.filter((lone) => lone !== best?.lone);
    return best?.lone.trace;
  }

  #carry(session: Dialog, call: CapturedTrace): void {
    call.facts = { ...call.facts, session: { activity: session.trace.id } };
    call.speechEnds.client = session.speechEnds;
  }

  /** A call that reaches the client over its session, by Connect or by re-INVITE. */
  #callToward(session: Dialog, opening: Opening, message: Captured): CapturedTrace {
    const sipUser = session.trace.facts.user;
    const start = { kind: 'call', procedure: 'terminating-call', origin: 'server' } as const;
    const call = this.#takeLone({ ...opening, sipUser }, message) ?? this.#start(start, message.at);
    call.learn({ ...opening, sipUser });
    call.addLeg(session.leg);
    this.#carry(session, call);
    return (session.call = call);
  }

  #ownerInSession(session: Dialog, message: Captured, content: SipContent): CapturedTrace {
    const { fromTag, sequence } = content.envelope ?? {};
    const transaction = `${fromTag} ${sequence}`;
    const known = session.transactions?.get(transaction);
    if (known) return known;
    const method = methodOf(content);
    const live = session.call?.endedAt === undefined ? session.call : undefined;
    let call: CapturedTrace | undefined;
    if (content.refer?.leaves) call = session.call;
    else if (method === 'REFER') {
      const opening = openingOf(content);
      call = this.#start({ kind: 'call', procedure: 'refer-call', origin: 'client' }, message.at);
      call.learn(opening);
      call.addLeg(session.leg);
      this.#carry(session, call);
      this.#addLone(call, opening, message);
    } else if (method === 'INFO' || (method === 'INVITE' && infoOf(content))) {
      const invites = method === 'INVITE' && !session.tags.has(fromTag ?? '');
      call =
        live ??
        (invites
          ? this.#callToward(session, { ...openingOf(content), terminating: true }, message)
          : undefined);
    }
    if (call) (session.transactions ??= new Map()).set(transaction, call);
    return call ?? session.trace;
  }

  #noteFloorEnd(dialog: Dialog, end: string, toward: Packet['direction']): void {
    const ends = (dialog.floorEnds = { ...dialog.floorEnds, [toward]: end });
    this.#floors.set(end, { dialog, toward });
    this.#floors.set(`${ends.in} ${ends.out}`, { dialog, toward: 'out' });
    this.#floors.set(`${ends.out} ${ends.in}`, { dialog, toward: 'in' });
  }

  #addFloor(captured: Captured, message: DecodedMessage | undefined): void {
    const [from, to] = [place(captured.from), place(captured.to)];
    const byDestination = this.#floors.get(`${from} ${to}`) ?? this.#floors.get(to);
    const known = byDestination ?? this.#floors.get(from);
    if (!known) {
      this.#openFloor(captured, message);
      this.#addFloor(captured, message);
      return;
    }
    const { dialog, toward } = known;
    const packet = toPacket(captured, dialog.leg.side, byDestination ? toward : reverse(toward));
    if (
      dialog.trace.kind === 'session' &&
      message?.type === 'Connect' &&
      !isConnecting(dialog.call, captured)
    ) {
      const [group, other] = (['groupIdentity', 'invitingUser'] as const).map((name) =>
        identity(fieldValue(message, name)),
      );
      const opening = { method: 'INVITE', terminating: true, asserted: true, isSession: false, group, other };
      this.#callToward(dialog, opening, captured);
    }
    (dialog.call ?? dialog.trace).addFloor(packet, message);
  }

  /** Floor control whose signalling the capture lacks. It is shown as a client's leg. */
  #openFloor(first: Captured, message: DecodedMessage | undefined): void {
    const fromServer = (message && comesFromServer(message.type)) ?? false;
    const [client, server] = fromServer ? [first.to, first.from] : [first.from, first.to];
    const trace = this.#start({ kind: 'call', procedure: 'floor-control-alone', origin: 'client' }, first.at);
    const leg = { side: 'client', peer: place(client), callId: '' } as const;
    trace.addLeg(leg);
    const dialog: Dialog = { trace, leg, first, opened: 'in', tags: new Set(), speechEnds: noSpeechEnds() };
    this.#floors.set(`${place(server)} ${place(client)}`, { dialog, toward: 'out' });
    this.#floors.set(`${place(client)} ${place(server)}`, { dialog, toward: 'in' });
  }
}

/** Whether a Connect is for the call that the session already carries: its first, or the same one again. */
function isConnecting(call: CapturedTrace | undefined, connect: Captured): boolean {
  if (!call || call.endedAt !== undefined) return false;
  const earlier = call.entries.find(({ plane, side }) => plane === 'floor' && side === 'client');
  return earlier === undefined || earlier.data === connect.data || call.establishedAt === undefined;
}
