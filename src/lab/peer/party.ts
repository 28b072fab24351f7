import { DEFAULT_LIMITS } from '../../config/sections/limits.js';
import type { FloorKey } from '../../floor-relay/relay.js';
import { readBodies, type Bodies, type ReadOptions } from '../../mcptt/bodies.js';
import type { ComposeOptions } from '../../rewrite/compose.js';
import { describeError } from '../../runtime/errors.js';
import { randomUint32 } from '../../runtime/random.js';
import type { IncomingRequest, OutgoingRequest, Payload } from '../../sip/engine.js';
import type { SipMessage, SipRequest, SipResponse } from '../../sip/message.js';
import { writeDraft, type Draft, type Tweaks } from './draft.js';
import { Exchange } from './exchange.js';
import type { FloorRecord } from './floor-record.js';
import { Log } from './log.js';
import { SipRecord, type Direction, type SipMatch } from './sip-record.js';
import type { Occupant, Station } from './station.js';
import { STANDARD_VENDOR, type Vendor } from './vendor.js';

/** What protects one hop (TS 24.379 6.6, TS 33.180 9.4). */
export interface HopKeys {
  readonly inbound: ReadOptions['keys'];
  readonly outbound: ComposeOptions['protection'];
  readonly floor: readonly FloorKey[];
}

interface Interceptor {
  readonly match: SipMatch;
  readonly handle: (exchange: Exchange) => void;
}

const RECENT_KEPT = 64;

/** What the simulated client and server share: a record of their SIP, and ways for a test to step in. */
export abstract class Party implements Occupant {
  /** Everything sent and received, without retransmissions. */
  readonly sip: Log<SipRecord>;
  /** The floor control and MCPC of all its ports. */
  readonly floor: Log<FloorRecord>;
  /** What this endpoint was sent and, being the make it is, could not take. */
  readonly violations: string[] = [];
  keys: HopKeys | undefined;
  vendor: Vendor;
  readonly #interceptors = new Set<Interceptor>();
  readonly #watchers = new Map<(record: SipRecord) => boolean, (record: SipRecord) => void>();
  readonly #owned = new Set<{ close(): void }>();
  #recent: Buffer[] = [];
  #srtcpIndex = randomUint32() >>> 2;

  constructor(
    readonly name: string,
    readonly station: Station,
    vendor = STANDARD_VENDOR,
  ) {
    this.vendor = vendor;
    this.sip = this.newLog('SIP');
    this.floor = this.newLog('floor control');
    station.add(this);
  }

  abstract isAddressedBy(request: SipRequest): boolean;

  /** The usual handling of a request outside any dialog. */
  protected abstract handle(exchange: Exchange): void;

  /** The URI that requests are from, and the one that they go to unless a test gives another. */
  protected abstract get route(): { readonly from: string; readonly to: string };

  /** Adds the headers that this endpoint puts on everything. */
  abstract stamp(payload: Payload, tweaks: Tweaks): Payload;

  /** The next message received that matches. */
  received(match: SipMatch): Promise<SipRecord> {
    return this.#next('in', match);
  }

  sent(match: SipMatch): Promise<SipRecord> {
    return this.#next('out', match);
  }

  /** Every message received so far that matches. */
  allReceived(match: SipMatch = () => true): SipRecord[] {
    return this.sip.items.filter((record) => record.direction === 'in' && record.matches(match));
  }

  /** Waits for a message still to come, and leaves it for `received` and `sent` as well. */
  watch(matches: (record: SipRecord) => boolean, what: string): Promise<SipRecord> {
    const seen = this.newLog<SipRecord>('SIP');
    this.once(matches, (record) => seen.add(record));
    return seen.next(undefined, what);
  }

  once(matches: (record: SipRecord) => boolean, listener: (record: SipRecord) => void): void {
    this.#watchers.set(matches, listener);
  }

  /** Takes over each matching request, in a dialog or not, until the function it gives is called. */
  on(match: SipMatch, handle: (exchange: Exchange) => void): () => void {
    const interceptor = { match, handle };
    this.#interceptors.add(interceptor);
    return () => void this.#interceptors.delete(interceptor);
  }

