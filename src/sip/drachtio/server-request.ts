import type { Hop } from '../../runtime/address.js';
import { echoChargingVector } from '../charging.js';
import { draftOf, type Draft } from '../engine-support.js';
import type { EngineHandlers, IncomingRequest, Payload } from '../engine.js';
import type { Envelope } from '../envelope.js';
import { SipHeaders } from '../headers.js';
import type { SipRequest } from '../message.js';
import { quote } from '../parameters.js';
import { nameMessage, refusalHeaders, type Refusal } from '../screening.js';
import type { Channel, ReportedMessage } from './channel.js';

/** As much of the engine as a request needs to be answered. */
export interface RequestContext {
  readonly handlers: EngineHandlers;
  readonly channel: Channel;
  /** A Contact for a message whose caller gave none. */
  contactFor(peer: Hop): string;
}

/** A peer's request, which the server holds until we answer it. */
export class ServerRequest implements IncomingRequest {
  answered = false;
  readonly transactionId: string;
  readonly callId: string;

  constructor(
    private readonly context: RequestContext,
    readonly message: SipRequest,
    readonly envelope: Pick<Envelope, 'callId' | 'sequence' | 'fromTag' | 'toTag'>,
    readonly source: Hop,
    transactionId: string,
  ) {
    this.transactionId = transactionId;
    this.callId = envelope.callId;
  }

  respond(status: number, payload?: Payload): void {
    this.send(status, draftOf(payload));
  }

  /**
   * `done` gets the server's echo, or nothing if the response did not leave as given. A final one that cannot be
   * carried is replaced, so that the peer is never left waiting.
   */
  send(status: number, draft: Draft, done?: (echo: ReportedMessage | undefined) => void): void {
    // The server sends 100 by itself, and lets go of any request but a first INVITE after one response.
    const holdsProvisionals = this.message.method === 'INVITE' && this.envelope.toTag === '';
    if (this.answered || status === 100 || (status < 200 && !holdsProvisionals)) {
      queueMicrotask(() => done?.(undefined));
      return;
    }
    this.answered = status >= 200;
    echoChargingVector(this.message.headers, draft.headers, this.context.handlers.network);
    const obstacle = this.context.channel.respond(this, status, this.#complete(draft), (outcome) => {
      if (typeof outcome !== 'string') done?.(outcome);
      else {
        // This is how the server reports a header that it cannot parse. Any other refusal means that the transaction has gone.
        if (outcome.startsWith('Unknown server error')) this.#replace(status, 'drachtio refused a header');
        done?.(undefined);
      }
    });
    if (obstacle === undefined) return;
    this.#replace(status, obstacle.detail);
    queueMicrotask(() => done?.(undefined));
  }

  refuse({ status, cause, detail, headers }: Omit<Refusal, 'cause'> & { readonly cause: string }): void {
    this.context.handlers.onDrop(
      cause,
      `${this.message.method} from ${this.source.host}: ${detail} (${nameMessage(this.message)})`,
    );
    if (this.message.method === 'ACK' || this.message.method === 'CANCEL') return;
    const refusal: Refusal = { status, cause: 'unsupported', detail, headers };
    this.send(status, { headers: refusalHeaders(refusal, this.context.channel.agentFor(this.source)) });
  }

  /** An UPDATE in an early dialog shares its INVITE's id, and the server tells their responses apart by CSeq. */
  #complete(draft: Draft): Draft {
    if (this.message.method === 'UPDATE') draft.headers.set('CSeq', `${this.envelope.sequence} UPDATE`);
    return draft;
  }

  /** Sends a bare response in place of one that the server cannot carry. A 2xx becomes 500, and a failure keeps its status. */
  #replace(status: number, detail: string): void {
    const { channel, handlers } = this.context;
    handlers.onDrop('unsendable', `${status} to ${this.message.method}: ${detail}`);
    if (status < 200) return;
    const headers = SipHeaders.of({ Warning: `399 ${channel.agentFor(this.source)} ${quote(detail)}` });
    channel.respond(this, status < 300 ? 500 : status, this.#complete({ headers }), () => undefined);
  }
}
