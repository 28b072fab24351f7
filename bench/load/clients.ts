/** Many clients behind one SIP socket, as they would be behind an IMS core. */
import type { Socket } from 'node:dgram';
import { SIP_PORT, clientHost, groupOf, serverHost, type User } from './cast.js';
import {
  INVITE_HEADERS,
  MULTIPART,
  PRESENCE_HEADERS,
  SERVICE,
  TAGS,
  affiliationBody,
  inviteBody,
  referList,
} from './messages.js';
import { bind, header, portsIn, responseTo, sdpAt, sipMessage, uriIn, type Ports } from './wire.js';

const PATIENCE_MS = 10_000;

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

function expect<K, T>(waiting: Map<K, (value: T) => void>, key: K, what: string) {
  return new Promise<T>((resolve, reject) => {
    const timer = setTimeout(() => {
      waiting.delete(key);
      reject(new Error(`no ${what}`));
    }, PATIENCE_MS);
    waiting.set(key, (value) => {
      waiting.delete(key);
      clearTimeout(timer);
      resolve(value);
    });
  });
}

export class Clients {
  /** By the gateway's floor control port. Each takes the session identity in Connect. */
  readonly connects = new Map<number, (identity: string) => void>();
  readonly #responses = new Map<string, (response: string) => void>();
  readonly #generator: number;
  readonly #host: string;
  readonly #subject: { host: string; port: number };
  #socket?: Socket;
  #serial = 0;

  constructor(generator: number, subject: { host: string; port: number }) {
    this.#generator = generator;
    this.#host = clientHost(generator);
    this.#subject = subject;
  }

  async listen() {
    this.#socket = await bind(this.#host, SIP_PORT, (bytes) => {
      const message = bytes.toString('latin1');
      if (!message.startsWith('SIP/2.0')) this.#send(responseTo(message, '200 OK'));
      else if (message[8] !== '1')
        this.#responses.get(`${header(message, 'Call-ID')} ${header(message, 'CSeq')}`)?.(message);
    });
  }

  preEstablish(user: User) {
    return this.#invite(
      user,
      'sip:mcptt@metro.example.org',
      'Content-Type: application/sdp',
      sdpAt(this.#host),
    );
  }

  affiliate(user: User, groups: string[]) {
    const lines = [`P-Preferred-Service: ${SERVICE}`, ...PRESENCE_HEADERS, MULTIPART];
    const start = this.#outsideDialog(user, 'sip:mcptt@metro.example.org');
    return this.#request('PUBLISH', 1, start, lines, affiliationBody(user, groups));
  }

  async callOver(session: Dialog): Promise<Call> {
    const { user, target, ports } = session;
    const refer = (lines: string[], body?: string) => {
      const tag = /;tag=([^;]+)/.exec(session.to)?.[1];
      const common = [
        `Contact: <sip:ue@${this.#host}:${SIP_PORT}>${TAGS}`,
        `P-Preferred-Service: ${SERVICE}`,
        `Target-Dialog: ${session.callId};local-tag=${tag};remote-tag=${session.callId}`,
        'Refer-Sub: false',
        'Supported: norefersub',
      ];
      return this.#request('REFER', 1, this.#outsideDialog(user, target), [...common, ...lines], body);
    };
    const list = [
      'Refer-To: <cid:665b4e4966e95eeb@mcptt.invalid>',
      'Require: multiple-refer',
      'Content-Type: application/resource-lists+xml',
      'Content-Disposition: recipient-list',
      'Content-ID: <665b4e4966e95eeb@mcptt.invalid>',
    ];
    const [identity] = await Promise.all([
      expect(this.connects, ports.floor, 'Connect'),
      refer(list, referList(user, groupOf(this.#generator))),
    ]);
    return { ports, leave: () => refer([`Refer-To: <${identity};method=BYE>`]) };
  }

  async callPlainly(user: User): Promise<Call> {
    const body = inviteBody(user, groupOf(this.#generator), sdpAt(this.#host));
    const server = `sip:controlling@${serverHost(this.#generator)}:${SIP_PORT}`;
    const dialog = await this.#invite(user, server, MULTIPART, body);
    return { ports: dialog.ports, leave: () => this.hangUp(dialog) };
  }

  hangUp(dialog: Dialog) {
    return this.#request('BYE', 2, dialog, dialog.route);
  }

  async #invite(user: User, uri: string, type: string, body: string): Promise<Dialog> {
    const start = this.#outsideDialog(user, uri);
    const lines = [
      `Contact: <sip:ue@${this.#host}:${SIP_PORT}>${TAGS}`,
      `P-Preferred-Service: ${SERVICE}`,
      ...INVITE_HEADERS,
      type,
    ];
    const answer = await this.#request('INVITE', 1, start, lines, body);
    const route = header(answer, 'Record-Route');
    const dialog = {
      ...start,
      to: header(answer, 'To'),
      target: uriIn(header(answer, 'Contact')),
      route: route ? [`Route: ${route}`] : [],
      ports: portsIn(answer),
    };
    this.#send(this.#compose('ACK', 1, dialog, dialog.route));
    return dialog;
  }

  #unique() {
    return `${this.#generator}${(++this.#serial).toString(16).padStart(15, '0')}`;
  }

  #outsideDialog(user: User, target: string) {
    return { user, callId: this.#unique(), to: `<${target}>`, target };
  }

  async #request(method: string, sequence: number, within: Addressing, lines: string[], body?: string) {
    this.#send(this.#compose(method, sequence, within, lines, body));
    const key = `${within.callId} ${sequence} ${method}`;
    const response = await expect(this.#responses, key, `response to ${method}`);
    if (response[8] !== '2') throw new Error(`${method}: ${response.slice(8, response.indexOf('\r'))}`);
    return response;
  }

  #compose(method: string, sequence: number, within: Addressing, lines: string[], body?: string) {
    const { user, callId, to, target } = within;
    const head = [
      `${method} ${target} SIP/2.0`,
      `Via: SIP/2.0/UDP ${this.#host}:${SIP_PORT};branch=z9hG4bK${this.#unique()};rport`,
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

  #send(message: string) {
    this.#socket?.send(message, this.#subject.port, this.#subject.host);
  }
}

type Addressing = Pick<Dialog, 'user' | 'callId' | 'to' | 'target'>;
