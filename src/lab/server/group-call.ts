import type { SessionType, Urgency } from '../../mcptt/call.js';
import { writeAttribute } from '../../mcptt/xml/write.js';
import type { Timer } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../../sip/headers.js';
import { TAGS, type Draft, type Tweaks } from '../peer/draft.js';
import type { SipRecord } from '../peer/sip-record.js';
import { FloorArbiter, REVOKE, type Output } from './arbiter.js';
import type { Notifier } from './notifier.js';
import { FarParticipant, type Participant } from './participant.js';
import type { Host } from './host.js';

export interface CallHost extends Host {
  readonly calls: Set<GroupCall>;
}

/** A participant who is reached over SIP, and not simulated inside the server. */
export interface RemoteParticipant extends Participant {
  announceUrgency(from: Urgency, by: string, tweaks: Tweaks): Promise<SipRecord>;
}

export interface CallFacts {
  readonly type: SessionType;
  /** Absent for a private call. */
  readonly group: string | undefined;
  /** The MCPTT ID of the user who began it. */
  readonly originator: string;
  readonly urgency: Urgency;
  readonly broadcast: boolean;
  readonly floorControl: boolean;
}

/** T3 of TS 24.380: how long a revoked talker keeps the floor. */
const GRACE_MS = 3000;

/** A group or private call at the controlling function: its participants and its floor. */
export class GroupCall implements CallFacts {
  readonly type: SessionType;
  readonly group: string | undefined;
  readonly originator: string;
  readonly broadcast: boolean;
  readonly floorControl: boolean;
  urgency: Urgency;
  /** The user part of its session identity. */
  readonly name = `call-${randomHex(6)}`;
  /** Those who have joined, and those who are still being invited. */
  readonly participants = new Set<Participant>();
  /** Subscriptions to the conference event package. */
  readonly watchers = new Set<Notifier>();
  readonly #server: CallHost;
  readonly #floor: FloorArbiter<Participant>;
  readonly #joined = new Set<Participant>();
  #grace: Timer | undefined;
  #version = 0;
  #isOver = false;

  constructor(server: CallHost, facts: CallFacts) {
    this.#server = server;
    this.#floor = new FloorArbiter(server.behaviour.floorRules);
    this.type = facts.type;
    this.group = facts.group;
    this.originator = facts.originator;
    this.urgency = facts.urgency;
    this.broadcast = facts.broadcast;
    this.floorControl = facts.floorControl;
    server.calls.add(this);
  }

  /** The session identity. */
  get identity(): string {
    return this.#server.localUri(this.name);
  }

  get contact(): string {
    return `<${this.identity}>${TAGS};isfocus`;
  }

  get legs(): RemoteParticipant[] {
    return [...this.participants].filter((each): each is RemoteParticipant => 'announceUrgency' in each);
  }

  get talker(): Participant | undefined {
    return this.#floor.talker;
  }

  /** The participant with this MCPTT ID on the server's own side. It joins if it has not already. */
  far(user: string): FarParticipant {
    for (const known of this.participants)
      if (known instanceof FarParticipant && known.user === user) return known;
    const participant = new FarParticipant(this, user, this.broadcast && user !== this.originator);
    this.join(participant);
    return participant;
  }

  /** `withhold` picks messages that are not to be sent, because SDP has said as much. */
  join(
    participant: Participant,
    implicitRequest = false,
    withhold?: (output: Output<Participant>) => boolean,
  ): void {
    if (this.#isOver) {
      participant.dismiss();
      return;
    }
    this.participants.add(participant);
    this.#joined.add(participant);
    this.arbitrate((floor) =>
      floor.join(participant, implicitRequest).filter((output) => !withhold?.(output)),
    );
    this.#notify();
  }

  /** TS 24.379 6.3.8: a call is released when one participant is left, and a chat call when none is. */
  remove(participant: Participant): void {
    if (!this.participants.delete(participant) || this.#isOver) return;
    const hadJoined = this.#joined.delete(participant);
    const fewest = this.type === 'chat' || !hadJoined || this.#server.behaviour.keepCalls ? 1 : 2;
    if (this.participants.size < fewest || (this.legs.length === 0 && !this.#server.behaviour.keepCalls)) {
      this.end();
      return;
    }
    this.arbitrate((floor) => floor.leave(participant));
    if (hadJoined) this.#notify();
  }

  /** Gives the arbiter an input, and sends what comes of it. */
  arbitrate(input: (floor: FloorArbiter<Participant>) => Output<Participant>[]): void {
    if (!this.floorControl || this.#isOver) return;
    for (const { to, type, fields } of input(this.#floor)) to.deliver(type, fields);
    if (!this.#floor.revoking) {
      this.#grace?.cancel();
      this.#grace = undefined;
    } else {
      this.#grace ??= this.#server.station.clock.after(GRACE_MS, () =>
        this.arbitrate((floor) => floor.graceOver()),
      );
    }
  }

  revoke(cause: number = REVOKE.tooLong): void {
    this.arbitrate((floor) => floor.revoke(cause));
  }

  distribute(from: Participant, packet: Buffer): void {
    if (this.floorControl && this.talker !== from) return;
    for (const participant of this.#joined) if (participant !== from) participant.deliverSpeech(packet);
  }

  /** Tells each participant but `by` of the new urgency with a re-INVITE. Gives their responses. */
  setUrgency(urgency: Urgency, options: Tweaks & { readonly by?: Participant } = {}): Promise<SipRecord[]> {
    const from = this.urgency;
    this.urgency = urgency;
    const others = this.legs.filter((leg) => leg !== options.by && this.#joined.has(leg));
    return Promise.all(
      others.map((leg) => leg.announceUrgency(from, options.by?.user ?? this.originator, options)),
    );
  }

  /** RFC 4575, as TS 24.379 10.1.3.4.2 fills it in. */
  conferenceState(): Draft {
    const users = [...this.#joined].map(({ user }) => {
      const entity = writeAttribute('entity', user);
      return `<user${entity}><endpoint${entity}><status>connected</status></endpoint></user>`;
    });
    const root = `${writeAttribute('entity', this.group ?? this.identity)} state="full" version="${++this.#version}"`;
    const xml = `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info"${root}><users>${users.join('')}</users></conference-info>`;
    const part = {
      type: 'application/conference-info+xml',
      headers: new SipHeaders(),
      body: Buffer.from(xml),
    };
    return { bodies: { others: [part] } };
  }

  /** Sends BYE to everyone. Safe to repeat. */
  end(): void {
    this.close();
    for (const participant of this.participants) participant.dismiss();
    for (const watcher of this.watchers) watcher.terminate('noresource');
  }

  /** Forgets the call and sends nothing. */
  close(): void {
    this.#isOver = true;
    this.#grace?.cancel();
    this.#server.calls.delete(this);
  }

  #notify(): void {
    for (const watcher of this.watchers) watcher.notify();
  }
}
