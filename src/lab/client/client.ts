import { randomUUID } from 'node:crypto';
import { randomHex, randomUint32 } from '../../runtime/random.js';
import type { Payload } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest, SipResponse } from '../../sip/message.js';
import { canonicalUri, parseUri } from '../../sip/uri.js';
import { setHeaders, type Tweaks } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import type { Log } from '../peer/log.js';
import { Media } from '../peer/media.js';
import { Party } from '../peer/party.js';
import { succeeded } from '../peer/refused.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { Station } from '../peer/station.js';
import type { Vendor } from '../peer/vendor.js';
import type { CallOptions, MediaOptions } from './call-request.js';
import type { ClientCall } from './call.js';
import type { ClientBehaviour } from './device.js';
import { answerChallenge, type DigestLogin } from './digest.js';
import type { Issuer } from './issuer.js';
import { dial, takeCall } from './on-demand.js';
import { publishSettings, register, registerThroughCore, type AuthoriseOptions } from './registration.js';
import * as requests from './requests.js';
import { Session, type SessionOptions } from './session.js';
import { Subscription, affiliationsIn } from './subscription.js';

export interface ClientOptions {
  /** The MCPTT ID. */
  readonly id: string;
  /** The public user identity. */
  readonly sipId: string;
  /** The participating function's public service identity. */
  readonly serviceId: string;
  readonly issuer: Issuer;
  readonly clientId?: string;
  readonly ssrc?: number;
  readonly userAgent?: string;
  readonly vendor?: Vendor;
  /** For a client with no IMS core in front: its identity is not asserted, and it answers challenges. */
  readonly digest?: DigestLogin;
}

/** A simulated MCPTT client, with the part of an IMS core that asserts its identity. */
export class LabClient extends Party {
  readonly id: string;
  readonly sipId: string;
  readonly clientId: string;
  readonly ssrc: number;
  readonly issuer: Issuer;
  readonly behaviour: ClientBehaviour = {
    answerMode: 'automatic',
    acknowledge: 0,
    floorAck: true,
    releaseOnRevoke: true,
    media: {},
  };
  /** Each call that is offered to it, by INVITE, re-INVITE or Connect. */
  readonly incoming: Log<ClientCall>;
  /** What it has in progress. */
  readonly calls = new Set<ClientCall>();
  readonly sessions = new Set<Session>();
  readonly subscriptions = new Set<Subscription>();
  digest: DigestLogin | undefined;
  /** The MIKEY-SAKKE message that carries its CSK, sent with its access token. */
  keyUpload: Buffer | undefined;
  protected readonly route: { readonly from: string; readonly to: string };
  readonly #userAgent: string;
  readonly #contactUser = `ue-${randomHex(4)}`;

  constructor(station: Station, options: ClientOptions) {
    super(/^sips?:([^@]+)/.exec(options.id)?.[1] ?? options.id, station, options.vendor);
    this.id = options.id;
    this.sipId = options.sipId;
    this.clientId = options.clientId ?? `urn:uuid:${randomUUID()}`;
    this.ssrc = options.ssrc ?? randomUint32();
    this.issuer = options.issuer;
    this.digest = options.digest;
    this.route = { from: options.sipId, to: options.serviceId };
    this.#userAgent = options.userAgent ?? `mcptt-lab/${this.vendor.name}`;
    this.incoming = this.newLog('incoming calls');
  }

  /** Makes a pre-established session. Throws `Refused`. */
  preEstablish(options: SessionOptions = {}): Promise<Session> {
    return Session.open(this, options);
  }

  /** Makes a call on demand. Throws `Refused`. */
  async call(target: string, options: CallOptions = {}): Promise<ClientCall> {
    return (await this.dial(target, options)).established();
  }

  /** Gives the call as soon as its INVITE has been sent. */
  dial(target: string, options: CallOptions = {}): Promise<ClientCall> {
    return dial(this, target, options);
  }

  /** The next incoming call, once it is up. */
  async nextCall(): Promise<ClientCall> {
    return (await this.incoming.next(undefined, 'call')).established();
  }

  /** Service authorisation by PUBLISH. This and the requests below give the final response, whatever that is. */
  authorise(options: AuthoriseOptions = {}): Promise<SipRecord> {
    return publishSettings(this, options);
  }

  publishAnswerMode(answerMode: ClientBehaviour['answerMode'], tweaks: Tweaks = {}): Promise<SipRecord> {
    this.behaviour.answerMode = answerMode;
    return publishSettings(this, { ...tweaks, token: null });
  }

  logOff(tweaks: Tweaks = {}): Promise<SipRecord> {
    return publishSettings(this, { ...tweaks, token: null, expires: 0 });
  }

  /** Its own REGISTER if it has a digest login, and otherwise the core's third-party one. */
  register(options: AuthoriseOptions = {}): Promise<SipRecord> {
    return this.digest ? register(this, options) : registerThroughCore(this, options);
  }

  publishAffiliation(
    groups: readonly string[],
    options: Tweaks & { readonly user?: string; readonly clientId?: string; readonly pId?: string } = {},
  ): Promise<SipRecord> {
    const { user = this.id, clientId = this.clientId, pId = randomHex(4) } = options;
    return this.request('PUBLISH', options, requests.affiliation(user, clientId, groups, pId));
  }

