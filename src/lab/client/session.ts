import { McpttInfo } from '../../mcptt/info.js';
import { parseSdp } from '../../mcptt/sdp.js';
import { composeRefer } from '../../rewrite/compose-refer.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Ending } from '../peer/call-end.js';
import type { FloorTerms } from '../peer/description.js';
import {
  ACCEPT_CONTACT,
  ICSI,
  LAB_DIALECT,
  MCPTT_TAG,
  finish,
  sdpOf,
  setHeaders,
  type HeaderValues,
  type Tweaks,
} from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import type { FloorRecord } from '../peer/floor-record.js';
import { InviteLeg } from '../peer/invite-leg.js';
import type { Log } from '../peer/log.js';
import type { Media, MediaListener } from '../peer/media.js';
import { Refused } from '../peer/refused.js';
import type { SipRecord } from '../peer/sip-record.js';
import { callRequest, offeredTerms, type CallOptions, type MediaOptions } from './call-request.js';
import { ClientCall, type Caller, answerModification, answerTo, type Carrier } from './call.js';

export interface SessionOwner extends Caller {
  readonly sessions: Set<Session>;
}

export interface SessionOptions extends MediaOptions, Tweaks {
  /** Sends each REFER inside the session's dialog. */
  readonly referInDialog?: boolean;
}

export interface ReferOptions extends CallOptions {
  readonly inDialog?: boolean;
  /** Whether the entry carries an SDP offer. Default: only where the call needs one. */
  readonly offer?: boolean;
  /** Each replaces the header of its name in the entry's URI. `headers` are those of the REFER itself. */
  readonly entryHeaders?: HeaderValues;
}

const ACCEPTED = 0;

/** A client's pre-established session (TS 24.379 8, TS 24.380 9.2). */
export class Session implements Carrier, MediaListener {
  readonly leg: InviteLeg;
  readonly terms: FloorTerms;
  /** The 200 that made it. */
  response: SipRecord | undefined;
  /** The URI that names it. */
  uri = '';
  /** The call that it carries. */
  current: ClientCall | undefined;
  readonly #client: SessionOwner;
  readonly #options: SessionOptions;
  readonly #endings: Log<Ending>;
  #lastDisconnected: string | undefined;
  #isConnected = false;

  /** Throws `Refused`. */
  static async open(client: SessionOwner, options: SessionOptions): Promise<Session> {
    const session = new Session(client, await client.openMedia(options), options);
    const headers = {
      Contact: client.contact(`;${MCPTT_TAG};audio`),
      'Accept-Contact': ACCEPT_CONTACT[0],
      'P-Preferred-Service': ICSI,
    };
    const response = await session.leg.invite(
      { headers, sdp: session.media.describe(session.terms) },
      options,
    );
    if (!response.ok) {
      session.media.close();
      throw new Refused(response);
    }
    session.response = response;
    session.uri = response.uriIn('Contact') ?? '';
    client.sessions.add(session);
    return session;
  }

  private constructor(
    client: SessionOwner,
    readonly media: Media,
    options: SessionOptions,
  ) {
    this.#client = client;
    this.#options = options;
    this.#endings = client.newLog('session');
    this.terms = offeredTerms(options);
    media.listener = this;
    this.leg = new InviteLeg(client, media, {
      onModify: (exchange) => this.#onModify(exchange),
      onEnd: (ending) => this.#onEnd(ending),
    });
  }

  /** The value of Target-Dialog (RFC 4538), with the tags as the gateway sees them. */
  get targetDialog(): string {
    const id = this.leg.dialog?.id;
    return id ? `${id.callId};local-tag=${id.remoteTag};remote-tag=${id.localTag}` : '';
  }

  /** Makes a call and acknowledges its Connect. Throws `Refused` for a SIP failure or a Disconnect. */
  async call(target: string, options: ReferOptions = {}): Promise<ClientCall> {
    return (await this.dial(target, options)).established();
  }

