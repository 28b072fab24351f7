import { Forks } from '../dialogs/forks.js';
import { BaseSession, type SessionOptions } from '../dialogs/session.js';
import { credentialsIn } from '../digest.js';
import { draftOf, type Draft } from '../engine-support.js';
import type { Payload, ReinviteOptions } from '../engine.js';
import { isSuccess, type SipResponse } from '../message.js';
import type { ClientTransaction } from './client-transaction.js';
import type { EmbeddedContext } from './context.js';
import { DialogEntry } from './dialog-entry.js';
import type { DialogState } from './dialog-state.js';
import { PendingBye } from './pending-bye.js';
import { FinishedInvite } from './finished-invite.js';
import type { ServerTransaction } from './server-transaction.js';

/** A confirmed INVITE dialog whose transactions run in this process. */
export class Session extends BaseSession<ServerTransaction, DialogEntry, ClientTransaction> {
  constructor(context: EmbeddedContext, state: DialogState, options: SessionOptions) {
    super(context, new DialogEntry(context, state), options);
  }

  bye(payload?: Payload): void {
    if (this.ended) return;
    const { unacknowledged } = this;
    this.#close();
    new PendingBye(this.link.context, this.link.state, draftOf(payload), unacknowledged);
  }

  protected override deliver(transaction: ServerTransaction): void {
    if (transaction === this.incoming)
      transaction.onCancel = () => this.answer(transaction, 487, draftOf({}));
    super.deliver(transaction);
  }

  protected watchForAck(invite: ServerTransaction): void {
    invite.onAck = (ack) => this.acknowledged(ack);
  }

  protected stopWatchingForAck(invite: ServerTransaction): void {
    invite.settle();
  }

  protected closeAfter(): void {
    this.unacknowledged?.settle();
    this.#close();
  }

  protected sendReinvite(
    draft: Draft,
    options: ReinviteOptions | undefined,
    onFinal: (response: SipResponse) => void,
  ): ClientTransaction {
    const { context, state } = this.link;
    const forks = new Forks(context, '', { onProvisional: (response) => options?.onProvisional?.(response) });
    const cancel = (): void => transaction.cancel();
    const transaction = state.send('INVITE', draft, {
      onProvisional: (response) => {
        if (response.status === 100) return;
        forks.receiveProvisional(response, state.id, (method, prack) => state.exchange(method, prack));
      },
      onFinal: (response, envelope) => {
        options?.signal?.removeEventListener('abort', cancel);
        if (isSuccess(response)) state.retarget(response);
        const made = { isReinvite: true, dialog: state, credentials: credentialsIn(draft) };
        const finished = new FinishedInvite(context, transaction.identity, response, made);
        if (envelope) finished.receive(response, envelope);
        onFinal(response);
      },
    });
    options?.signal?.addEventListener('abort', cancel);
    return transaction;
  }

  /** RFC 3261 15.1.2. */
  #close(): void {
    this.incoming?.send(487);
    this.incoming = undefined;
    this.outgoing?.abandon();
    this.dispose();
  }
}
