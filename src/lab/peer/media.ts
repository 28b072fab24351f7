import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import {
  decodeDatagram,
  encodeMessage,
  type Message,
  type MessageType,
} from '../../floor-relay/codec/index.js';
import { SrtcpSession } from '../../floor-relay/srtcp/session.js';
import type { IceCredentials, RemoteMedia } from '../../mcptt/media-description.js';
import { writeSdp, type Sdp } from '../../mcptt/sdp.js';
import { randomHex, randomUint32 } from '../../runtime/random.js';
import { writeDescription, type Description, type FloorTerms } from './description.js';
import { FloorRecord, toFields, type FloorFields } from './floor-record.js';
import type { Log } from './log.js';
import type { Party } from './party.js';
import type { Direction } from './sip-record.js';
import { answers, bindingRequest, isStun, mappedPort } from './stun.js';
import type { FloorMemory } from './vendor.js';

export type Stream = 'speech' | 'speechControl' | 'floor';

export interface SendOptions {
  /** Asks for an acknowledgement. */
  readonly ack?: boolean;
  /** The header's SSRC. Default: what the peer asked for with `mc_floor_ssrc`, or else our own. */
  readonly ssrc?: number;
}

/** Whoever is using the ports now. */
export interface MediaListener {
  onFloor(record: FloorRecord): void;
  onSpeech(packet: Buffer): void;
}

const DEFAULT_PAYLOAD_TYPE = 99;

async function bind(address: string): Promise<Socket> {
  const socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4');
  await once(socket.bind(0, address), 'listening');
  return socket;
}

/** A simulated endpoint's ports for speech, its RTCP and floor control. */
export class Media {
  /** Every floor control and MCPC message, whichever call it belongs to. */
  readonly floor: Log<FloorRecord>;
  readonly speech: Log<Buffer>;
  readonly speechControl: Log<Buffer>;
  listener: MediaListener | undefined;
  memory: FloorMemory = {};
  /** Set it to offer ICE, and change it to restart. */
  ice: IceCredentials | undefined;
  payloadType = DEFAULT_PAYLOAD_TYPE;
  /** The peer's latest SDP. */
  peer: Sdp | undefined;
  /** Our latest SDP. */
  sdp = '';
  readonly #party: Party;
  readonly #sockets: Readonly<Record<Stream, Socket>>;
  readonly #ssrc: number;
  readonly #stun: Log<Buffer>;
  readonly #srtcp = new SrtcpSession();
  readonly #sessionId = randomUint32();
  readonly #disown: () => void;
  #version = 0;
  #unsent: (() => void)[] = [];
  #closed = false;

  static async open(party: Party, ssrc: number): Promise<Media> {
    const { host } = party.station.address;
    const [speech, speechControl, floor] = await Promise.all([bind(host), bind(host), bind(host)]);
    return new Media(party, ssrc, { speech, speechControl, floor });
  }

