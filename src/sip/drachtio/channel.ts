/** Sends our requests and responses over the control link, matches responses to requests, and reports the traffic. */
import { isIP } from 'node:net';
import { formatHostPort, type Hop } from '../../runtime/address.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { HostCache } from '../addresses/host-cache.js';
import { guarded, localResponse } from '../engine-support.js';
import type { EngineHandlers, Payload } from '../engine.js';
import type { SipMessage, SipResponse } from '../message.js';
import { percentEncode } from '../percent.js';
import { reasonPhrase } from '../status.js';
import { facing, proxyUri, readTransport } from './addresses.js';
import { encodeMessage, type Obstacle } from './message-limits.js';
import type { ControlLink, Frame } from './link.js';

/** A message that the server has reported. */
export interface ReportedMessage {
  /** The server sent it, unasked. */
  readonly own: boolean;
  /** Absent for a response that the server made up. */
  readonly source: Hop | undefined;
  readonly transactionId: string;
  readonly dialogId: string;
  readonly text: string;
}

export function readReport({ fields, text }: Frame): ReportedMessage {
  const [origin, , protocol, host = '', port, , transactionId = '', dialogId = ''] = fields;
  // It names no protocol for some WebSocket messages.
  const transport = readTransport(protocol) ?? 'ws';
  const source = Number(port) > 0 ? { transport, host, port: Number(port) } : undefined;
  return { own: origin === 'application', source, transactionId, dialogId, text };
}

export interface RequestToSend extends Payload {
  readonly method: string;
  readonly callId: string;
  readonly hop: Hop;
  /** Outside the server's dialogs, it goes to `hop` with this Request-URI. */
  readonly uri?: string;
  /** The values of its Route, outside the server's dialogs. */
  readonly routes?: readonly string[];
  /** The server's dialog, which gives it its Request-URI, route, tags and CSeq. */
  readonly dialogId?: string;
  /** For CANCEL: the server's id for the INVITE. */
  readonly cancels?: string;
}

/** A request of ours until its final response. */
export class ClientRequest {
  /** The server's, once it has sent the request. */
  id: string | undefined;
  onSent: ((id: string) => void) | undefined;
  /** Nobody waits for it any longer, but a late answer must still be dealt with. */
  abandoned = false;
  #timer: Timer | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly listener: (response: SipResponse, report?: ReportedMessage) => void,
  ) {
    channel.open.add(this);
  }

  /** Replaces any earlier deadline. */
  after(delayMs: number, callback = (): void => this.deliver(localResponse(408, 'timeout'))): void {
    this.#timer?.cancel();
    this.#timer = this.channel.clock.after(delayMs, callback);
  }

  clearDeadline(): void {
    this.#timer?.cancel();
  }

  deliver(response: SipResponse, report?: ReportedMessage): void {
    if (!this.channel.open.has(this)) return;
    if (response.status >= 200) this.forget();
    this.listener(response, report);
  }

  forget(): void {
    this.#timer?.cancel();
    this.channel.open.delete(this);
    if (this.id !== undefined) this.channel.sent.delete(this.id);
  }
}

/** The server discards a Route header of ours, but makes one from a header in the Request-URI (RFC 3261 19.1.5). */
function routeAsUriHeader(routes: readonly string[] = []): string {
  return routes.length === 0 ? '' : `?Route=${percentEncode(Buffer.from(routes.join(',')), /[^\w.:-]/g)}`;
}

/** The server's refusal to send a request, as a response. */
function refusalOf(reason: string): SipResponse {
  if (reason.includes('unable to find dialog')) return localResponse(481);
  return localResponse(503, 'transport', reason.replace(/\p{Cc}+/gu, ' '));
}

export class Channel {
  readonly open = new Set<ClientRequest>();
  /** By the server's transaction id. */
  readonly sent = new Map<string, ClientRequest>();
  /** The server's addresses as it advertises them. */
  addresses: readonly Hop[] = [];
  /** The one at which it reaches itself, once it has been greeted. */
  self: Hop = { transport: 'udp', host: '', port: 0 };
  /** Unguessable. It marks the requests that the server sends to itself for us. */
  readonly mark = randomHex(16);
  readonly #hosts: HostCache;

  constructor(
    readonly link: ControlLink,
    readonly clock: Clock,
    readonly handlers: EngineHandlers,
  ) {
    this.#hosts = new HostCache(clock);
  }

