import {
  TARGET_REFRESHES,
  type DialogLink,
  type LinkedDialog,
  type SavedAddressing,
} from '../dialogs/dialog.js';
import type { Draft } from '../engine-support.js';
import type { DialogId } from '../engine.js';
import { isSuccess, type SipResponse } from '../message.js';
import type { EmbeddedContext, DialogReceiver } from './context.js';
import { DialogState } from './dialog-state.js';
import type { PackedDialog } from './packed-dialog.js';
import type { ServerTransaction } from './server-transaction.js';

/** An established dialog in the engine's table. It checks CSeq, and follows the peer to a new Contact or connection. */
export class DialogEntry implements DialogLink<ServerTransaction>, DialogReceiver {
  #dialog: LinkedDialog<ServerTransaction> | undefined;
  #state: DialogState | PackedDialog;
  /** Our requests that await their response. Undefined if the state is never packed. */
  #requests: number | undefined;

  /** A dialog that is `mostlyIdle` keeps its state packed between requests. */
  constructor(
    readonly context: EmbeddedContext,
    state: DialogState,
    { mostlyIdle = false } = {},
  ) {
    this.#state = state;
    this.#requests = mostlyIdle ? 0 : undefined;
  }

  get state(): DialogState {
    return (this.#state = this.#peek());
  }

  get id(): DialogId {
    return this.#peek().id;
  }

  get callId(): string {
    return this.id.callId;
  }

  attach(dialog: LinkedDialog<ServerTransaction>): void {
    this.#dialog = dialog;
    this.context.pendingDialogs.delete(this.id.localTag);
    this.context.dialogs.set(this.id.localTag, this);
  }

  detach(): void {
    this.context.dialogs.delete(this.id.localTag);
  }

  knows(remoteTag: string): boolean {
    return remoteTag === this.id.remoteTag;
  }

  receive(transaction: ServerTransaction): void {
    const { method, sequence } = transaction.envelope;
    // RFC 3261 12.2.2. A BYE that a later request has overtaken must still end the call.
    if (sequence <= this.state.remoteSequence && method !== 'BYE') {
      transaction.send(500, { reason: 'CSeq Out of Order' });
      return;
    }
    if (this.state.noteRequest(transaction)) this.#dialog?.noteChange();
    this.#dialog?.receive(transaction);
  }

  send(method: string, draft: Draft, onFinal: (response: SipResponse) => void): void {
    if (this.#requests !== undefined) this.#requests++;
    this.state.request(method, draft, (response) => {
      const refreshed = isSuccess(response) && TARGET_REFRESHES.has(method);
      if (refreshed && this.state.retarget(response)) this.#dialog?.noteChange();
      if (this.#requests !== undefined) this.#requests--;
      this.#packIfIdle();
      onFinal(response);
    });
  }

  answerChallenge(method: string, draft: Draft, response: SipResponse): Draft | undefined {
    return this.state.answerChallenge(method, draft, response);
  }

  respond(transaction: ServerTransaction, status: number, draft: Draft): void {
    // RFC 6141 4: a target refresh that is refused changes nothing.
    const refreshed = status >= 200 && status < 300 && TARGET_REFRESHES.has(transaction.message.method);
    if (refreshed && this.state.follow(transaction)) this.#dialog?.noteChange();
    transaction.send(status, draft);
    this.#packIfIdle();
  }

  save(): SavedAddressing {
    return this.#peek().save();
  }

  dispose(): void {
    this.#dialog?.dispose();
  }

  /** The state for reading. It stays packed if it is. */
  #peek(): DialogState {
    return this.#state instanceof DialogState ? this.#state : DialogState.unpack(this.context, this.#state);
  }

  #packIfIdle(): void {
    if (this.#requests === 0 && this.#state instanceof DialogState) this.#state = this.#state.pack();
  }
}
