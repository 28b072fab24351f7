/** A SIP peer on a raw socket. It shares no code with the engines and does nothing that a test does not tell it to. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import type { Hop } from '../../../src/runtime/address.js';
import { until } from '../../support/until.js';

const HOST = '127.0.0.1';
const COMPACT: Record<string, string> = { i: 'call-id', f: 'from', t: 'to', v: 'via', l: 'content-length' };

export interface Extras {
  /** Each replaces the default of that name. `undefined` leaves it out. */
  headers?: Record<string, string | string[] | undefined>;
  body?: string | Buffer;
}

export class Raw {
  readonly line: string;
  readonly body: Buffer;
  #lines: [string, string][];

  constructor(readonly bytes: Buffer) {
    const end = bytes.indexOf('\r\n\r\n');
    const [line, ...rest] = bytes.toString('utf8', 0, end).split('\r\n');
    this.line = line;
    this.body = bytes.subarray(end + 4);
    this.#lines = rest.map((text) => {
      const name = text.slice(0, text.indexOf(':')).toLowerCase();
      return [COMPACT[name] ?? name, text.slice(text.indexOf(':') + 1).trim()];
    });
  }

  all(name: string) {
    return this.#lines.filter(([key]) => key === name.toLowerCase()).map(([, value]) => value);
  }

  get(name: string) {
    return this.all(name).join(', ');
  }

  /** 0 for a request. */
  get status() {
    return this.line.startsWith('SIP/') ? Number(this.line.split(' ')[1]) : 0;
  }

  get uri() {
    return this.line.split(' ')[1];
  }

  get sequence() {
    return parseInt(this.get('cseq'));
  }

  get method() {
    return this.get('cseq').split(' ')[1];
  }

  /** `BYE` for the request, `200 BYE` for its response. */
  get name() {
    return this.status ? `${this.status} ${this.method}` : this.method;
  }
}

export class Peer {
  /** Everything received, retransmissions included. */
  readonly received: Raw[] = [];
  /** Sees each message that crosses the socket. */
  tap?: (direction: 'in' | 'out', bytes: Buffer) => void;
  #unread: Raw[] = [];
  #seen = new Set<string>();
  #count = 0;

  private constructor(
    readonly hop: Hop,
    private readonly write: (bytes: Buffer) => void,
    readonly close: () => void,
  ) {}

