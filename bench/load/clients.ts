/** Many clients behind one SIP socket, as they would be behind an IMS core. */
import type { Target } from '../subjects/subject.js';
import { SIP_PORT, clientHost, groupOf, serverHost, type User } from './cast.js';
import type { Floor } from './floor.js';
import {
  INFO_TYPE,
  INVITE_HEADERS,
  LIST_TYPE,
  MULTIPART,
  PRESENCE_HEADERS,
  SERVICE,
  TAGS,
  affiliationBody,
  callInfo,
  inviteBody,
  logOnBody,
  referList,
} from './messages.js';
import { cskOf, protect, srtcpUnder } from './protection.js';
import { connectOverTls, overUdp, type Receive } from './sip-link.js';
import { Transactions, expect } from './transactions.js';
import { header, portsIn, responseTo, sdpAt, sipMessage, uriIn, type Ports } from './wire.js';

const GATEWAY = 'sip:mcptt@metro.example.org';
const LIST_ID = '665b4e4966e95eeb@mcptt.invalid';

export interface Dialog {
  user: User;
  callId: string;
  to: string;
  /** Where its requests go. */
  target: string;
  route: string[];
  ports: Ports;
}

export interface Call {
  ports: Ports;
  leave(): Promise<unknown>;
}

export class Clients {
  readonly #generator: number;
  readonly #host: string;
  readonly #target: Target;
  readonly #floor: Floor;
  readonly #contact: string;
  /** Each user's protected REFER body. Nothing in it changes from call to call, so it is made once. */
  readonly #protectedLists = new Map<User, { type: string; text: string }>();
  #transactions!: Transactions;
  #serial = 0;

  constructor(generator: number, target: Target, floor: Floor) {
    this.#generator = generator;
    this.#host = clientHost(generator);
    this.#target = target;
    this.#floor = floor;
    this.#contact = `Contact: <sip:ue@${this.#host}:${SIP_PORT}${target.tls ? ';transport=tls' : ''}>${TAGS}`;
  }

  async listen() {
    const [host, target] = [this.#host, this.#target];
    const receive: Receive = (message, reply) => {
      if (message.startsWith('SIP/2.0')) this.#transactions.onResponse(message);
      else reply(responseTo(message, '200 OK'));
    };
    this.#transactions = target.tls
      ? new Transactions(await connectOverTls(host, target, target.tls, receive), 'TLS')
      : new Transactions(await overUdp(host, target, receive), 'UDP');
  }

  async preEstablish(user: User) {
    const session = await this.#invite(user, GATEWAY, 'Content-Type: application/sdp', sdpAt(this.#host));
    if (!this.#target.tls) return session;
    this.#floor.clientKeys.set(session.ports.floor, srtcpUnder(cskOf(user)));
    const list = referList(groupOf(this.#generator), protect(user, INFO_TYPE, callInfo(user)).text);
    this.#protectedLists.set(user, protect(user, LIST_TYPE, list, LIST_ID));
    return session;
  }

  logOn(user: User, token: string) {
    const lines = [
      `P-Preferred-Service: ${SERVICE}`,
      'Event: poc-settings',
      'Expires: 4294967295',
      MULTIPART,
    ];
    return this.#request('PUBLISH', 1, this.#outsideDialog(user, GATEWAY), lines, logOnBody(user, token));
  }

  affiliate(user: User, groups: string[]) {
    const lines = [`P-Preferred-Service: ${SERVICE}`, ...PRESENCE_HEADERS, MULTIPART];
    const start = this.#outsideDialog(user, GATEWAY);
    return this.#request('PUBLISH', 1, start, lines, affiliationBody(user, groups));
  }

  async callOver(session: Dialog, emergency: boolean): Promise<Call> {
    const { user, target, ports } = session;
    const refer = (lines: string[], body?: string) => {
      const tag = /;tag=([^;]+)/.exec(session.to)?.[1];
      const common = [
        this.#contact,
        `P-Preferred-Service: ${SERVICE}`,
        `Target-Dialog: ${session.callId};local-tag=${tag};remote-tag=${session.callId}`,
        'Refer-Sub: false',
        'Supported: norefersub',
      ];
      return this.#request('REFER', 1, this.#outsideDialog(user, target), [...common, ...lines], body);
    };
    const secured = this.#protectedLists.get(user);
    const lines = [
      `Refer-To: <cid:${LIST_ID}>`,
      'Require: multiple-refer',
      ...(emergency ? ['Resource-Priority: mcpttp.15'] : []),
      `Content-Type: ${secured?.type ?? LIST_TYPE}`,
      ...(secured ? [] : ['Content-Disposition: recipient-list', `Content-ID: <${LIST_ID}>`]),
    ];
    const [identity] = await Promise.all([
      expect(this.#floor.connects, ports.floor, 'Connect'),
      refer(lines, secured?.text ?? referList(groupOf(this.#generator), callInfo(user, emergency))),
    ]);
    return { ports, leave: () => refer([`Refer-To: <${identity};method=BYE>`]) };
  }

  async callPlainly(user: User): Promise<Call> {
    const body = inviteBody(user, groupOf(this.#generator), sdpAt(this.#host));
    const byName = this.#target.calls === 'between-servers';
    const server = byName
      ? `sip:controlling@county-${this.#generator}.example.org`
      : `sip:controlling@${serverHost(this.#generator)}:${SIP_PORT}`;
    const dialog = await this.#invite(user, server, MULTIPART, body);
    return { ports: dialog.ports, leave: () => this.hangUp(dialog) };
  }

  hangUp(dialog: Dialog) {
    return this.#request('BYE', 2, dialog, dialog.route);
  }

  async #invite(user: User, uri: string, type: string, body: string): Promise<Dialog> {
    const start = this.#outsideDialog(user, uri);
    const lines = [this.#contact, `P-Preferred-Service: ${SERVICE}`, ...INVITE_HEADERS, type];
    const answer = await this.#request('INVITE', 1, start, lines, body);
    const route = header(answer, 'Record-Route');
    const dialog = {
      ...start,
      to: header(answer, 'To'),
      target: uriIn(header(answer, 'Contact')),
      route: route ? [`Route: ${route}`] : [],
      ports: portsIn(answer),
    };
    this.#transactions.send(this.#compose('ACK', 1, dialog, dialog.route));
    return dialog;
  }

  #unique() {
    return `${this.#generator}${(++this.#serial).toString(16).padStart(15, '0')}`;
  }

  #outsideDialog(user: User, target: string) {
    return { user, callId: this.#unique(), to: `<${target}>`, target };
  }

  #request(method: string, sequence: number, within: Addressing, lines: string[], body?: string) {
    return this.#transactions.request(this.#compose(method, sequence, within, lines, body));
  }

  #compose(method: string, sequence: number, within: Addressing, lines: string[], body?: string) {
    const { user, callId, to, target } = within;
    const head = [
      `${method} ${target} SIP/2.0`,
      `Via: SIP/2.0/${this.#transactions.transport} ${this.#host}:${SIP_PORT};branch=z9hG4bK${this.#unique()};rport`,
      'Max-Forwards: 70',
      `From: <${user.sip}>;tag=${callId}`,
      `To: ${to}`,
      `Call-ID: ${callId}`,
      `CSeq: ${sequence} ${method}`,
      `P-Asserted-Identity: <${user.sip}>`,
      'User-Agent: mcptt-bench',
    ];
    return sipMessage([...head, ...lines], body);
  }
}

type Addressing = Pick<Dialog, 'user' | 'callId' | 'to' | 'target'>;
