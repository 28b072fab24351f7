/** A controlling server that takes every call and every affiliation, and can invite a group's members. */
import type { Target } from '../subjects/subject.js';
import { SIP_PORT, groupOf, serverHost, userOf, type User } from './cast.js';
import {
  CAPABILITIES,
  INVITE_HEADERS,
  MULTIPART,
  PIDF,
  PRESENCE_HEADERS,
  SERVICE,
  TAGS,
  invitationBody,
  membership,
} from './messages.js';
import { listenOverTls, overUdp, type Send } from './sip-link.js';
import { Transactions } from './transactions.js';
import { header, portsIn, responseTo, sdpAt, sipMessage, uriIn } from './wire.js';

/** The first NOTIFY of the subscription that `accepted` answers. */
function notification(subscribe: string, accepted: string, host: string) {
  const element = (name: string) => new RegExp(`<${name}[^>]*><mcpttURI>([^<]+)`).exec(subscribe)?.[1] ?? '';
  const user = userOf(Number(/\d+/.exec(element('mcptt-calling-user-id'))));
  const callId = header(subscribe, 'Call-ID');
  const lines = [
    `NOTIFY ${uriIn(header(subscribe, 'Contact'))} SIP/2.0`,
    `Via: SIP/2.0/UDP ${host}:${SIP_PORT};branch=z9hG4bK${callId.replace(/\W/g, '')}`,
    'Max-Forwards: 70',
    `From: ${header(accepted, 'To')}`,
    `To: ${header(subscribe, 'From')}`,
    `Call-ID: ${callId}`,
    'CSeq: 1 NOTIFY',
    `Contact: ${header(accepted, 'Contact')}`,
    'Event: presence',
    'Subscription-State: active;expires=4294967295',
    PIDF,
  ];
  return sipMessage(lines, membership(user, element('mcptt-request-uri')));
}

export class Server {
  /** Calls that had their INVITE, ACK and BYE, in that order. */
  completed = 0;
  /** The Call-IDs of subscriptions whose NOTIFY was accepted. */
  readonly affiliated = new Set<string>();
  /** The subject's speech port in each call that is up, by Call-ID. */
  readonly speechPorts = new Map<string, number>();
  readonly #generator: number;
  readonly #host: string;
  readonly #target: Target;
  readonly #focus: string[];
  readonly #acknowledged = new Set<string>();
  #transactions?: Transactions;
  #serial = 0;

  constructor(generator: number, target: Target) {
    this.#generator = generator;
    this.#host = serverHost(generator);
    this.#target = target;
    this.#focus = [
      `Contact: <sip:call-e105250bf0a1@${this.#host}:${SIP_PORT}${target.tls ? ';transport=tls' : ''}>${TAGS};isfocus`,
      `P-Asserted-Identity: <sip:controlling@county-${generator}.example.org>`,
      `P-Asserted-Service: ${SERVICE}`,
    ];
  }

  async listen() {
    const { host, port, tls } = this.#target;
    const receive = (message: string, reply: Send) => this.#receive(message, reply);
    if (tls) await listenOverTls(this.#host, tls, receive);
    else
      this.#transactions = new Transactions(
        await overUdp(this.#host, { host, port: port + 1 }, receive),
        'UDP',
      );
  }

  /** Writes a member's INVITE. Gives a function that sends it, which gives one that ends the call. Only over UDP. */
  invitation(user: User) {
    const callId = `invitation-${++this.#serial}`;
    const write = (
      method: string,
      sequence: number,
      uri: string,
      to: string,
      lines: string[] = [],
      body = '',
    ) =>
      sipMessage(
        [
          `${method} ${uri} SIP/2.0`,
          `Via: SIP/2.0/UDP ${this.#host}:${SIP_PORT};branch=z9hG4bK${callId}-${method}`,
          'Max-Forwards: 70',
          `From: <sip:controlling@county-${this.#generator}.example.org>;tag=${callId}`,
          `To: ${to}`,
          `Call-ID: ${callId}`,
          `CSeq: ${sequence} ${method}`,
          ...lines,
        ],
        body,
      );
    const gateway = 'sip:mcptt@metro.example.org';
    const body = invitationBody(user, groupOf(this.#generator), sdpAt(this.#host));
    const invite = write(
      'INVITE',
      1,
      gateway,
      `<${gateway}>`,
      [...this.#focus, ...INVITE_HEADERS, MULTIPART],
      body,
    );
    return async () => {
      const transactions = this.#transactions as Transactions;
      const answer = await transactions.request(invite);
      const dialog = [uriIn(header(answer, 'Contact')), header(answer, 'To')] as const;
      transactions.send(write('ACK', 1, ...dialog));
      return () => transactions.request(write('BYE', 2, ...dialog));
    };
  }

  #receive(message: string, reply: Send) {
    const callId = header(message, 'Call-ID');
    if (message.startsWith('INVITE')) {
      const timer = ['Session-Expires: 1800;refresher=uac', 'Require: timer'];
      const lines = [...this.#focus, ...CAPABILITIES, ...timer, 'Content-Type: application/sdp'];
      this.speechPorts.set(callId, portsIn(message).speech);
      reply(responseTo(message, '100 Trying'));
      reply(responseTo(message, '200 OK', lines, sdpAt(this.#host)));
    } else if (message.startsWith('PUBLISH')) {
      reply(responseTo(message, '200 OK', [...PRESENCE_HEADERS, 'SIP-ETag: 5d41402abc4b2a76']));
    } else if (message.startsWith('SUBSCRIBE')) {
      const contact = `Contact: <sip:presence@${this.#host}:${SIP_PORT}>`;
      const accepted = responseTo(message, '200 OK', [...PRESENCE_HEADERS, contact]);
      reply(accepted);
      if (!header(message, 'To').includes(';tag=')) reply(notification(message, accepted, this.#host));
    } else if (message.startsWith('SIP/2.0')) {
      if (!header(message, 'CSeq').endsWith('NOTIFY')) this.#transactions?.onResponse(message);
      else if (message.startsWith('SIP/2.0 200')) this.affiliated.add(callId);
    } else if (message.startsWith('ACK')) {
      this.#acknowledged.add(callId);
    } else {
      if (message.startsWith('BYE') && this.speechPorts.delete(callId) && this.#acknowledged.delete(callId))
        this.completed++;
      reply(responseTo(message, '200 OK'));
    }
  }
}
