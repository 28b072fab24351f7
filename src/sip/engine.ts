/**
 * What the rest of the gateway knows of a SIP stack. It works at the level of dialogs: the engine owns Via, Call-ID,
 * tags, CSeq, Max-Forwards, Content-Length, route sets, retransmission, ACK, PRACK and session timers. Callers own
 * every other header, Contact and Content-Type included. Bodies are bytes.
 *
 * No promise here rejects, `start` and `prepareReload` aside: a failure is a response whose `local` is set. No callback runs before the
 * call that was given it has returned. A callback that throws is reported to `onError`, and its request gets 500.
 */
import type { InterfaceConfig } from '../config/sections/interfaces.js';
import type { LimitsConfig } from '../config/sections/limits.js';
import type { TimersConfig } from '../config/sections/timers.js';
import type { Endpoint, Hop, Transport } from '../runtime/address.js';
import type { SipHeaders } from './headers.js';
import type { SipMessage, SipRequest, SipResponse } from './message.js';
import type { SavedDialog } from './saved-dialog.js';

/** The caller's part of a message. */
export interface Payload {
  readonly headers?: SipHeaders;
  readonly body?: Buffer;
  /** A response's reason phrase. Default: the usual one for its status. */
  readonly reason?: string;
}

/** A request outside any dialog. */
export interface OutgoingRequest extends Payload {
  readonly uri: string;
  /** Bare URIs. */
  readonly from: string;
  readonly to: string;
  /** Where the request is sent, whatever its URI says. */
  readonly hop: Hop;
  /** Default: a fresh one. Giving it lets the caller know the request's Call-ID before it is sent. */
  readonly callId?: string;
  /** Give up, as on a time-out, if no response at all has come by then. Default: 64 × T1. */
  readonly silenceMs?: number;
}

export interface IncomingRequest {
  readonly message: SipRequest;
  /** Where it came from. `host` is an IP literal. A request sent to this hop reuses the connection. */
  readonly source: Hop;
  /** A final response has been sent, by the caller or (after CANCEL) by the engine. */
  readonly answered: boolean;
  /** Ignored once answered. A 2xx that makes a dialog is sent with `accept` instead. */
  respond(status: number, payload?: Payload): void;
}

export interface AcceptOptions {
  /** Who refreshes the session, unless the INVITE named one or does not support timers (RFC 4028 9). */
  readonly refresher?: 'uac' | 'uas';
}

/** An INVITE outside a dialog. The engine has already sent 100. */
export interface IncomingInvite extends IncomingRequest {
  /** Runs once if the engine ends the transaction itself: on CANCEL, a missing PRACK, or its own loss. */
  onCancel(listener: () => void): void;
  /**
   * `listener` gets each UPDATE or PRACK of the early dialog that has a body, and must answer it. Later responses to
   * the INVITE, a refusal aside, wait for that answer. The engine itself refuses an UPDATE that crosses another offer,
   * or comes before a reliable provisional response with a body (RFC 3311 5.2). With no listener an UPDATE gets 488.
   */
  onEarlyOffer(listener: (request: IncomingRequest) => void): void;
  /**
   * Sends UPDATE in the early dialog, after any outstanding PRACK. Gives a local 481 before `progress` or after the
   * final response, and a local 491 while another offer is unanswered.
   */
  update(payload: Payload): Promise<SipResponse>;
  /**
   * Sends 101-199. It is sent reliably (RFC 3262) if the INVITE requires that, or supports it and `reliable` is set.
   */
  progress(status: number, payload: Payload, options?: { readonly reliable?: boolean }): void;
  /**
   * Sends 200, after every outstanding PRACK has been answered. Gives `undefined` if the transaction ended first.
   * Where the INVITE had no offer, `payload` holds one and `onAck` gets the answer.
   */
  accept(
    payload: Payload,
    handlers: InviteHandlers,
    options?: AcceptOptions,
  ): Promise<InviteDialog | undefined>;
}

/** A SUBSCRIBE outside a dialog. Its expiry is the caller's to keep. */
export interface IncomingSubscribe extends IncomingRequest {
  accept(payload: Payload, handlers: DialogHandlers): Promise<SubscriptionDialog | undefined>;
}

export interface DialogId {
  readonly callId: string;
  readonly localTag: string;
  readonly remoteTag: string;
}

export interface DialogEnd {
  /** `gone`: a request in the dialog got 481 or 408. For `no-ack` and `session-expired` the engine has sent BYE. */
  readonly cause: 'bye' | 'no-ack' | 'session-expired' | 'gone' | 'engine-lost';
  /** The peer's BYE, already answered. */
  readonly bye?: SipRequest;
}

