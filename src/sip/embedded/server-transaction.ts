import type { Hop } from '../../runtime/address.js';
import type { Timer } from '../../runtime/clock.js';
import { echoChargingVector } from '../charging.js';
import { draftOf, newTag } from '../engine-support.js';
import type { IncomingRequest, Payload } from '../engine.js';
import type { Envelope, Via } from '../envelope.js';
import type { SipRequest } from '../message.js';
import { parseMessage } from '../parser.js';
import { composeResponse, echoedHeaders, toOutbound } from './compose.js';
import type { Surroundings } from './surroundings.js';
import { BYTES_PER_CHAR, type ExpiringMap } from './expiring-map.js';
import { cameThroughNat, DEFAULT_PORT, DEFAULT_TLS_PORT } from './nat-detector.js';
import { Retransmission, T2, TIMEOUT } from './retransmission.js';
import { isReliable, type Flow, type OutboundMessage } from './transport/flow.js';
import { UdpFlow } from './transport/udp-socket.js';

export interface ServerContext extends Surroundings {
  readonly serverTransactions: Map<string, ServerTransaction>;
  /** What is kept of finished transactions for 64 × T1, to deal with retransmissions. */
  readonly answered: ExpiringMap<string>;
  /** Refusals of INVITEs that are being repeated until their ACK. */
  unacknowledged: number;
}

/** How many refusals of INVITEs may be retransmitted at a time. Beyond this, as in a flood with no ACKs, each is sent once. */
const MOST_UNACKNOWLEDGED = 1000;
/** The request stays in memory while its refusal is retransmitted, so it counts once for each so many bytes. */
const BYTES_PER_SHARE = 8192;
const UNLIMITED = { 'message-bytes': Infinity, headers: Infinity };

/**
 * Transactions are filed under what RFC 3261 8.2.2.2 compares, and the branch is checked afterwards. So one lookup
 * finds a retransmission, a merged request, the INVITE of either kind of ACK, and that of a CANCEL whose Via changed.
 */
export function transactionKey(envelope: Envelope, method = envelope.method): string {
  return [envelope.callId, envelope.fromTag, envelope.sequence, method].join(' ');
}

export function branchOf(envelope: Envelope): string {
  return envelope.via.parameters.get('branch') ?? '';
}

/** RFC 3261 18.2.2 and RFC 3581. Behind NAT only the source port can work, whether or not rport asks for it. */
export function responseFlow(flow: Flow, via: Via | undefined): Flow {
  if (!(flow instanceof UdpFlow) || via === undefined) return flow;
  if (via.parameters.has('rport') || cameThroughNat(via, flow.hop)) return flow;
  return flow.towards(flow.hop.host, via.port ?? DEFAULT_PORT);
}

/** A finished transaction is one string: its branch, our tag, and its response without the echoed headers. */
export function readFinished(record: string): {
  branch: string;
  tag: string;
  status?: number;
  payload?: Payload;
} {
  const [branch = '', tag = ''] = record.split('\n', 2);
  const text = record.slice(branch.length + tag.length + 2);
  const response = text === '' ? undefined : parseMessage(Buffer.from(text, 'latin1'), UNLIMITED);
  return response?.kind === 'response'
    ? { branch, tag, status: response.status, payload: response }
    : { branch, tag };
}

function withoutEcho(bytes: Buffer): string {
  const text = bytes.toString('latin1');
  return text.slice(0, text.indexOf('\n')) + text.slice(text.indexOf('\n', text.indexOf('\nCSeq: ') + 1));
}

/** RFC 3261 17.2 and RFC 6026. It also repeats a 2xx to an INVITE until the ACK (13.3.1.4). */
export class ServerTransaction implements IncomingRequest {
  readonly source: Hop;
  /** Our tag: the one in To, or the one that responses will put there. */
  readonly tag: string;
  /** Where responses go. */
  flow: Flow;
  /** A copy has come by another path, so a CANCEL with another branch may be meant for that. */
  merged = false;
  /** A CANCEL has matched an INVITE that is still unanswered. */
  onCancel: (() => void) | undefined;
  /** A 2xx to an INVITE has had its ACK, or (`undefined`) never will. */
  onAck: ((ack: SipRequest | undefined) => void) | undefined;
  readonly #context: ServerContext;
  readonly #key: string;
  readonly #shares: number;
  #status = 0;
  #last: OutboundMessage | undefined;
  #timer: Timer | undefined;
  #counted = false;
  #finished = false;

