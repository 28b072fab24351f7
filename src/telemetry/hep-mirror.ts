/** Copies SIP, without its secrets, and a note of each floor message to a Homer collector over UDP. */
import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import type { HepConfig } from '../config/sections/telemetry.js';
import { describeError } from '../runtime/errors.js';
import type { Observer, TrackedActivity } from './activities.js';
import type { Emit, FloorOnWire, GatewayEvent, SipOnWire } from './events.js';
import { encodeHep, type Capture } from './hep-packet.js';
import { Recent } from './recent.js';
import { redactSip } from './redact.js';

interface Waiting {
  readonly event: SipOnWire | FloorOnWire;
  readonly at: number;
  readonly activity: TrackedActivity | undefined;
}

const DEFAULT_PORT = 9060;
const MOST_WAITING = 500;
/** Redaction is slow, so only this many are sent between one turn of the event loop and the next. */
const SENT_A_TURN = 8;
const LEGS_REMEMBERED = 5000;
const LOOKUP_INTERVAL_MS = 30_000;

export class HepMirror implements Observer {
  readonly #config: HepConfig;
  readonly #emit: Emit;
  readonly #onLost: () => void;
  readonly #waiting: Waiting[] = [];
  readonly #byCallId = new Recent<TrackedActivity['legs']>(LEGS_REMEMBERED);
  readonly #sockets = new Map<number, Socket>();
  #collector: { address: string; family: number } | undefined;
  #turn: NodeJS.Immediate | undefined;
  #nextLookup: NodeJS.Timeout | undefined;
  #unsent = 0;
  #closed = false;

  constructor(config: HepConfig, emit: Emit, onLost: () => void) {
    this.#config = config;
    this.#emit = emit;
    this.#onLost = onLost;
  }

  /** Finds the collector's address, now and from time to time. Never rejects. */
  async locate(): Promise<void> {
    try {
      this.#collector = await lookup(this.#config.address.host);
    } catch (error) {
      this.#emit({
        type: 'notice',
        level: 'warn',
        message: `the HEP collector was not found: ${describeError(error)}`,
      });
    }
    if (!this.#closed) this.#nextLookup = setTimeout(() => void this.locate(), LOOKUP_INTERVAL_MS).unref();
  }

  event(event: GatewayEvent, at: number, activity: TrackedActivity | undefined): void {
    if (event.type === 'activity-leg' && activity) this.#byCallId.set(event.callId, activity.legs);
    if (event.type !== 'sip' && event.type !== 'floor') return;
    if (this.#waiting.length + this.#unsent >= MOST_WAITING) {
      this.#onLost();
      return;
    }
    this.#waiting.push({ event, at, activity });
    this.#turn ??= setImmediate(() => this.#sendSome());
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#nextLookup);
    clearImmediate(this.#turn);
    await Promise.all(this.#waiting.splice(0).map((waiting) => this.#send(waiting)));
    for (const socket of this.#sockets.values()) socket.close();
    this.#sockets.clear();
  }

  #sendSome(): void {
    for (const waiting of this.#waiting.splice(0, SENT_A_TURN)) void this.#send(waiting);
    this.#turn = this.#waiting.length > 0 ? setImmediate(() => this.#sendSome()) : undefined;
  }

  /** Never rejects. */
  async #send(waiting: Waiting): Promise<void> {
    const { address, 'agent-id': agentId, password } = this.#config;
    const collector = this.#collector;
    this.#unsent++;
    const sent = await new Promise<boolean>((resolve) => {
      const packet = collector && encodeHep(this.#capture(waiting), agentId, password);
      if (!packet) {
        resolve(false);
        return;
      }
      const socket = this.#socket(collector.family);
      socket.send(packet, address.port ?? DEFAULT_PORT, collector.address, (error) => resolve(!error));
    }).catch(() => false);
    this.#unsent--;
    if (!sent) this.#onLost();
  }

  #socket(family: number): Socket {
    const socket =
      this.#sockets.get(family) ??
      createSocket(family === 6 ? 'udp6' : 'udp4')
        .on('error', this.#onLost)
        .unref();
    this.#sockets.set(family, socket);
    return socket;
  }

  #capture({ event, at, activity }: Waiting): Capture {
    const { direction, local, remote } = event.type === 'sip' ? event.traffic : event;
    const [source, destination] = direction === 'in' ? [remote, local] : [local, remote];
    if (event.type === 'floor') {
      // Homer strips the bytes of a payload that are not text, so the packet itself would not survive.
      const { side, peer, messages } = event;
      const payload = Buffer.from(JSON.stringify({ floor: messages, side, peer, direction }));
      return {
        source,
        destination,
        at,
        overUdp: true,
        kind: 'log',
        payload,
        correlationId: activity?.legs[side]?.callId,
      };
    }
    const { callId, transport, bytes } = event.traffic;
    const legs = this.#byCallId.get(callId);
    const otherLeg = legs?.server?.callId === callId ? legs.client : legs?.server;
    return {
      source,
      destination,
      at,
      overUdp: transport === 'udp',
      kind: 'sip',
      payload: redactSip(bytes),
      correlationId: otherLeg?.callId,
    };
  }
}