  alert(group: string, options: Tweaks & { readonly cancel?: boolean } = {}): Promise<SipRecord> {
    return this.request('MESSAGE', options, requests.alert(group, this.clientId, !options.cancel));
  }

  requestRemoteCall(
    options: requests.RemoteCall & Tweaks & { readonly notify?: boolean },
  ): Promise<SipRecord> {
    return this.request('MESSAGE', options, requests.remoteCall(options, { notify: options.notify ?? true }));
  }

  /** Answers a request for a remotely initiated call that this client has received. */
  answerRemoteCall({ info }: SipRecord, outcome = 'success', tweaks: Tweaks = {}): Promise<SipRecord> {
    const asked = { user: info.callingUserId ?? '', group: info.callingGroupId, callee: info.calledPartyId };
    return this.request('MESSAGE', tweaks, requests.remoteCall(asked, { outcome }));
  }

  /** `onlyClient` adds a filter. Throws `Refused`. */
  subscribeToAffiliation(
    options: Tweaks & { readonly user?: string; readonly onlyClient?: string } = {},
  ): Promise<Subscription> {
    const draft = requests.affiliationSubscription(options.user ?? this.id, options.onlyClient);
    return Subscription.open(this, draft, options);
  }

  /** Publishes these groups and waits until it is told that each is affiliated. Throws if one is refused. */
  async affiliate(...groups: string[]): Promise<void> {
    const subscription = await this.subscribeToAffiliation({ onlyClient: this.clientId });
    const pId = randomHex(4);
    let isOurs = false;
    const isSettled = (notify: SipRecord): boolean => {
      isOurs ||= notify.bodies.pidf?.pId === pId;
      const statuses = groups.map((group) => affiliationsIn(notify)[group]);
      return statuses.every((status) => status === 'affiliated') || (isOurs && statuses.includes(undefined));
    };
    try {
      succeeded(await this.publishAffiliation(groups, { pId }));
      const last = await subscription.notifications.next(isSettled, `affiliation to ${groups.join(' and ')}`);
      const refused = groups.filter((group) => affiliationsIn(last)[group] === undefined);
      if (refused.length > 0) throw new Error(`${this.name} was not affiliated to ${refused.join(' or ')}`);
    } finally {
      await subscription.end();
    }
  }

  /** Ends every call, session and subscription on the wire. */
  async hangUp(): Promise<void> {
    for (const session of this.sessions) session.end();
    const calls = [...this.calls].map(async (call) => (call.isRinging ? call.decline() : call.leave()));
    await Promise.all([...calls, ...[...this.subscriptions].map((subscription) => subscription.end())]);
  }

  contact(tags: string): string {
    return `<${this.localUri(this.#contactUser)}>${tags}`;
  }

  async openMedia(options: MediaOptions): Promise<Media> {
    const media = await Media.open(this, this.ssrc);
    media.payloadType = options.payloadType ?? media.payloadType;
    if (options.ice) media.newIceCredentials();
    return media;
  }

  /** TS 24.379 10.1.1.2.1.2. Nobody is asked before joining a chat group's emergency or imminent peril call. */
  answersAtOnce(invite: SipRecord): boolean {
    if (invite.header('Priv-Answer-Mode') === 'Auto' || invite.info.sessionType === 'chat') return true;
    const isReinvite = invite.header('To')?.includes(';tag=') ?? false;
    return (
      this.behaviour.answerMode === 'automatic' && invite.header('Answer-Mode') !== 'Manual' && !isReinvite
    );
  }

  isAddressedBy({ uri }: SipRequest): boolean {
    return canonicalUri(uri) === canonicalUri(this.sipId) || parseUri(uri).user === this.#contactUser;
  }

  stamp(payload: Payload, tweaks: Tweaks): Payload {
    const usual = {
      'User-Agent': this.#userAgent,
      'P-Asserted-Identity': this.digest ? undefined : `<${this.sipId}>`,
    };
    const headers = setHeaders(payload.headers ?? new SipHeaders(), { ...usual, ...tweaks.headers });
    return { ...payload, headers };
  }

  override async attempt<P extends Payload>(
    method: string,
    request: P & { readonly uri?: string },
    send: (request: P) => Promise<SipResponse>,
  ): Promise<SipRecord> {
    const first = await super.attempt(method, request, send);
    if (!this.digest || (first.status !== 401 && first.status !== 407)) return first;
    const [asked, given] =
      first.status === 401
        ? ['WWW-Authenticate', 'Authorization']
        : ['Proxy-Authenticate', 'Proxy-Authorization'];
    const login = { ...this.digest, username: this.digest.username ?? parseUri(this.sipId).user ?? '' };
    const answer = answerChallenge(first.headers(asked), login, {
      method,
      uri: request.uri ?? this.route.to,
    });
    if (answer === undefined) return first;
    const headers = (request.headers?.clone() ?? new SipHeaders()).set(given, answer);
    return super.attempt(method, { ...request, headers }, send);
  }

  protected handle(exchange: Exchange): void {
    const { method } = exchange.request;
    if (method === 'INVITE') this.background(takeCall(this, exchange));
    else exchange.reply(method === 'MESSAGE' || method === 'OPTIONS' ? 200 : 405);
  }
}