  constructor(
    context: ServerContext,
    key: string,
    readonly message: SipRequest,
    readonly envelope: Envelope,
    flow: Flow,
    size: number,
  ) {
    this.#context = context;
    this.#shares = Math.ceil(size / BYTES_PER_SHARE);
    this.#key = key;
    this.source = flow.hop;
    this.flow = responseFlow(flow, envelope.via);
    this.tag = envelope.toTag || newTag();
    context.serverTransactions.set(key, this);
  }

  get answered(): boolean {
    return this.#status >= 200 || this.#finished;
  }

  respond(status: number, payload?: Payload): void {
    this.send(status, draftOf(payload));
  }

  /** Sends `payload` as it is. Ignored once answered. */
  send(status: number, payload?: Payload): void {
    if (this.answered) return;
    const echoed = echoedHeaders(this, status === 100 ? undefined : this.tag);
    const response = composeResponse(echoed, status, payload);
    if (status > 100)
      echoChargingVector(this.message.headers, response.headers, this.#context.handlers.network);
    const outbound = toOutbound(response, this.envelope.callId);
    this.#status = status;
    this.#last = outbound;
    this.#transmit(outbound);
    if (status < 200) return;
    this.#timer?.cancel();
    if (this.message.method === 'INVITE') this.#awaitAck(outbound);
    else this.#finish(isReliable(this.flow) ? undefined : withoutEcho(outbound.bytes));
  }

  /** Called once the request has been handed on. Its sender gives up at 64 × T1, so a later answer helps nobody. */
  limitWait(): void {
    if (this.answered) return;
    if (this.message.method !== 'INVITE') {
      this.#timer = this.#context.clock.after((TIMEOUT + 1) * this.#context.timers.t1, () => this.send(504));
    } else if (this.#last === undefined) this.send(100);
  }

  /** The request has come again, perhaps from a port that NAT has changed or over a new connection. */
  repeat(flow: Flow, via: Via): void {
    if (flow.hop.host === this.source.host) this.flow = responseFlow(flow, via);
    this.resend();
  }

  resend(): void {
    if (this.#last) this.#transmit(this.#last);
  }

  acknowledge(ack: SipRequest, toTag: string): void {
    if (this.#status < 200 || (this.#status < 300 && toTag !== this.tag)) return;
    this.settle();
    this.onAck?.(ack);
  }

  /** Stops waiting for an ACK. */
  settle(): void {
    this.#finish('');
  }

  /** Leaves no trace: a retransmission of the request will count as new. */
  dispose(): void {
    this.#finish(undefined);
  }

  #awaitAck(outbound: OutboundMessage): void {
    const context = this.#context;
    const refused = this.#status >= 300;
    if (refused && (isReliable(this.flow) || context.unacknowledged >= MOST_UNACKNOWLEDGED)) {
      this.#finish(withoutEcho(outbound.bytes));
      return;
    }
    this.#counted = refused;
    if (refused) context.unacknowledged += this.#shares;
    this.#timer = new Retransmission(context.clock, {
      t1: context.timers.t1,
      ceiling: T2,
      resend: () => this.resend(),
      giveUp: () => {
        this.dispose();
        this.onAck?.(undefined);
      },
    });
  }

  #transmit(outbound: OutboundMessage): void {
    const { transport, host } = this.source;
    if (!this.flow.open && (transport === 'tcp' || transport === 'tls')) {
      // RFC 3261 18.2.2: the connection has gone, so try the port in Via, at the address that the request came from.
      const port = this.envelope.via.port ?? (transport === 'tls' ? DEFAULT_TLS_PORT : DEFAULT_PORT);
      if (this.flow.canReopen) this.flow = this.#context.transports.revive(this.flow);
      else if (!cameThroughNat(this.envelope.via, this.source)) {
        this.flow = this.#context.transports.flowTo({ transport, host, port });
      }
    }
    this.flow.send(outbound);
  }

  /** `response` is what a retransmission of the request will get: nothing if empty. */
  #finish(response: string | undefined): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#timer?.cancel();
    this.#timer = this.#last = undefined;
    if (this.#counted) this.#context.unacknowledged -= this.#shares;
    this.#context.serverTransactions.delete(this.#key);
    if (response === undefined) return;
    const record = [branchOf(this.envelope), this.tag, response].join('\n');
    this.#context.answered.set(this.#key, record, BYTES_PER_CHAR * record.length);
  }
}