  /** `listener` gets every response but 100, which the server keeps to itself, and never before this returns. */
  request(
    dispatch: RequestToSend,
    listener: (response: SipResponse, report?: ReportedMessage) => void,
  ): ClientRequest {
    const request = new ClientRequest(this, listener);
    this.post(dispatch, (outcome) => {
      if (typeof outcome !== 'string') request.deliver(outcome);
      else if (this.open.has(request)) {
        request.id = outcome;
        this.sent.set(outcome, request);
        request.onSent?.(outcome);
      }
    });
    return request;
  }

  /** Gives the final response, or a local 408 after `limitMs`. */
  exchange(dispatch: RequestToSend, limitMs: number): Promise<SipResponse> {
    return new Promise((resolve) => {
      const listener = (response: SipResponse): void => {
        if (response.status >= 200) resolve(response);
      };
      this.request(dispatch, listener).after(limitMs);
    });
  }

  /** Sends a request and follows it no further. `done` gets the server's id for it, or why it was not sent. */
  post(dispatch: RequestToSend, done?: (outcome: string | SipResponse) => void): void {
    const { hop } = dispatch;
    if (isIP(hop.host) !== 0) {
      this.#postTo(hop.host, dispatch, done);
      return;
    }
    // The server would resolve the name itself, but would not say to what, and it does not read /etc/hosts.
    this.#hosts.resolve(hop.host, facing(this.addresses, hop)?.host.includes(':') ? 6 : 4).then(
      (address) => this.#postTo(address, dispatch, done),
      (error: unknown) => done?.(localResponse(503, 'transport', describeError(error))),
    );
  }

  #postTo(address: string, dispatch: RequestToSend, done?: (outcome: string | SipResponse) => void): void {
    const { method, hop, uri, dialogId = '', cancels = '' } = dispatch;
    const text = encodeMessage(
      `${method} ${uri ?? 'sip:placeholder'}${routeAsUriHeader(dispatch.routes)} SIP/2.0`,
      dispatch,
    );
    if (typeof text !== 'string') {
      queueMicrotask(() => done?.(localResponse(text.status, 'unsendable', text.detail)));
      return;
    }
    // Over TLS the server needs the name, to check the certificate against.
    const host = hop.transport === 'tls' || hop.transport === 'wss' ? hop.host : address;
    const proxy = uri === undefined ? '' : `|${proxyUri({ ...hop, host })}`;
    this.link.command(`sip|${cancels}|${dialogId}${proxy}\r\n${text}`, (reply) => {
      if (typeof reply === 'string') done?.(refusalOf(reply));
      else {
        this.show('out', { ...hop, host: address }, dispatch.callId, Buffer.from(reply.text));
        done?.(readReport(reply).transactionId);
      }
    });
  }

  /** Gives the obstacle, and sends nothing, if it cannot be carried. `done` gets the server's echo or its refusal. */
  respond(
    to: { readonly transactionId: string; readonly source: Hop; readonly callId: string },
    status: number,
    payload: Payload,
    done: (outcome: ReportedMessage | string) => void,
  ): Obstacle | undefined {
    const reason = (payload.reason ?? reasonPhrase(status)).replace(/\p{Cc}+/gu, ' ');
    const text = encodeMessage(`SIP/2.0 ${status} ${reason}`, payload);
    if (typeof text !== 'string') return text;
    this.link.command(`sip|${to.transactionId}|\r\n${text}`, (reply) => {
      if (typeof reply !== 'string') this.show('out', to.source, to.callId, Buffer.from(reply.text));
      done(typeof reply === 'string' ? reply : readReport(reply));
    });
    return undefined;
  }

  /** Reports one message to `onTraffic`, unless the server sent it to itself. */
  show(direction: 'in' | 'out', peer: Hop, callId: string, bytes: Buffer, message?: SipMessage): void {
    if (peer.port === this.self.port && peer.host === this.self.host) return;
    const { host = '', port = 0 } = facing(this.addresses, peer) ?? {};
    const local = { address: host, port };
    const remote = { address: peer.host, port: peer.port };
    guarded(this, () => {
      this.handlers.onTraffic({
        direction,
        transport: peer.transport,
        local,
        remote,
        callId,
        bytes,
        message,
      });
    });
  }

  /** Who we are in a Warning. */
  agentFor(peer: Hop): string {
    const { host = 'invalid', port } = facing(this.addresses, peer) ?? {};
    return formatHostPort(host, port);
  }

  /** The link has gone. */
  failAll(): void {
    for (const request of [...this.open])
      request.deliver(localResponse(503, 'transport', 'drachtio is not connected'));
  }
}