export interface DialogHandlers {
  /** Any request in the dialog but those that the engine answers: BYE, PRACK, OPTIONS, a bodiless UPDATE, glare. */
  onRequest(request: IncomingRequest): void;
  /** Runs at most once, and not after the caller has ended the dialog itself. */
  onEnd(end: DialogEnd): void;
  /** What `save` gave is out of date: a new Contact or connection, a session refresh, or many requests since. */
  onChange?(): void;
}

export interface InviteHandlers extends DialogHandlers {
  /** The unchanged offer for a session refresh by re-INVITE, which is used where the peer does not allow UPDATE. */
  refreshOffer(): Payload;
  /** An ACK for one of our 2xx responses. It holds the answer if the 2xx held an offer. */
  onAck?(ack: SipRequest): void;
}

export interface Dialog {
  readonly id: DialogId;
  /**
   * Any method but INVITE, ACK, CANCEL, PRACK and BYE. Our last Contact is repeated where the method needs one and
   * the payload has none; so it is in responses. Gives a local 481 once the dialog has ended.
   */
  request(method: string, payload?: Payload): Promise<SipResponse>;
  /** The dialog as plain data, for `restoreInvite`, `restoreSubscription` or `requestInSaved`. Nothing once it has ended. */
  save(): SavedDialog | undefined;
}

export interface ReinviteOptions {
  readonly onProvisional?: (response: SipResponse) => void;
  /** Aborting it sends CANCEL. */
  readonly signal?: AbortSignal;
}

export interface InviteDialog extends Dialog {
  /**
   * Waits for an INVITE transaction of the engine's own, or an ACK, that is still under way. Gives the final response,
   * already acknowledged; 491 is the caller's to retry.
   */
  reinvite(payload: Payload, options?: ReinviteOptions): Promise<SipResponse>;
  /** Sends BYE and ends the dialog. Safe to repeat, and after the dialog has ended. */
  bye(payload?: Payload): void;
  /** Frees a dialog that another node goes on with, and sends nothing. drachtio cannot, and sends BYE. */
  forget(): void;
}

export interface SubscriptionDialog extends Dialog {
  /** Forgets the dialog and sends nothing. Requests already made still complete. Safe to repeat. */
  close(): void;
}

export interface Outcome<D extends Dialog> {
  readonly response: SipResponse;
  /** Present for a 2xx, unless the attempt was cancelled. */
  readonly dialog?: D;
}

export interface OutgoingInvite {
  /** Settles before any of the dialog's handlers runs. A 422 has been retried. */
  readonly outcome: Promise<Outcome<InviteDialog>>;
  /** Sends CANCEL as soon as that is allowed. A 2xx that crosses it gets ACK and BYE. Safe to repeat. */
  cancel(): void;
}

/** One fork of an INVITE of ours, from its first provisional response until the outcome. */
export interface EarlyDialog {
  readonly id: DialogId;
  /** Whether its latest provisional response was reliable. */
  readonly reliable: boolean;
  /** Sends the PRACK with this payload. Gives a local 481 anywhere but in `onProvisional` for a reliable response. */
  prack(payload: Payload): Promise<SipResponse>;
  /** Waits for the PRACK's response. Gives a local 481 after the outcome, and 491 while another offer is unanswered. */
  update(payload: Payload): Promise<SipResponse>;
}

export interface OutgoingInviteHandlers extends InviteHandlers {
  /** 101-199, once each. A reliable one gets an empty PRACK when this returns, unless it has called `early.prack`. */
  onProvisional?(response: SipResponse, early: EarlyDialog): void;
  /** The callee's UPDATE with a body, after its reliable provisional response with one. Default: it gets 488. */
  onEarlyOffer?(request: IncomingRequest, early: EarlyDialog): void;
}

/** Why a saved dialog cannot go on. `requestInSaved` may still be able to end it. */
export interface Unrestorable {
  /**
   * `connection`: it ran over a connection that only the peer can open. `expired`: its session interval has run out.
   * `no-peer`: its address is no longer a peer's. `duplicate`: the engine holds it already.
   */
  readonly obstacle: 'engine' | 'connection' | 'expired' | 'no-peer' | 'duplicate';
  readonly detail: string;
}

export type Restored<D extends Dialog> = { readonly dialog: D } | Unrestorable;

