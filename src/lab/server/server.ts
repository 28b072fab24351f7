import type { InfoValues } from '../../mcptt/info.js';
import type { Payload } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { parseUri } from '../../sip/uri.js';
import { answerModeHeaders, type CallOptions } from '../client/call-request.js';
import { ICSI, type Tweaks } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import type { UserFloor } from '../peer/floor-record.js';
import type { Log } from '../peer/log.js';
import { Media } from '../peer/media.js';
import { Party } from '../peer/party.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { Station } from '../peer/station.js';
import type { Vendor } from '../peer/vendor.js';
import { AffiliationTable } from './affiliations.js';
import { DEFAULT_FLOOR_RULES } from './arbiter.js';
import { callNamed, onInvite } from './call-setup.js';
import { GroupCall } from './group-call.js';
import type { ServerBehaviour } from './host.js';
import { ServerLeg } from './leg.js';
import { messageDraft, onMessage } from './messages.js';
import { Notifier } from './notifier.js';

export interface ServerOptions {
  /** Its public service identity. Users in the same domain are on its own side of the boundary. */
  readonly id: string;
  /** The participating function's public service identity. */
  readonly serviceId: string;
  readonly vendor?: Vendor;
}

export interface InviteOptions
  extends
    Tweaks,
    Pick<CallOptions, 'type' | 'urgency' | 'broadcast' | 'answerMode' | 'floorControl' | 'payloadType'> {
  /** Leave it out for a private call. */
  readonly group?: string;
  /** The caller. Default: `dispatch` in the server's own domain. */
  readonly from?: string;
}

/** The SSRC of the floor control server in TS 36.579-3 7.1. */
export const SERVER_SSRC = 0x80ff8000;

/** A simulated controlling MCPTT function. */
export class LabServer extends Party {
  readonly id: string;
  readonly domain: string;
  readonly behaviour: ServerBehaviour = {
    arbitrates: true,
    floorRules: DEFAULT_FLOOR_RULES,
    queueing: true,
    maxPriority: 15,
    floorSsrc: undefined,
    askAck: [],
    implicitFloor: 'as-offered',
    requireAffiliation: false,
    keepCalls: false,
    maxExpires: 4294967295,
    remoteCallOutcome: 'success',
  };
  /** The members of a group. Anyone may use a group that is not here. */
  readonly members = new Map<string, readonly string[]>();
  readonly affiliations = new AffiliationTable(this);
  /** The calls in progress. */
  readonly calls = new Set<GroupCall>();
  /** Each user's leg as it comes up, whichever side began it. */
  readonly legs: Log<ServerLeg>;
  /** The floor control of every leg, with its user. */
  readonly floorByUser: Log<UserFloor>;
  /** Each subscription as it is accepted. */
  readonly subscriptions: Log<Notifier>;
  protected readonly route: { readonly from: string; readonly to: string };

  constructor(station: Station, options: ServerOptions) {
    const domain = parseUri(options.id).host;
    super(domain.split('.')[0] ?? domain, station, options.vendor);
    this.id = options.id;
    this.domain = domain;
    this.route = { from: options.id, to: options.serviceId };
    this.legs = this.newLog('legs');
    this.floorByUser = this.newLog('floor control');
    this.subscriptions = this.newLog('subscriptions');
  }

  /** The next leg to come up, of this user or of anyone. */
  nextLeg(user?: string): Promise<ServerLeg> {
    return this.legs.next((leg) => user === undefined || leg.user === user, `leg of ${user ?? 'anyone'}`);
  }

  /** Calls a user behind the gateway, into the group's call if one is in progress. Throws `Refused`. */
  async invite(user: string, options: InviteOptions = {}): Promise<ServerLeg> {
    return (await this.dial(user, options)).established();
  }

