import type { Draft } from '../engine-support.js';
import type { EmbeddedContext, DialogReceiver } from './context.js';
import type { DialogState } from './dialog-state.js';
import type { ServerTransaction } from './server-transaction.js';

/** A dialog that we have ended, until our BYE has its answer. A BYE that crosses ours gets 200 (RFC 5407 3.2.1). */
export class PendingBye implements DialogReceiver {
  readonly #context: EmbeddedContext;
  readonly #state: DialogState;
  #unacknowledged: ServerTransaction | undefined;

  /** RFC 3261 15: the BYE waits while a 2xx of ours has no ACK, or it might arrive before the dialog exists. */
  constructor(
    context: EmbeddedContext,
    state: DialogState,
    draft: Draft,
    unacknowledged: ServerTransaction | undefined,
  ) {
    this.#context = context;
    this.#state = state;
    this.#unacknowledged = unacknowledged;
    context.pendingDialogs.set(state.id.localTag, this);
    const sendBye = (): void => {
      this.#unacknowledged = undefined;
      state.request('BYE', draft, () => this.dispose());
    };
    if (unacknowledged) unacknowledged.onAck = sendBye;
    else sendBye();
  }

  get callId(): string {
    return this.#state.id.callId;
  }

  knows(remoteTag: string): boolean {
    return remoteTag === this.#state.id.remoteTag;
  }

  receive(transaction: ServerTransaction): void {
    const isBye = transaction.message.method === 'BYE';
    transaction.send(isBye ? 200 : 481);
    if (isBye && this.#unacknowledged) {
      this.#unacknowledged.settle();
      this.dispose();
    }
  }

  dispose(): void {
    this.#context.pendingDialogs.delete(this.#state.id.localTag);
  }
}