  /** Gives the call once its REFER has been answered. Throws `Refused`. */
  async dial(target: string, options: ReferOptions = {}): Promise<ClientCall> {
    const previous = this.current;
    const call = new ClientCall(this.#client, this);
    call.group = options.type === 'private' ? undefined : target;
    call.urgency = options.urgency ?? 'normal';
    call.broadcast = options.broadcast ?? false;
    // Connect may overtake the REFER's response.
    if (!previous) this.#carry(call);
    if (options.rejoin) this.#lastDisconnected = undefined;
    const response = (call.response = await this.refer(target, options));
    if (!response.ok) {
      call.fail(response);
      throw new Refused(response);
    }
    if (previous) this.#carry(call);
    return call;
  }

  /** Only the REFER (TS 24.379 10.1.2.2.2.1). Gives its final response, whatever that is. */
  refer(target: string, options: ReferOptions = {}): Promise<SipRecord> {
    const { headers, info } = callRequest(this.#client.clientId, options);
    const { 'Resource-Priority': priority, ...entryHeaders } = headers;
    const noFloorControl = options.floorControl === false;
    const terms = { ...offeredTerms({ ...this.#options, implicitFloor: false, ...options }), noFloorControl };
    const hasOffer = options.offer ?? options.implicitFloor ?? (noFloorControl || options.sdp !== undefined);
    const sdp = hasOffer ? sdpOf({ sdp: this.media.describe(terms) }, options) : undefined;
    const refer = {
      kind: 'call' as const,
      target: options.rejoin ?? target,
      rejoin: options.rejoin !== undefined,
      headers: setHeaders(new SipHeaders(), { ...entryHeaders, ...options.entryHeaders }),
      bodies: {
        sdp: sdp === undefined ? undefined : parseSdp(sdp),
        info: McpttInfo.of({ ...info, requestUri: options.rejoin && target, ...options.info }),
        ...options.bodies,
      },
    };
    return this.#sendRefer(refer, { 'Resource-Priority': priority }, options);
  }

  /** TS 24.379 6.2.4.2. Before Connect has named the call, the session's own URI stands for it. */
  async leave(call: ClientCall, tweaks: Tweaks & { readonly inDialog?: boolean }): Promise<SipRecord> {
    const response = await this.#sendRefer(
      { kind: 'leave', sessionIdentity: call.identity ?? this.uri },
      {},
      tweaks,
    );
    if (response.ok) call.finish({ cause: 'local' });
    return response;
  }

  /** Sends Acknowledge. The client does so itself unless `behaviour.acknowledge` is `never`. */
  acknowledge(reasonCode = ACCEPTED): void {
    this.media.send('Acknowledge', { reasonCode });
    const call = this.current;
    if (!call?.connect || this.#isConnected) return;
    if (reasonCode !== ACCEPTED) {
      call.finish({ cause: 'local' });
      return;
    }
    this.#isConnected = true;
    call.setUp.resolve(call);
  }

  /** A re-INVITE or UPDATE with our SDP as it now is. Gives the final response, whatever that is. */
  modify(method: 'INVITE' | 'UPDATE' = 'INVITE', options: MediaOptions & Tweaks = {}): Promise<SipRecord> {
    const sdp = this.media.describe(offeredTerms({ ...this.#options, ...options }));
    return this.leg.request(method, { sdp }, options);
  }

  /** Sends BYE. Safe to repeat. */
  end(tweaks: Tweaks = {}): void {
    this.leg.end(tweaks);
    this.#onEnd({ cause: 'local' });
  }

  ended(): Promise<Ending> {
    return this.#endings.next(undefined, 'end');
  }

  release(call: ClientCall): void {
    if (this.current === call) this.current = undefined;
  }

  /** Floor control before an accepted Connect is discarded (TS 24.380 9.2.2.3.2). */
  onFloor(record: FloorRecord): void {
    if (record.message.app === 'MCPT') {
      if (this.#isConnected) this.current?.onFloor(record);
    } else if (record.type === 'Connect') this.#onConnect(record);
    else if (record.type === 'Disconnect') this.#onDisconnect(record);
  }

  onSpeech(packet: Buffer): void {
    if (this.#isConnected) this.current?.onSpeech(packet);
  }

  #carry(call: ClientCall): ClientCall {
    this.#isConnected = false;
    this.media.memory = {};
    this.#client.calls.add(call);
    return (this.current = call);
  }

  #onConnect(connect: FloorRecord): void {
    const isNew = !this.current;
    const call = this.current ?? this.#carry(new ClientCall(this.#client, this));
    call.connect ??= connect;
    call.identity = connect.field('sessionIdentity')?.uri;
    call.group ??= connect.field('groupIdentity');
    if (isNew) this.#client.incoming.add(call);
    const { acknowledge } = this.#client.behaviour;
    if (acknowledge !== 'never') this.acknowledge(acknowledge);
  }

  #onDisconnect(disconnect: FloorRecord): void {
    if (this.#client.behaviour.acknowledge !== 'never')
      this.media.send('Acknowledge', { reasonCode: ACCEPTED });
    const identity = disconnect.field('sessionIdentity')?.uri;
    const call = this.current;
    const isRepeat =
      call?.identity === undefined ? identity === this.#lastDisconnected : identity !== call.identity;
    this.#lastDisconnected = identity;
    if (!isRepeat) call?.fail(disconnect);
  }

  /** A re-INVITE that names a call on an idle session offers that call (TS 24.379 6.3.2.2.6.3). */
  #onModify(exchange: Exchange): void {
    const { request } = exchange;
    if (this.current ?? request.info.callingUserId === undefined) {
      answerModification(exchange, this, this.current);
      return;
    }
    const call = this.#carry(new ClientCall(this.#client, this));
    const onAnswered = ({ ok }: SipRecord): void => {
      if (!ok) call.finish({ cause: 'cancelled' });
    };
    const isAnswer = (record: SipRecord): boolean =>
      record.direction === 'out' &&
      record.status >= 200 &&
      record.callId === request.callId &&
      record.header('CSeq') === request.header('CSeq');
    this.#client.once(isAnswer, onAnswered);
    call.offer(exchange, this.#client.answersAtOnce(request), (tweaks) => {
      exchange.amend(tweaks);
      exchange.reply(200, { sdp: answerTo(request, this) });
    });
  }

  #onEnd(ending: Ending): void {
    if (!this.#client.sessions.delete(this)) return;
    this.current?.finish(ending);
    this.media.close();
    this.#endings.add(ending);
  }

  #sendRefer(
    refer: Parameters<typeof composeRefer>[0],
    extra: HeaderValues,
    tweaks: Tweaks & { readonly inDialog?: boolean },
  ): Promise<SipRecord> {
    const client = this.#client;
    const inDialog = tweaks.inDialog ?? this.#options.referInDialog ?? false;
    const headers = setHeaders(new SipHeaders(), {
      Contact: client.contact(`;${MCPTT_TAG};audio`),
      'P-Preferred-Service': ICSI,
      'Target-Dialog': inDialog ? undefined : this.targetDialog,
      ...extra,
    });
    const protection = tweaks.inClear ? undefined : client.keys?.outbound;
    const composed = composeRefer(refer, headers, { dialect: LAB_DIALECT, protection });
    const payload = client.stamp(finish(composed, tweaks), tweaks);
    if (inDialog) return this.leg.transmit('REFER', payload);
    return client.transmit('REFER', payload, { uri: tweaks.uri ?? this.uri });
  }
}
