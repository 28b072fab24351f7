/** One engine on a fake clock, facing one raw peer, with everything that it reports kept for the test. */
import type { Test } from 'tap';
import { interfaceSection } from '../../../src/config/sections/interfaces.js';
import { DEFAULT_LIMITS } from '../../../src/config/sections/limits.js';
import { timersSection } from '../../../src/config/sections/timers.js';
import type * as Sip from '../../../src/sip/engine.js';
import { SipHeaders } from '../../../src/sip/headers.js';
import type { SipRequest, SipResponse } from '../../../src/sip/message.js';
import { FakeClock } from '../../support/fake-clock.js';
import { until } from '../../support/until.js';
import { Leg, Peer, type Extras } from './peer.js';

export type Cases = Record<string, (t: Test, stand: Stand) => Promise<void>>;

/** A loopback address that is no peer's. Nothing listens there, and nothing should be sent there. */
export const ELSEWHERE = '127.0.0.2';
export const TRANSACTION_MS = 32_000;
export const sdp = (name: string) => `v=0\r\no=${name} 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\n`;

export function engineOptions(config: object, clock = new FakeClock()) {
  const timers = timersSection.parse({ 'session-expires': '300s' });
  return { config: interfaceSection.parse(config), directory: '.', timers, limits: DEFAULT_LIMITS, clock };
}

export const take = <T>(queue: T[]) => until(() => queue.shift(), 'the engine to report something');

/** What a dialog's handlers have been told. */
export class Watcher implements Sip.OutgoingInviteHandlers {
  readonly requests: Sip.IncomingRequest[] = [];
  readonly ends: Sip.DialogEnd[] = [];
  readonly acks: SipRequest[] = [];
  readonly provisionals: SipResponse[] = [];
  readonly earlyOffers: Sip.IncomingRequest[] = [];
  early?: Sip.EarlyDialog;
  changes = 0;
  onRequest = (request: Sip.IncomingRequest) => void this.requests.push(request);
  onEnd = (end: Sip.DialogEnd) => void this.ends.push(end);
  onAck = (ack: SipRequest) => void this.acks.push(ack);
  onProvisional = (response: SipResponse, early: Sip.EarlyDialog) => {
    this.provisionals.push(response);
    this.early = early;
  };
  onEarlyOffer = (request: Sip.IncomingRequest) => void this.earlyOffers.push(request);
  onChange = () => void this.changes++;
  refreshOffer = () => ({
    headers: SipHeaders.of({ 'Content-Type': 'application/sdp' }),
    body: Buffer.from(sdp('refresh')),
  });
}

export class Stand implements Sip.EngineHandlers {
  readonly invites: Sip.IncomingInvite[] = [];
  readonly subscribes: Sip.IncomingSubscribe[] = [];
  readonly requests: Sip.IncomingRequest[] = [];
  readonly traffic: Sip.SipTraffic[] = [];
  readonly states: string[] = [];
  readonly drops: string[] = [];
  readonly errors: unknown[] = [];
  peer!: Peer;
  network = 'metro.example.org';
  credentials: Sip.DigestCredentials[] = [];
  credentialsFor = () => this.credentials;
  isPeer = (address: string) => address === '127.0.0.1';
  onInvite = (request: Sip.IncomingInvite) => void this.invites.push(request);
  onSubscribe = (request: Sip.IncomingSubscribe) => void this.subscribes.push(request);
  onRequest = (request: Sip.IncomingRequest) => {
    if (request.message.method === 'OPTIONS') request.respond(200);
    else this.requests.push(request);
  };
  onStateChange = (detail: string) => void this.states.push(detail);
  onTraffic = (traffic: Sip.SipTraffic) => void this.traffic.push(traffic);
  onDrop = (reason: string) => void this.drops.push(reason);
  onError = (error: unknown) => void this.errors.push(error);

  constructor(
    readonly engine: Sip.SipEngine,
    readonly clock: FakeClock,
  ) {}

  async start() {
    await this.engine.start(this);
    await until(() => this.engine.ready, 'the engine to be ready');
    this.peer = await Peer.udp(this.port);
    return this;
  }

  get port() {
    return this.engine.addresses.find(({ transport }) => transport === 'udp')!.port;
  }

  async close() {
    await this.engine.close();
    this.peer?.close();
  }

  /** A round trip through the engine. What either side sent before it has arrived by its end. */
  async flush() {
    this.peer.request('OPTIONS');
    await this.peer.next('200 OPTIONS');
  }

  payload(body: string | Buffer = '', headers: Extras['headers'] = {}, peer = this.peer) {
    const Contact = `<${this.engine.localUri('gateway', peer.hop)}>;+g.3gpp.mcptt`;
    const type = body.length > 0 ? 'application/sdp' : undefined;
    return { headers: SipHeaders.of({ Contact, 'Content-Type': type, ...headers }), body: Buffer.from(body) };
  }

  outgoing(body: string | Buffer = '', headers: Extras['headers'] = {}, peer = this.peer) {
    const to = 'sip:controlling@county.example.org';
    return {
      uri: to,
      to,
      from: 'sip:mcptt@metro.example.org',
      hop: peer.hop,
      ...this.payload(body, headers, peer),
    };
  }

  /** The engine has sent an INVITE, and the peer has it. */
  async dial(more: Partial<Sip.OutgoingRequest> = {}, peer = this.peer) {
    const watcher = new Watcher();
    const attempt = this.engine.invite({ ...this.outgoing(sdp('offer'), {}, peer), ...more }, watcher);
    return { watcher, attempt, invite: await peer.next('INVITE') };
  }

  /** A call from the engine, answered with these headers. */
  async callOut(headers: Extras['headers'] = {}, peer = this.peer) {
    const { watcher, attempt, invite } = await this.dial({}, peer);
    const ok = peer.respond(invite, 200, { headers, body: sdp('answer') });
    const { dialog, response } = await attempt.outcome;
    const ack = await peer.next('ACK');
    return { watcher, invite, ok, ack, response, dialog: dialog!, leg: new Leg(peer, 'callee', invite, ok) };
  }

  /** The peer has sent an INVITE, and the engine has delivered it. */
  async ring(headers: Extras['headers'] = {}) {
    const invite = this.peer.request('INVITE', { headers, body: sdp('offer') });
    return { invite, incoming: await take(this.invites), watcher: new Watcher() };
  }

  /** A call from the peer, accepted and, unless `ack` is false, acknowledged. */
  async callIn(headers: Extras['headers'] = {}, { ack = true } = {}) {
    const { invite, incoming, watcher } = await this.ring(headers);
    const dialog = (await incoming.accept(this.payload(sdp('answer')), watcher))!;
    const ok = await this.peer.next('200 INVITE');
    const leg = new Leg(this.peer, 'caller', invite, ok);
    if (ack) {
      leg.ack(ok);
      await take(watcher.acks);
    }
    return { watcher, invite, incoming, ok, dialog, leg };
  }
}

/** Runs one case, and checks what every case must leave behind. */
export async function runCase(t: Test, run: Cases[string], stand: Stand) {
  try {
    await run(t, await stand.start());
  } finally {
    await stand.close();
  }
  t.same(stand.errors, [], 'no handler failed');
  t.equal(stand.clock.pending, 0, 'no timer outlives the engine');
}
