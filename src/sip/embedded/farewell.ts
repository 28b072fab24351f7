import type { Draft } from '../engine-support.js';
import type { Core, TagOwner } from './core.js';
import type { DialogState } from './dialog-state.js';
import type { ServerTransaction } from './server-transaction.js';

/** A dialog that we have ended, until our BYE has its answer. A BYE that crosses ours gets 200 (RFC 5407 3.2.1). */
export class Farewell implements TagOwner {
  readonly #core: Core;
  readonly #state: DialogState;
  #unacknowledged: ServerTransaction | undefined;

  /** RFC 3261 15: the BYE waits while a 2xx of ours has no ACK, or it might arrive before the dialog exists. */
  constructor(core: Core, state: DialogState, draft: Draft, unacknowledged: ServerTransaction | undefined) {
    this.#core = core;
    this.#state = state;
    this.#unacknowledged = unacknowledged;
    core.transients.set(state.id.localTag, this);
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
    this.#core.transients.delete(this.#state.id.localTag);
  }
}
