import { formatHop } from '../../runtime/address.js';
import { LimitExceeded, MalformedInput } from '../../runtime/errors.js';
import { guarded, newTag } from '../engine-support.js';
import type { Payload } from '../engine.js';
import { parseVia, readEnvelope, type Envelope } from '../envelope.js';
import { SipHeaders } from '../headers.js';
import type { SipMessage, SipRequest, SipResponse } from '../message.js';
import { parseNameAddr } from '../name-addr.js';
import { parseMessage, salvageRequest } from '../parser.js';
import { nameMessage, refusalFor, refusalHeaders, screen, type Refusal } from '../screening.js';
import { clientKey } from './client-transaction.js';
import { composeResponse, echoedHeaders, toOutbound } from './compose.js';
import type { EmbeddedContext } from './context.js';
import { InviteRequest, SubscribeRequest } from './incoming.js';
import { cameThroughNat } from './nat-detector.js';
import {
  branchOf,
  readFinished,
  responseFlow,
  ServerTransaction,
  transactionKey,
} from './server-transaction.js';
import type { InboundFlow } from './transport/flow.js';

interface Inbound<E = Envelope> {
  readonly message: SipRequest;
  readonly envelope: E;
  readonly flow: InboundFlow;
}

const STRANGER: Refusal = { status: 403, cause: 'unknown-source', detail: 'not the address of a peer' };
const NO_DIALOG: Refusal = { status: 481, cause: 'no-dialog', detail: 'no such dialog or transaction' };
const MERGED: Refusal = {
  status: 482,
  cause: 'loop',
  detail: 'this request has already come by another path',
};
const REUSED_SEQUENCE: Refusal = {
  status: 500,
  cause: 'malformed',
  detail: 'this CSeq has already been used',
};
/** Far above any real load. It bounds the memory that requests which nobody answers can hold. */
const MOST_TRANSACTIONS = 20_000;
const TOO_MANY: Refusal = {
  status: 503,
  cause: 'limit',
  detail: `${MOST_TRANSACTIONS} requests are already waiting for an answer`,
  headers: SipHeaders.of({ 'Retry-After': '5' }),
};
const ONLY_IN_DIALOG: ReadonlySet<string> = new Set(['BYE', 'PRACK', 'UPDATE']);

function isBadInput(error: unknown): error is MalformedInput | LimitExceeded {
  return error instanceof MalformedInput || error instanceof LimitExceeded;
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isBadInput(error)) return undefined;
    throw error;
  }
}

/** Some peers keep a NAT binding open with a datagram of line breaks or zeros. */
function isKeepAlive(bytes: Buffer): boolean {
  return bytes.length <= 4 && bytes.every((byte) => byte <= 0x20);
}

/** Takes each message that arrives to its transaction, its dialog or the application, or refuses it. */
export class Dispatcher {
  readonly #context: EmbeddedContext;
  /** RFC 3261 8.2.7: a response that leaves no state must have the same tag each time that it is sent. */
  readonly #statelessTag = newTag();

  constructor(context: EmbeddedContext) {
    this.#context = context;
  }

  receive(bytes: Buffer, flow: InboundFlow): void {
    if (isKeepAlive(bytes)) return;
    let message: SipMessage;
    let envelope: Envelope;
    try {
      message = parseMessage(bytes, this.#context.limits);
      envelope = readEnvelope(message);
    } catch (error) {
      if (!isBadInput(error)) throw error;
      this.refuseUnreadable(bytes, flow, error);
      return;
    }
    this.#report(bytes, flow, envelope.callId, message);
    if (message.kind === 'response') this.#response(message, envelope, flow);
    else this.#request({ message, envelope, flow }, bytes.length);
  }

  refuseUnreadable(bytes: Buffer, flow: InboundFlow, error: Error): void {
    const refusal = this.#context.handlers.isPeer(flow.remote.address) ? refusalFor(error) : STRANGER;
    const message = salvageRequest(bytes);
    if (message === undefined) {
      this.#drop(refusal.cause, refusal.detail, flow);
      return;
    }
    const { headers } = message;
    const envelope = {
      via: attempt(() => parseVia(headers.get('via') ?? '')),
      toTag: attempt(() => parseNameAddr(headers.get('to') ?? '').parameters.get('tag') ?? ''),
      callId: headers.get('call-id') ?? '',
    };
    this.#report(bytes, flow, envelope.callId);
    this.#refuse({ message, envelope, flow }, refusal);
  }

  #response(response: SipResponse, envelope: Envelope, flow: InboundFlow): void {
    const { clientTransactions, finishedInvites } = this.#context;
    const branch = branchOf(envelope);
    const transaction = clientTransactions.get(clientKey(branch, envelope.method));
    const finished = envelope.method === 'INVITE' ? finishedInvites.get(branch) : undefined;
    if (transaction?.method === envelope.method) transaction.receive(response, envelope);
    else if (finished) finished.receive(response, envelope);
    else
      this.#drop('stray-response', `a ${response.status} matches no request that is waiting`, flow, response);
  }

  #request(inbound: Inbound, size: number): void {
    const { message, envelope, flow } = inbound;
    const context = this.#context;
    if (!context.handlers.isPeer(flow.remote.address)) this.#refuse(inbound, STRANGER);
    else if (flow.overLimit) this.#refuse(inbound, refusalFor(flow.overLimit));
    else if (message.method === 'ACK') {
      context.serverTransactions
        .get(transactionKey(envelope, 'INVITE'))
        ?.acknowledge(message, envelope.toTag);
    } else if (message.method === 'CANCEL') this.#cancel(inbound);
    else {
      const key = transactionKey(envelope);
      if (!this.#isRepeat(key, inbound)) this.#begin(key, inbound, size);
    }
  }

