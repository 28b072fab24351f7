import { isIP } from 'node:net';
import { formatHop, type Hop } from '../../runtime/address.js';
import { MalformedInput } from '../../runtime/errors.js';
import type { SavedAddressing } from '../dialogs/dialog.js';
import { answerChallenge, isChallenge } from '../digest.js';
import { detached, type Draft } from '../engine-support.js';
import type { DialogId, Payload } from '../engine.js';
import type { SipMessage, SipResponse } from '../message.js';
import { parseNameAddr } from '../name-addr.js';
import { safeSequence, type SavedDialog } from '../saved-dialog.js';
import { parseUri, type Uri } from '../uri.js';
import { ClientTransaction, type ClientContext, type ClientUser } from './client-transaction.js';
import { newBranch, type Addressing, type RequestIdentity } from './compose.js';
import { cameThroughNat, DEFAULT_PORT, DEFAULT_TLS_PORT } from './nat-detector.js';
import { packDialog, unpackDialog, type DialogFields, type PackedDialog } from './packed-dialog.js';
import type { ServerTransaction } from './server-transaction.js';
import { isReliable, lostConnection, type Flow } from './transport/flow.js';
import { familyOf } from './transport/local-address.js';
import { UdpFlow } from './transport/udp-socket.js';

const NO_ROUTES: readonly string[] = [];

/** The URI in a Contact or Route value, if it can be read. */
function uriIn(address: string | undefined): Uri | undefined {
  try {
    return address === undefined ? undefined : parseUri(parseNameAddr(address).uri);
  } catch (error) {
    if (error instanceof MalformedInput) return undefined;
    throw error;
  }
}

function isSecure({ transport }: Hop): boolean {
  return transport === 'tls' || transport === 'wss';
}

function routesOf(message: SipMessage): string[] {
  return message.headers.list('record-route').map(detached);
}

/** The state of RFC 3261 12, and where a dialog's requests go. It holds no message and no timer. */
export class DialogState {
  readonly id: DialogId;
  /** The highest CSeq that we, and the peer, have sent. */
  sequence: number;
  remoteSequence: number;
  readonly #context: ClientContext;
  readonly #from: string;
  readonly #to: string;
  readonly #routes: readonly string[];
  #target: string;
  /** The flow on which the dialog was made, or on which the peer was last heard. */
  #flow: Flow;
  #behindNat: boolean;
  /** Worked out when first needed, and again after a target refresh. */
  #addressing: Addressing | undefined;

  private constructor(context: ClientContext, fields: DialogFields) {
    this.#context = context;
    this.id = fields.id;
    this.sequence = fields.sequence;
    this.remoteSequence = fields.remoteSequence ?? -1;
    this.#behindNat = fields.behindNat ?? false;
    this.#from = fields.from;
    this.#to = fields.to;
    this.#routes = fields.routes.length === 0 ? NO_ROUTES : fields.routes;
    this.#flow = fields.flow;
    this.#target = fields.target;
  }

  /** RFC 3261 12.1.1. `sequence` is that of our SUBSCRIBE, where a NOTIFY makes the dialog. */
  static fromRequest(context: ClientContext, transaction: ServerTransaction, sequence = 0): DialogState {
    const { message, envelope, tag, flow } = transaction;
    const own = message.headers.get('to') ?? '';
    const to = detached(message.headers.get('from') ?? '');
    const state = new DialogState(context, {
      id: {
        callId: detached(envelope.callId),
        localTag: detached(tag),
        remoteTag: detached(envelope.fromTag),
      },
      from: detached(envelope.toTag === '' ? `${own};tag=${tag}` : own),
      to,
      routes: routesOf(message),
      flow,
      target: parseNameAddr(to).uri,
      sequence,
    });
    state.remoteSequence = envelope.sequence;
    state.follow(transaction);
    return state;
  }

  /** RFC 3261 12.1.2. */
  static fromResponse(
    context: ClientContext,
    request: RequestIdentity,
    response: SipResponse,
    tags: { readonly fromTag: string; readonly toTag: string },
  ): DialogState {
    const { callId, from, to, flow, uri } = request.addressing;
    const state = new DialogState(context, {
      id: { callId, localTag: detached(tags.fromTag), remoteTag: detached(tags.toTag) },
      from,
      to: detached(response.headers.get('to') ?? to),
      routes: routesOf(response).reverse(),
      flow,
      target: uri,
      sequence: request.sequence,
    });
    state.retarget(response);
    return state;
  }

  static fromSaved(context: ClientContext, saved: SavedDialog): DialogState {
    const { id, from, to, routes, target, hop, socket } = saved;
    const flow = saved.accepted ? lostConnection(hop) : context.transports.flowTo(hop, socket);
    const sequence = safeSequence(saved, context.clock.now());
    const state = new DialogState(context, { id, from, to, routes, target, flow, sequence });
    state.remoteSequence = saved.remoteSequence;
    state.#behindNat = saved.behindNat;
    return state;
  }

  static unpack(context: ClientContext, packed: PackedDialog): DialogState {
    return new DialogState(context, unpackDialog(packed));
  }

  pack(): PackedDialog {
    const { id, sequence, remoteSequence } = this;
    return packDialog({
      id,
      sequence,
      remoteSequence,
      from: this.#from,
      to: this.#to,
      routes: this.#routes,
      flow: this.#flow,
      target: this.#target,
      behindNat: this.#behindNat,
    });
  }