  /** Gives the leg as soon as its INVITE has been sent. */
  async dial(user: string, options: InviteOptions = {}): Promise<ServerLeg> {
    const { group, from = `sip:dispatch@${this.domain}` } = options;
    const call =
      (group === undefined ? undefined : this.callOf(group)) ??
      new GroupCall(this, {
        type: options.type ?? (group === undefined ? 'private' : 'prearranged'),
        group,
        originator: from,
        urgency: options.urgency ?? 'normal',
        broadcast: options.broadcast ?? false,
        floorControl: options.floorControl ?? true,
      });
    call.far(from);
    const leg = await this.openLeg(call, user);
    leg.media.payloadType = options.payloadType ?? leg.media.payloadType;
    const headers = { 'Referred-By': `<${from}>`, ...answerModeHeaders(options.answerMode) };
    this.background(leg.invite({ headers, info: { callingUserId: from } }, options));
    return leg;
  }

  /** Sends a MESSAGE with this mcptt-info. Gives the final response, whatever that is. */
  message(info: InfoValues, tweaks: Tweaks = {}): Promise<SipRecord> {
    return this.request('MESSAGE', tweaks, messageDraft(info));
  }

  callOf(group: string): GroupCall | undefined {
    return [...this.calls].find((call) => call.group === group);
  }

  isOwn(user: string): boolean {
    return user.endsWith(`@${this.domain}`);
  }

  /** Whether `user` may use `group`. If not, the request has been refused. */
  admits(exchange: Exchange, group: string, user: string): boolean {
    if (this.members.get(group)?.includes(user) ?? true) return true;
    exchange.respond(403, { warning: '116 user is not part of the MCPTT group' });
    return false;
  }

  grantedExpiry(request: SipRecord): string {
    return String(Math.min(Number(request.header('Expires') ?? 3600), this.behaviour.maxExpires));
  }

  async openLeg(call: GroupCall, user: string): Promise<ServerLeg> {
    return new ServerLeg(this, call, user, await Media.open(this, SERVER_SSRC));
  }

  /** Ends every call on the wire. */
  hangUp(): void {
    for (const call of this.calls) call.end();
  }

  isAddressedBy(): boolean {
    return true;
  }

  stamp(payload: Payload, tweaks: Tweaks): Payload {
    const headers = payload.headers ?? new SipHeaders();
    const usual = { 'P-Asserted-Identity': `<${this.id}>`, 'P-Asserted-Service': ICSI };
    for (const [name, value] of Object.entries(usual)) {
      if (!headers.has(name) && tweaks.headers?.[name] !== null) headers.add(name, value);
    }
    return { ...payload, headers };
  }

  override close(): void {
    for (const call of this.calls) call.close();
    super.close();
  }

  protected handle(exchange: Exchange): void {
    const { method } = exchange.request;
    const event = exchange.request.header('Event')?.split(';')[0]?.trim();
    if (method === 'INVITE') this.background(onInvite(this, exchange));
    else if (method === 'MESSAGE') this.background(onMessage(this, exchange));
    else if (method === 'OPTIONS') exchange.reply(200);
    else if (method !== 'PUBLISH' && method !== 'SUBSCRIBE') exchange.reply(405);
    else if (method === 'PUBLISH' && event === 'presence') this.affiliations.onPublish(exchange);
    else if (event === 'presence') this.background(this.affiliations.onSubscribe(exchange));
    else if (method === 'SUBSCRIBE' && event === 'conference') this.#onConferenceSubscribe(exchange);
    else exchange.reply(489);
  }

  /** TS 24.379 10.1.3.4.1. */
  #onConferenceSubscribe(exchange: Exchange): void {
    const call = callNamed(this, exchange.request.uri);
    if (call === undefined || call === 'gone') {
      exchange.respond(404, { warning: '137 the indicated group call does not exist' });
    } else if (call.broadcast) {
      exchange.respond(480, { warning: '105 subscription not allowed in a broadcast group call' });
    } else this.background(Notifier.accept(this, exchange, call.watchers, () => call.conferenceState()));
  }
}