  /** Deals with a retransmission or a merged request (RFC 3261 17.2.3, 8.2.2.2). */
  #isRepeat(key: string, inbound: Inbound): boolean {
    const { envelope, flow } = inbound;
    const live = this.#context.serverTransactions.get(key);
    const record = live ? undefined : this.#context.answered.get(key);
    const past = record === undefined ? undefined : readFinished(record);
    if (live === undefined && past === undefined) return false;
    if (branchOf(envelope) !== (live ? branchOf(live.envelope) : past?.branch)) {
      if (live) live.merged = true;
      this.#refuse(inbound, envelope.toTag === '' ? MERGED : REUSED_SEQUENCE);
    } else if (live) live.repeat(flow, envelope.via);
    else if (past?.status !== undefined) this.#reply(inbound, past.status, past.payload, past.tag);
    return true;
  }

  #begin(key: string, inbound: Inbound, size: number): void {
    const { message, envelope, flow } = inbound;
    const context = this.#context;
    let refusal: Refusal | undefined;
    try {
      refusal = screen(message, envelope, context.timers);
    } catch (error) {
      if (!isBadInput(error)) throw error;
      refusal = refusalFor(error);
    }
    const { toTag } = envelope;
    const owner =
      toTag === '' ? undefined : (context.dialogs.get(toTag) ?? context.pendingDialogs.get(toTag));
    const known = owner?.callId === envelope.callId && owner.knows(envelope.fromTag);
    if (toTag === '' ? ONLY_IN_DIALOG.has(message.method) : !known) refusal ??= NO_DIALOG;
    if (context.serverTransactions.size >= MOST_TRANSACTIONS && toTag === '') refusal ??= TOO_MANY;
    if (refusal) {
      this.#refuse(inbound, refusal);
      return;
    }
    if (cameThroughNat(envelope.via, flow.hop)) context.nat.note(flow.hop);
    const transaction = new ServerTransaction(context, key, message, envelope, flow, size);
    if (owner) owner.receive(transaction);
    else this.#handOver(transaction);
    transaction.limitWait();
  }

  #handOver(transaction: ServerTransaction): void {
    const context = this.#context;
    const { method } = transaction.message;
    if (method === 'INVITE') {
      const invite = new InviteRequest(context, transaction);
      if (!guarded(context, () => context.handlers.onInvite(invite))) invite.respond(500);
      return;
    }
    const handled = guarded(context, () => {
      if (method === 'SUBSCRIBE') context.handlers.onSubscribe(new SubscribeRequest(context, transaction));
      else context.handlers.onRequest(transaction);
    });
    if (!handled) transaction.send(500);
  }

  /** RFC 3261 9.2. Its answer follows from the INVITE's state alone, so a CANCEL needs no transaction of its own. */
  #cancel(inbound: Inbound): void {
    const { message, envelope, flow } = inbound;
    const key = transactionKey(envelope, 'INVITE');
    const invite = this.#context.serverTransactions.get(key);
    const record = this.#context.answered.get(key);
    // A client behind NAT may rewrite its Via between the two. Everything else must then agree.
    const matches =
      invite !== undefined &&
      (branchOf(invite.envelope) === branchOf(envelope) ||
        (!invite.merged && invite.source.host === flow.hop.host && invite.message.uri === message.uri));
    if (matches) {
      this.#reply(inbound, 200, undefined, invite.tag);
      if (invite.answered) return;
      if (invite.source.host === flow.hop.host) invite.flow = responseFlow(flow, envelope.via);
      invite.onCancel?.();
    } else if (record === undefined) this.#refuse(inbound, NO_DIALOG);
    else this.#reply(inbound, 200, undefined, readFinished(record).tag);
  }

  #refuse(inbound: Inbound<Partial<Envelope>>, refusal: Refusal): void {
    const { message, flow } = inbound;
    this.#drop(refusal.cause, refusal.detail, flow, message);
    if (message.method === 'ACK') return;
    // A source that is no peer gets a bare response: it learns nothing, and cannot use us to amplify traffic.
    const headers = refusal === STRANGER ? undefined : refusalHeaders(refusal, flow.sentBy);
    this.#reply(inbound, refusal.status, { headers }, this.#statelessTag);
  }

  #reply(
    inbound: Inbound<Partial<Envelope>>,
    status: number,
    payload: Payload | undefined,
    tag: string,
  ): void {
    const { message, envelope, flow } = inbound;
    const response = composeResponse(
      echoedHeaders({ message, envelope, source: flow.hop }, tag),
      status,
      payload,
    );
    responseFlow(flow, envelope.via).send(toOutbound(response, envelope.callId ?? ''));
  }

  #report(bytes: Buffer, flow: InboundFlow, callId: string, message?: SipMessage): void {
    const { local, remote } = flow;
    const { transport } = flow.hop;
    this.#context.handlers.onTraffic({ direction: 'in', transport, local, remote, callId, bytes, message });
  }

  #drop(cause: string, detail: string, flow: InboundFlow, message?: SipMessage): void {
    const named = message ? ` (${nameMessage(message)})` : '';
    this.#context.handlers.onDrop(cause, `${formatHop(flow.hop)}: ${detail}${named}`);
  }
}