  private constructor(party: Party, ssrc: number, sockets: Record<Stream, Socket>) {
    this.#party = party;
    this.#ssrc = ssrc;
    this.#sockets = sockets;
    this.floor = party.newLog('floor port');
    this.speech = party.newLog('speech port');
    this.speechControl = party.newLog('RTCP port');
    this.#stun = party.newLog('ICE checks');
    this.#disown = party.own(this);
    for (const stream of ['speech', 'speechControl', 'floor'] as const) {
      sockets[stream].on('message', (datagram) => this.#onDatagram(stream, datagram));
      sockets[stream].on('error', (error) => party.station.errors.push(error));
    }
  }

  get remote(): RemoteMedia {
    return this.peer?.remote ?? {};
  }

  port(stream: Stream): number {
    return this.#sockets[stream].address().port;
  }

  newIceCredentials(): void {
    this.ice = { ufrag: randomHex(4), password: randomHex(12) };
  }

  /** Our next offer or answer. Its version steps only if something has changed (RFC 3264 8). */
  describe(floor: Description['floor']): string {
    const { lacks = [] } = this.#party.vendor;
    const limit = (terms: FloorTerms): FloorTerms => ({
      ...terms,
      ...(lacks.includes('queueing') && { queueing: false }),
      ...(lacks.includes('floor-ssrc') && { floorSsrc: undefined }),
    });
    const description = {
      address: this.#party.station.address.host,
      ports: { speech: this.port('speech'), control: this.port('speechControl'), floor: this.port('floor') },
      payloadType: this.payloadType,
      floor: typeof floor === 'string' ? floor : limit(floor),
      ice: this.ice,
    };
    const write = (): string => writeDescription(description, `${this.#sessionId} ${this.#version}`);
    if (write() !== this.sdp) this.#version++;
    return (this.sdp = write());
  }

  /** Answers an offer with those of `terms` that it holds (TS 24.380 14.3.1). */
  answer(offer: Sdp, terms: FloorTerms): string {
    const text = writeSdp(offer);
    // The lab's own description is bandwidth-efficient, so it passes over an octet-aligned format if it can.
    const wideband = Array.from(text.matchAll(/^a=rtpmap:(\d+) AMR-WB\//gim), ([, number]) => Number(number));
    const efficient = wideband.find(
      (number) => !new RegExp(`^a=fmtp:${number} .*octet-align=1`, 'im').test(text),
    );
    this.payloadType = efficient ?? wideband[0] ?? this.payloadType;
    this.setPeer(offer);
    if (!offer.remote.floor) return this.describe(/^m=application /m.test(text) ? 'refused' : 'absent');
    const offered = offer.remote.floorParameters;
    return this.describe({
      ...terms,
      queueing: terms.queueing && offered?.queueing,
      priority: offered?.priority && Math.min(offered.priority, terms.priority ?? offered.priority),
      noFloorControl: offered?.noFloorControl,
      floorSsrc: offered?.floorSsrc === undefined ? undefined : terms.floorSsrc,
    });
  }

  setPeer(sdp: Sdp | undefined): void {
    if (!sdp) return;
    this.peer = sdp;
    for (const send of this.#unsent.splice(0)) send();
  }

  /** The next message of this type to arrive. */
  next(type: MessageType): Promise<FloorRecord> {
    return this.floor.next((record) => record.direction === 'in' && record.type === type, type);
  }

  /** Sends a floor control or MCPC message as this endpoint's make would. */
  send(type: MessageType, fields: FloorFields = {}, options: SendOptions = {}): void {
    this.#whenPeerKnown(() => {
      const { vendor } = this.#party;
      const asked = vendor.lacks?.includes('floor-ssrc') ? undefined : this.remote.floorParameters?.floorSsrc;
      const ssrc = options.ssrc ?? asked ?? this.#ssrc;
      const message: Message = { type, ackRequired: options.ack ?? false, ssrc, fields: toFields(fields) };
      const bytes = encodeMessage(vendor.writeFloor?.(message) ?? message, vendor.wireFormat);
      const wire = this.#protection?.protect(bytes, this.#party.nextSrtcpIndex()) ?? bytes;
      this.sendBytes('floor', wire);
      this.#record('out', bytes, wire);
    });
  }

  /** Sends exactly these bytes. */
  sendBytes(stream: Stream, bytes: Buffer): void {
    this.#whenPeerKnown(() => {
      const target = this.remote[stream];
      if (target && !this.#closed) this.#sockets[stream].send(bytes, target.port, target.address);
    });
  }

  /** Makes an ICE check on each stream, and throws unless each is answered correctly. */
  async checkIce(): Promise<void> {
    for (const stream of ['speech', 'speechControl', 'floor'] as const) {
      if (!this.remote[stream]) continue;
      const remote = this.remote.ice?.[stream === 'floor' ? 'floor' : 'speech'];
      if (!remote || !this.ice) throw new Error(`ICE was not agreed for ${stream}`);
      const request = bindingRequest(this.ice.ufrag, remote);
      this.sendBytes(stream, request);
      const response = await this.#stun.next((datagram) => answers(datagram, request), `answer on ${stream}`);
      const port = mappedPort(response, remote.password);
      if (port !== this.port(stream))
        throw new Error(`the ICE check on ${stream} was mapped to port ${port}`);
    }
  }

  /** Safe to repeat. What was just sent still leaves. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#unsent = [];
    this.#disown();
    setImmediate(() => {
      for (const socket of Object.values(this.#sockets)) socket.close();
    });
  }

  get #protection(): SrtcpSession | undefined {
    const keys = this.#party.keys?.floor ?? [];
    if (keys.length === 0) return undefined;
    this.#srtcp.setKeys(keys);
    return this.#srtcp;
  }

  #whenPeerKnown(send: () => void): void {
    if (this.peer) send();
    else this.#unsent.push(send);
  }

  #onDatagram(stream: Stream, datagram: Buffer): void {
    if (isStun(datagram)) this.#stun.add(datagram);
    else if (stream === 'floor') this.#onFloorDatagram(datagram);
    else {
      this[stream].add(datagram);
      if (stream === 'speech') this.listener?.onSpeech(datagram);
    }
  }

  #onFloorDatagram(wire: Buffer): void {
    const { vendor, violations } = this.#party;
    const bytes = this.#protection?.unprotect(wire) ?? wire;
    if (typeof bytes === 'string') {
      violations.push(`floor control that SRTCP refuses (${bytes})`);
      return;
    }
    const faults = vendor.floorFaults?.(bytes, this.memory) ?? [];
    if (faults.length > 0) violations.push(...faults);
    else this.#record('in', bytes, wire);
  }

  #record(direction: Direction, bytes: Buffer, wire: Buffer): void {
    const decoded = decodeDatagram(bytes, this.#party.vendor.wireFormat);
    const faults = 'error' in decoded ? [decoded.error] : decoded.ignored;
    this.#party.violations.push(...faults.map((fault) => `unreadable floor control (${fault})`));
    for (const message of 'error' in decoded ? [] : decoded.messages) {
      const record = new FloorRecord(direction, message, bytes, wire);
      this.floor.add(record);
      this.#party.floor.add(record);
      this.listener?.onFloor(record);
    }
  }
}