/** What an engine takes from the configuration. */
export interface EngineSettings {
  readonly config: InterfaceConfig;
  /** What relative paths in `config` are relative to. */
  readonly directory: string;
  readonly timers: TimersConfig;
  readonly limits: LimitsConfig;
}

export interface StartOptions {
  /** What arrives is kept until this settles, so that dialogs can be restored before their next request is refused. */
  readonly holdUntil?: Promise<unknown>;
}

/** One message as it crossed the wire, retransmissions included. */
export interface SipTraffic {
  readonly direction: 'in' | 'out';
  readonly transport: Transport;
  readonly local: Endpoint;
  readonly remote: Endpoint;
  readonly callId: string;
  readonly bytes: Buffer;
  /** The parsed form, where the engine has one at hand. */
  readonly message?: SipMessage;
}

export interface DigestCredentials {
  readonly username: string;
  readonly password: string;
  /** Absent: they serve for any realm. */
  readonly realm?: string | undefined;
}

export interface EngineHandlers {
  /** The name of our network, for `term-ioi` in the P-Charging-Vector that each response echoes. */
  readonly network?: string | undefined;
  /**
   * Whether this IP address belongs to a peer. A request from any other gets 403 and leaves no state, and nothing is
   * sent to any other because a Contact or Record-Route names it.
   */
  isPeer(address: string): boolean;
  /**
   * The configured address of the peer that `source` belongs to. A dialog's requests go there once that
   * connection has closed, if the route gives only a name.
   */
  listeningAddress?(source: Hop): Hop | undefined;
  /** What a 401 or 407 from `hop` is answered with, in a dialog or outside one. The caller sees only the last response. */
  credentialsFor?(hop: Hop): readonly DigestCredentials[];
  onInvite(request: IncomingInvite): void;
  onSubscribe(request: IncomingSubscribe): void;
  /** Any other request outside a dialog. */
  onRequest(request: IncomingRequest): void;
  /** `ready` or `carriesReferOutsideDialog` has changed. */
  onStateChange(detail: string): void;
  onTraffic(traffic: SipTraffic): void;
  /** Input was refused or thrown away before any handler saw it. `reason` is one of a fixed few, fit for a metric. */
  onDrop(reason: string, detail: string): void;
  onError(error: unknown): void;
}

export interface EngineStats {
  readonly dialogs: number;
  readonly transactions: number;
  readonly connections: number;
}

export interface SipEngine {
  readonly kind: 'embedded' | 'drachtio';
  /** Whether it can carry calls now. */
  readonly ready: boolean;
  /** Where it receives SIP, once started, with port 0 resolved. */
  readonly addresses: readonly Hop[];
  /** False where a REFER outside a dialog would never be delivered. */
  readonly carriesReferOutsideDialog: boolean;
  /** Rejects with a `UsageError` if an address cannot be bound. Does not need an external server to be up. */
  start(handlers: EngineHandlers, options?: StartOptions): Promise<void>;
  /**
   * Reads new certificates, and gives the function that puts them in force with the new `keep-alive`, timers and
   * limits. Open connections and dialogs stay. Rejects with a `UsageError`, having changed nothing.
   */
  prepareReload(settings: EngineSettings): Promise<() => void>;
  /** A URI for a Contact by which `peer` can reach this engine. `user` must need no escaping. */
  localUri(user: string, peer: Hop): string;
  /** A request that makes no dialog. Gives its final response. */
  request(method: string, request: OutgoingRequest): Promise<SipResponse>;
  invite(request: OutgoingRequest, handlers: OutgoingInviteHandlers): OutgoingInvite;
  /** A NOTIFY that overtakes the 2xx reaches `handlers` before the outcome settles (RFC 6665 4.1.2.4). */
  subscribe(request: OutgoingRequest, handlers: DialogHandlers): Promise<Outcome<SubscriptionDialog>>;
  /** Carries a saved dialog on, once started. It should then be saved again. */
  restoreInvite(saved: SavedDialog, handlers: InviteHandlers): Restored<InviteDialog>;
  restoreSubscription(saved: SavedDialog, handlers: DialogHandlers): Restored<SubscriptionDialog>;
  /** Sends the request that ends a dialog which is not restored. Another node, or kind of engine, may have saved it. */
  requestInSaved(
    saved: SavedDialog,
    method: 'BYE' | 'NOTIFY' | 'SUBSCRIBE',
    payload?: Payload,
  ): Promise<SipResponse>;
  stats(): EngineStats;
  /** Lets what was just sent leave, then frees every socket and timer. Ends no dialog on the wire. Safe to repeat. */
  close(): Promise<void>;
}