  static async udp(enginePort: number) {
    const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 20 }).bind(0, HOST);
    await once(socket, 'listening');
    const hop: Hop = { transport: 'udp', host: HOST, port: socket.address().port };
    const peer = new Peer(
      hop,
      (bytes) => socket.send(bytes, enginePort, HOST),
      () => socket.close(),
    );
    socket.on('message', (bytes) => peer.#receive(bytes));
    return peer;
  }

  /** It speaks on the connection that the engine opens. */
  static async tcp() {
    const sockets: Socket[] = [];
    const server = createServer((socket) => {
      sockets.push(socket.on('error', () => socket.destroy()));
      let pending = Buffer.alloc(0);
      socket.on('data', (chunk) => {
        pending = Buffer.concat([pending, chunk]);
        for (let end; (end = pending.indexOf('\r\n\r\n')) >= 0;) {
          const length = end + 4 + Number(new Raw(pending).get('content-length'));
          if (pending.length < length) return;
          if (end > 0) peer.#receive(pending.subarray(0, length));
          pending = pending.subarray(length);
        }
      });
    }).listen(0, HOST);
    await once(server, 'listening');
    const hop: Hop = { transport: 'tcp', host: HOST, port: (server.address() as AddressInfo).port };
    const peer: Peer = new Peer(
      hop,
      (bytes) => sockets.at(-1)?.write(bytes),
      () => {
        server.close();
        for (const socket of sockets) socket.destroy();
      },
    );
    return peer;
  }

  get uri() {
    return `sip:peer@${HOST}:${this.hop.port}${this.hop.transport === 'tcp' ? ';transport=tcp' : ''}`;
  }

  /** The first unread message with this name. A retransmission is not a new message. */
  async next(name: string | RegExp) {
    const matches = (raw: Raw) => (typeof name === 'string' ? raw.name === name : name.test(raw.name));
    try {
      const raw = await until(() => this.#unread.find(matches));
      this.#unread.splice(this.#unread.indexOf(raw), 1);
      return raw;
    } catch {
      throw new Error(`no ${name} came; unread: ${this.#unread.map((raw) => raw.name).join(', ')}`);
    }
  }

  /** How many with this name have come, retransmissions included. */
  count(name: string) {
    return this.received.filter((raw) => raw.name === name).length;
  }

  send(raw: Raw) {
    this.tap?.('out', raw.bytes);
    this.write(raw.bytes);
    return raw;
  }

  request(
    method: string,
    { headers, body, uri = 'sip:gateway@metro.example.org' }: Extras & { uri?: string } = {},
  ) {
    const id = `${this.hop.port}-${++this.#count}`;
    const defaults = {
      Via: `SIP/2.0/${this.hop.transport.toUpperCase()} ${HOST}:${this.hop.port};branch=z9hG4bK-${id};rport`,
      'Max-Forwards': '70',
      From: `<sip:peer@county.example.org>;tag=from-${id}`,
      To: '<sip:gateway@metro.example.org>',
      'Call-ID': `call-${id}`,
      CSeq: `1 ${method}`,
      Contact: `<${this.uri}>`,
    };
    return this.#compose(`${method} ${uri} SIP/2.0`, { ...defaults, ...headers }, body);
  }

  respond(request: Raw, status: number, { headers, body }: Extras = {}) {
    const to = request.get('to');
    const defaults = {
      Via: request.all('via'),
      From: request.get('from'),
      To: status === 100 || to.includes('tag=') ? to : `${to};tag=peer`,
      'Call-ID': request.get('call-id'),
      CSeq: request.get('cseq'),
      Contact: `<${this.uri}>`,
    };
    return this.#compose(`SIP/2.0 ${status} Response`, { ...defaults, ...headers }, body);
  }

  /** CANCEL, or the ACK of a failure: both repeat the INVITE's transaction. */
  follow(invite: Raw, method: 'CANCEL' | 'ACK', headers: Extras['headers'] = {}) {
    const same = Object.fromEntries(['Via', 'From', 'To', 'Call-ID'].map((name) => [name, invite.get(name)]));
    const cseq = { CSeq: `${invite.sequence} ${method}`, Contact: undefined };
    return this.request(method, { uri: invite.uri, headers: { ...same, ...cseq, ...headers } });
  }

  #compose(line: string, headers: NonNullable<Extras['headers']>, body: string | Buffer = '') {
    const content = Buffer.from(body);
    const type = content.length > 0 ? { 'Content-Type': 'application/sdp' } : {};
    const lines = Object.entries({ ...type, ...headers, 'Content-Length': String(content.length) }).flatMap(
      ([name, value]) => [value ?? []].flat().map((item) => `${name}: ${item}\r\n`),
    );
    return this.send(new Raw(Buffer.concat([Buffer.from(`${line}\r\n${lines.join('')}\r\n`), content])));
  }

  #receive(bytes: Buffer) {
    this.tap?.('in', bytes);
    const raw = new Raw(bytes);
    this.received.push(raw);
    const identity = [raw.name, raw.get('via'), raw.get('rseq')].join();
    if (!this.#seen.has(identity)) this.#unread.push(raw);
    this.#seen.add(identity);
  }
}

/** The peer's end of a dialog. */
export class Leg {
  #sequence: number;
  #headers: Record<string, string>;
  #target: string;

  /** `role` is the peer's in `request`, which made the dialog. */
  constructor(
    private readonly peer: Peer,
    role: 'caller' | 'callee',
    request: Raw,
    response: Raw,
  ) {
    const ends = [request.get('from'), response.get('to')];
    const [From, To] = role === 'caller' ? ends : ends.reverse();
    this.#headers = { From, To, 'Call-ID': request.get('call-id') };
    this.#sequence = role === 'caller' ? request.sequence : 100;
    this.#target = /<([^>]+)>/.exec((role === 'caller' ? response : request).get('contact'))![1];
  }

  request(method: string, { headers, body }: Extras = {}) {
    const CSeq = `${++this.#sequence} ${method}`;
    return this.peer.request(method, {
      uri: this.#target,
      headers: { ...this.#headers, CSeq, ...headers },
      body,
    });
  }

  ack(response: Raw, body?: string) {
    const headers = { ...this.#headers, CSeq: `${response.sequence} ACK` };
    return this.peer.request('ACK', { uri: this.#target, headers, body });
  }
}
