import { interfaceSection } from '../../config/sections/interfaces.js';
import { DEFAULT_LIMITS } from '../../config/sections/limits.js';
import { timersSection } from '../../config/sections/timers.js';
import { formatHop, type Hop } from '../../runtime/address.js';
import { systemClock, type Clock } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';
import { EmbeddedEngine } from '../../sip/embedded/engine.js';
import type { IncomingRequest, SipEngine, SipTraffic } from '../../sip/engine.js';
import type { SipMessage, SipRequest } from '../../sip/message.js';
import { parseMessage } from '../../sip/parser.js';
import type { Direction } from './sip-record.js';

/** What a station needs of the endpoints behind it. */
export interface Occupant {
  isAddressedBy(request: SipRequest): boolean;
  record(direction: Direction, message: SipMessage, bytes: Buffer): void;
  receive(request: IncomingRequest): void;
}

export interface StationOptions {
  /** Default: UDP on any free port of 127.0.0.1. */
  readonly listen?: Hop;
  readonly clock?: Clock;
  /** The longest wait for an expected message. */
  readonly patienceMs?: number;
}

const CALL_IDS_KEPT = 50_000;

/** One SIP address, and the simulated endpoints that share it. */
export class Station {
  /** Faults of the lab itself, and messages that it could not read. */
  readonly errors: unknown[] = [];
  readonly engine: SipEngine;
  readonly clock: Clock;
  readonly patienceMs: number | undefined;
  readonly #listen: Hop;
  readonly #occupants: Occupant[] = [];
  readonly #byCallId = new Map<string, Occupant>();
  #gateway: Hop | undefined;

  constructor(options: StationOptions = {}) {
    this.#listen = options.listen ?? { transport: 'udp', host: '127.0.0.1', port: 0 };
    this.clock = options.clock ?? systemClock;
    this.patienceMs = options.patienceMs;
    this.engine = new EmbeddedEngine({
      config: interfaceSection.parse({ listen: formatHop(this.#listen), 'keep-alive': '0s' }),
      directory: '.',
      timers: timersSection.parse({ 'min-session-expires': '1s' }),
      limits: DEFAULT_LIMITS,
      clock: this.clock,
    });
  }

  get address(): Hop {
    return this.engine.addresses[0] ?? this.#listen;
  }

  /** Where requests outside a dialog are sent. */
  get gateway(): Hop {
    if (!this.#gateway) throw new Error("the gateway's address is not known yet");
    return this.#gateway;
  }

  set gateway(hop: Hop) {
    this.#gateway = hop;
  }

  async start(): Promise<this> {
    const deliver = (request: IncomingRequest): void => {
      const occupant = this.#occupantOf(request.message);
      if (occupant) occupant.receive(request);
      else request.respond(480);
    };
    await this.engine.start({
      // A gateway on this host may send its first probe before it has said where it listens.
      isPeer: (address) => address === (this.#gateway ?? this.#listen).host,
      onInvite: deliver,
      onSubscribe: deliver,
      onRequest: deliver,
      onStateChange: () => undefined,
      onTraffic: (traffic) => this.#onTraffic(traffic),
      onDrop: () => undefined,
      onError: (error) => this.errors.push(error),
    });
    return this;
  }

  add(occupant: Occupant): void {
    this.#occupants.push(occupant);
  }

  /** A fresh Call-ID, whose messages `occupant` will record. */
  newCallId(occupant: Occupant): string {
    const callId = `lab-${randomHex(10)}`;
    this.#remember(callId, occupant);
    return callId;
  }

  close(): Promise<void> {
    return this.engine.close();
  }

  #remember(callId: string, occupant: Occupant): void {
    this.#byCallId.set(callId, occupant);
    for (const oldest of this.#byCallId.keys()) {
      if (this.#byCallId.size <= CALL_IDS_KEPT) break;
      this.#byCallId.delete(oldest);
    }
  }

  #occupantOf(message: SipMessage): Occupant | undefined {
    const callId = message.headers.get('Call-ID') ?? '';
    let occupant = this.#byCallId.get(callId);
    if (occupant || message.kind !== 'request') return occupant;
    // Where several clients share a public identity, the latest answers.
    occupant = this.#occupants.findLast((candidate) => candidate.isAddressedBy(message));
    if (occupant) this.#remember(callId, occupant);
    return occupant;
  }

  #onTraffic({ direction, bytes, message }: SipTraffic): void {
    try {
      const parsed = message ?? parseMessage(bytes, DEFAULT_LIMITS);
      this.#occupantOf(parsed)?.record(direction, parsed, bytes);
    } catch (error) {
      this.errors.push(error);
    }
  }
}