  save(): SavedAddressing {
    const flow = this.#flow;
    const next = uriIn(this.#routes[0] ?? `<${this.#target}>`);
    return {
      engine: 'embedded',
      id: this.id,
      from: this.#from,
      to: this.#to,
      routes: this.#routes,
      target: this.#target,
      sequence: this.sequence,
      remoteSequence: this.remoteSequence,
      hop: flow.hop,
      accepted: !flow.canReopen,
      // What the engine has learnt of NAT from other requests is not saved, so its verdict is.
      behindNat: this.#behindNat || this.#context.nat.hides(flow.hop, next?.host ?? ''),
      ...(flow instanceof UdpFlow && { socket: flow.local }),
    };
  }

  /** Takes the Contact of a target refresh, or of the 2xx to one of ours (RFC 3261 12.2). True if it is new. */
  retarget(message: SipMessage): boolean {
    const base = uriIn(message.headers.list('contact')[0])?.base;
    if (base === undefined || base === this.#target) return false;
    this.#target = detached(base);
    this.#addressing = undefined;
    return true;
  }

  /** Takes a target refresh that we have accepted: its Contact, and the flow that it came on. True if either is new. */
  follow(transaction: ServerTransaction): boolean {
    const retargeted = this.retarget(transaction.message);
    // A connection that we can open again is a better way to the peer than one that it happened to open.
    if (isReliable(this.#flow) && this.#flow.canReopen && this.#flow.open) return retargeted;
    return this.#adopt(transaction) || retargeted;
  }

  /** Any request from the peer shows a way back to it, which matters once the dialog's connection has closed. True if that way is taken. */
  noteRequest(transaction: ServerTransaction): boolean {
    this.remoteSequence = transaction.envelope.sequence;
    return !this.#flow.open && this.#adopt(transaction);
  }

  /** The identity of our next request. */
  next(): RequestIdentity {
    return { addressing: this.addressing(), sequence: ++this.sequence, branch: newBranch() };
  }

  send(method: string, payload: Payload | undefined, user: ClientUser): ClientTransaction {
    return new ClientTransaction(this.#context, { method, identity: this.next(), payload }, user);
  }

  /** Any request but INVITE. It is sent again with credentials if it is challenged. */
  request(method: string, draft: Draft, onFinal?: (response: SipResponse) => void): void {
    this.send(method, draft, {
      onFinal: (response) => {
        const authorised = this.answerChallenge(method, draft, response);
        if (authorised) this.request(method, authorised, onFinal);
        else onFinal?.(response);
      },
    });
  }

  exchange(method: string, draft: Draft): Promise<SipResponse> {
    return new Promise((resolve) => this.request(method, draft, resolve));
  }

  answerChallenge(method: string, draft: Draft, response: SipResponse): Draft | undefined {
    if (!isChallenge(response)) return undefined;
    const { uri, flow } = this.addressing();
    return answerChallenge(this.#context, { method, uri, hop: flow.hop, draft }, response);
  }

  /** RFC 3261 12.2.1.1. */
  addressing(): Addressing {
    if (this.#addressing?.flow.open === true) return this.#addressing;
    const first = uriIn(this.#routes[0]);
    const strict = first !== undefined && !first.parameters.has('lr');
    this.#addressing = {
      flow: this.#flowTowards(this.#routes.length === 0 ? uriIn(`<${this.#target}>`) : first),
      uri: strict ? first.base : this.#target,
      routes: strict ? [...this.#routes.slice(1), `<${this.#target}>`] : this.#routes,
      from: this.#from,
      to: this.#to,
      callId: this.id.callId,
    };
    return this.#addressing;
  }

  /** True if the peer is at another address than before. */
  #adopt({ flow, envelope, source }: ServerTransaction): boolean {
    if (isSecure(this.#flow.hop) && !isSecure(flow.hop)) return false;
    const moved = flow !== this.#flow && formatHop(flow.hop) !== formatHop(this.#flow.hop);
    this.#flow = flow;
    this.#behindNat = cameThroughNat(envelope.via, source);
    this.#addressing = undefined;
    return moved;
  }

  /** Where to send a request for `uri`. If that names a host, or an address that is no peer's, it is not followed. */
  #flowTowards(uri: Uri | undefined): Flow {
    const { transports, handlers, nat } = this.#context;
    const flow = this.#flow;
    if (isReliable(flow) && (flow.open || flow.canReopen)) return (this.#flow = transports.revive(flow));
    const usable = uri !== undefined && isIP(uri.host) !== 0 && handlers.isPeer(uri.host);
    if (!usable || this.#behindNat || nat.hides(flow.hop, uri.host)) return this.#ownOrConfiguredFlow(uri);

    const named = uri.scheme === 'sips' ? 'tls' : (uri.parameters.get('transport')?.toLowerCase() ?? 'udp');
    const transport = isReliable(flow) ? flow.hop.transport : named;
    if (transport !== 'udp' && transport !== 'tcp' && transport !== 'tls') return flow;
    const port = uri.port ?? (transport === 'tls' ? DEFAULT_TLS_PORT : DEFAULT_PORT);
    if (port === 0) return flow;
    if (
      transport === 'udp' &&
      flow instanceof UdpFlow &&
      familyOf(uri.host) === familyOf(flow.local.address)
    ) {
      return flow.towards(uri.host, port);
    }
    const direct = transports.flowTo({ transport, host: uri.host, port });
    return direct.open ? direct : flow;
  }

  /** The dialog's own flow or, once the peer's connection has closed, a new one to where the peer is said to listen. */
  #ownOrConfiguredFlow(uri: Uri | undefined): Flow {
    const { transports, handlers } = this.#context;
    const flow = this.#flow;
    if (flow.open) return flow;
    // The route's port tells apart the peer's servers on one host.
    const address = handlers.listeningAddress?.({ ...flow.hop, port: uri?.port ?? flow.hop.port });
    if (address === undefined || (isSecure(flow.hop) && !isSecure(address))) return flow;
    return transports.flowTo(address);
  }
}