  /** Takes over the next matching request. Call it before the request is caused. */
  intercept(match: SipMatch): Promise<Exchange> {
    const taken = this.newLog<Exchange>('requests');
    const stop = this.on(match, (exchange) => {
      stop();
      taken.add(exchange);
    });
    return taken.next(undefined, `${String(match)} to take over`);
  }

  /** Any request that makes no dialog. Gives its final response, whatever that is. */
  async request(method: string, tweaks: Tweaks = {}, draft: Draft = {}): Promise<SipRecord> {
    return this.transmit(method, this.write(method, draft, tweaks), tweaks);
  }

  async transmit(method: string, payload: Payload, tweaks: Tweaks): Promise<SipRecord> {
    const request = this.address(payload, tweaks);
    return this.attempt(method, request, (signed) => this.station.engine.request(method, signed));
  }

  /** Sends a request. A client sends it again if it is challenged. */
  async attempt<P extends Payload>(
    _method: string,
    request: P,
    send: (request: P) => Promise<SipResponse>,
  ): Promise<SipRecord> {
    return this.view(await send(request));
  }

  write(method: string, draft: Draft, tweaks: Tweaks = {}): Payload {
    const protection = tweaks.inClear ? undefined : this.keys?.outbound;
    return this.stamp(writeDraft(method, draft, tweaks, this.vendor, protection), tweaks);
  }

  address(payload: Payload, tweaks: Tweaks): OutgoingRequest {
    const uri = tweaks.uri ?? this.route.to;
    const callId = this.station.newCallId(this);
    return { ...payload, uri, from: this.route.from, to: uri, hop: this.station.gateway, callId };
  }

  /** A URI at which the gateway reaches this endpoint. */
  localUri(user: string): string {
    return this.station.engine.localUri(user, this.station.gateway);
  }

  view(message: SipMessage): SipRecord {
    return new SipRecord('in', message, this.#read);
  }

  record(direction: Direction, message: SipMessage, bytes: Buffer): void {
    if (this.#recent.some((earlier) => earlier.equals(bytes))) return;
    this.#recent = [...this.#recent.slice(-RECENT_KEPT), bytes];
    const record = new SipRecord(direction, message, this.#read, bytes);
    if (direction === 'in') {
      const faults = this.vendor.sipFaults?.(record) ?? [];
      this.violations.push(...faults.map((fault) => `${record.title}: ${fault}`));
    }
    this.sip.add(record);
    for (const [matches, listener] of this.#watchers) {
      if (matches(record) && this.#watchers.delete(matches)) listener(record);
    }
  }

  receive(incoming: IncomingRequest, usual = (exchange: Exchange): void => this.handle(exchange)): void {
    const request = this.view(incoming.message);
    const write = (draft: Draft, tweaks: Tweaks): Payload => this.write(request.method, draft, tweaks);
    const exchange = new Exchange(request, incoming, write, usual);
    try {
      this.#read(request.message);
    } catch (error) {
      this.violations.push(`${request.title}: ${describeError(error)}`);
      exchange.respond(400);
      return;
    }
    const interceptor = [...this.#interceptors].find(({ match }) => request.matches(match));
    (interceptor?.handle ?? usual)(exchange);
  }

  /** Runs work that nobody waits for, and keeps its failure. */
  background(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.station.errors.push(error));
  }

  newLog<T extends object>(subject: string): Log<T> {
    return new Log(`${this.name}'s ${subject}`, this.station.patienceMs);
  }

  /** One count for all of this endpoint's ports, so that no nonce repeats under its key. */
  nextSrtcpIndex(): number {
    return this.#srtcpIndex++;
  }

  /** `resource` is closed with this endpoint, unless the function this gives is called first. */
  own(resource: { close(): void }): () => void {
    this.#owned.add(resource);
    return () => void this.#owned.delete(resource);
  }

  /** Frees every socket and timer, and sends nothing. */
  close(): void {
    for (const resource of this.#owned) resource.close();
    this.#owned.clear();
  }

  readonly #read = (message: SipMessage): Bodies =>
    readBodies(message.headers, message.body, { limits: DEFAULT_LIMITS, keys: this.keys?.inbound });

  #next(direction: Direction, match: SipMatch): Promise<SipRecord> {
    const what = `${String(match)} ${direction === 'in' ? 'received' : 'sent'}`;
    return this.sip.next((record) => record.direction === direction && record.matches(match), what);
  }
}
