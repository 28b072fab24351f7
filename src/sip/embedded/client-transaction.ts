import type { Timer } from '../../runtime/clock.js';
import { localResponse } from '../engine-support.js';
import type { Payload } from '../engine.js';
import type { Envelope } from '../envelope.js';
import type { SipResponse } from '../message.js';
import { composeRequest, type RequestIdentity } from './compose.js';
import type { Surroundings } from './surroundings.js';
import { Retransmission, T2, TIMEOUT } from './retransmission.js';
import { isReliable, type Sender } from './transport/flow.js';

export interface ClientContext extends Surroundings {
  readonly clientTransactions: Map<string, ClientTransaction>;
}

export interface ClientUser {
  /** Every 1xx, repeats included. */
  onProvisional?(response: SipResponse, envelope: Envelope): void;
  /** Runs once. A response that the engine made up has no envelope. */
  onFinal(response: SipResponse, envelope?: Envelope): void;
}

export interface ClientRequest {
  readonly method: string;
  readonly identity: RequestIdentity;
  readonly payload?: Payload | undefined;
  readonly silenceMs?: number | undefined;
}

/** RFC 3261 17.1.3. A CANCEL has its INVITE's branch. */
export function clientKey(branch: string, method: string): string {
  return method === 'CANCEL' ? `${branch} CANCEL` : branch;
}

const IGNORE_OUTCOME: ClientUser = { onFinal: () => undefined };

/** RFC 3261 17.1, up to the first final response. What an INVITE needs after that is in `FinishedInvite`. */
export class ClientTransaction implements Sender {
  readonly method: string;
  readonly identity: RequestIdentity;
  readonly #context: ClientContext;
  readonly #user: ClientUser;
  readonly #retransmission: Retransmission;
  #deadline: Timer | undefined;
  #state: 'calling' | 'proceeding' | 'terminated' = 'calling';
  #cancelled = false;
  #abandoned = false;

  /** Sends the request. `user` hears nothing before this has returned. */
  constructor(
    context: ClientContext,
    { method, identity, payload, silenceMs }: ClientRequest,
    user: ClientUser,
  ) {
    this.method = method;
    this.identity = identity;
    this.#context = context;
    this.#user = user;
    const { flow } = identity.addressing;
    const outbound = composeRequest(method, identity, payload);
    context.clientTransactions.set(clientKey(identity.branch, method), this);
    this.#retransmission = new Retransmission(context.clock, {
      t1: context.timers.t1,
      ceiling: method === 'INVITE' ? TIMEOUT : T2,
      resend: isReliable(flow) ? undefined : () => flow.send(outbound),
      giveUp: () => this.#timeOut(),
    });
    if (silenceMs !== undefined) this.#deadline = context.clock.after(silenceMs, () => this.#timeOut());
    flow.send(outbound, this);
  }

  receive(response: SipResponse, envelope: Envelope): void {
    if (response.status >= 200) {
      this.#finish(response, envelope);
      return;
    }
    if (this.#state === 'calling') {
      this.#state = 'proceeding';
      this.#deadline?.cancel();
      // The request has arrived. If its connection closes now, the answer may come over another.
      this.identity.addressing.flow.release(this);
      if (this.method === 'INVITE') this.#retransmission.cancel();
      else this.#retransmission.slowDown();
      if (this.#cancelled) this.#sendCancel();
      else if (this.#abandoned) this.#limitWait();
    }
    this.#user.onProvisional?.(response, envelope);
  }

  /** RFC 3261 9.1: CANCEL waits for a provisional response, and the INVITE then has 64 × T1 to end. */
  cancel(): void {
    if (this.#cancelled) return;
    this.#cancelled = true;
    if (this.#state === 'proceeding') this.#sendCancel();
  }

  /** Its dialog has ended, so the peer should end it with 487. If that never comes, it must not wait for ever. */
  abandon(): void {
    this.#abandoned = true;
    if (this.#state === 'proceeding') this.#limitWait();
  }

  onSendFailure(failure: 'transport' | 'unsendable', detail: string): void {
    this.#finish(localResponse(failure === 'transport' ? 503 : 513, failure, detail));
  }

  #limitWait(): void {
    this.#deadline?.cancel();
    this.#deadline = this.#context.clock.after(TIMEOUT * this.#context.timers.t1, () => this.#timeOut());
  }

  #sendCancel(): void {
    this.#limitWait();
    sendCancel(this.#context, this.identity);
  }

  #timeOut(): void {
    this.#finish(localResponse(408, 'timeout'));
  }

  #finish(response: SipResponse, envelope?: Envelope): void {
    if (this.#state === 'terminated') return;
    this.#state = 'terminated';
    this.#retransmission.cancel();
    this.#deadline?.cancel();
    this.identity.addressing.flow.release(this);
    this.#context.clientTransactions.delete(clientKey(this.identity.branch, this.method));
    this.#user.onFinal(response, envelope);
  }
}

export function sendCancel(context: ClientContext, invite: RequestIdentity): void {
  const addressing = { ...invite.addressing, flow: context.transports.revive(invite.addressing.flow) };
  new ClientTransaction(context, { method: 'CANCEL', identity: { ...invite, addressing } }, IGNORE_OUTCOME);
}
