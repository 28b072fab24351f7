/** Requests from a peer that may make a dialog. */
import type { Timer } from '../../runtime/clock.js';
import { randomUint32 } from '../../runtime/random.js';
import { mergeTags } from '../capabilities.js';
import { Subscription } from '../dialogs/dialog.js';
import { BaseIncomingInvite, DialogRequest } from '../dialogs/incoming.js';
import { draftOf, type Draft } from '../engine-support.js';
import type {
  AcceptOptions,
  DialogHandlers,
  IncomingSubscribe,
  InviteDialog,
  InviteHandlers,
  Payload,
  SubscriptionDialog,
} from '../engine.js';
import type { SipResponse } from '../message.js';
import { SessionTimer } from '../session-timer.js';
import { ensureContact } from './contact.js';
import type { EmbeddedContext, DialogReceiver } from './context.js';
import { DialogEntry } from './dialog-entry.js';
import { DialogState } from './dialog-state.js';
import { Retransmission, TIMEOUT } from './retransmission.js';
import type { ServerTransaction } from './server-transaction.js';
import { Session } from './session.js';

/** RFC 3261 12.1.1. */
function dialogResponse(
  context: EmbeddedContext,
  { message, source }: ServerTransaction,
  payload: Payload,
): Draft {
  const draft = draftOf(payload);
  for (const route of message.headers.all('record-route')) draft.headers.add('Record-Route', route);
  ensureContact(context, draft.headers, source);
  return draft;
}

export class SubscribeRequest
  extends DialogRequest<EmbeddedContext, ServerTransaction>
  implements IncomingSubscribe
{
  accept(payload: Payload, handlers: DialogHandlers): Promise<SubscriptionDialog | undefined> {
    if (this.answered) return Promise.resolve(undefined);
    const { context, request } = this;
    const draft = dialogResponse(context, request, payload);
    const entry = new DialogEntry(context, DialogState.fromRequest(context, request));
    const dialog = new Subscription(context, entry, draft.headers.get('contact') ?? '', handlers);
    request.send(200, draft);
    return Promise.resolve(dialog);
  }
}

/** An INVITE until its final response. It numbers and repeats its reliable provisional responses (RFC 3262 3). */
export class InviteRequest
  extends BaseIncomingInvite<EmbeddedContext, ServerTransaction>
  implements DialogReceiver
{
  #rseq = 0;
  /** Present while a reliable provisional response has no PRACK. */
  #repeating: Timer | undefined;
  readonly #expiry: Timer | undefined;
  #dialog: DialogState | undefined;

  constructor(context: EmbeddedContext, transaction: ServerTransaction) {
    super(context, transaction);
    transaction.onCancel = () => this.abort(487);
    transaction.send(100);
    context.pendingDialogs.set(transaction.tag, this);
    // RFC 3261 13.3.1.
    const seconds = Number(this.message.headers.get('expires'));
    if (seconds > 0)
      this.#expiry = context.clock.after(Math.min(seconds, 2 ** 32) * 1000, () => this.abort(487));
  }

  get callId(): string {
    return this.request.envelope.callId;
  }

  protected get awaitsPrack(): boolean {
    return this.#repeating !== undefined;
  }

  /** The early dialog, which the 2xx confirms. */
  get #state(): DialogState {
    return (this.#dialog ??= DialogState.fromRequest(this.context, this.request));
  }

  knows(remoteTag: string): boolean {
    return remoteTag === this.request.envelope.fromTag;
  }

  override receive(transaction: ServerTransaction): void {
    const state = this.#state;
    state.remoteSequence = Math.max(state.remoteSequence, transaction.envelope.sequence);
    super.receive(transaction);
  }

  dispose(): void {
    const { pendingDialogs } = this.context;
    if (pendingDialogs.get(this.request.tag) === this) pendingDialogs.delete(this.request.tag);
    this.request.onCancel = undefined;
    this.#expiry?.cancel();
    this.#stopRepeating();
    this.finish();
  }

  protected dialogResponse(payload: Payload): Draft {
    return dialogResponse(this.context, this.request, payload);
  }

  protected sendProvisional(status: number, draft: Draft, reliable: boolean): void {
    if (reliable) {
      this.#rseq = this.#rseq === 0 ? 1 + (randomUint32() >>> 2) : this.#rseq + 1;
      mergeTags(draft.headers, 'Require', ['100rel']);
      draft.headers.add('RSeq', String(this.#rseq));
      this.#repeating = new Retransmission(this.context.clock, {
        t1: this.context.timers.t1,
        ceiling: TIMEOUT,
        resend: () => this.request.resend(),
        giveUp: () => this.abort(504, 'No PRACK'),
      });
    }
    this.request.send(status, draft);
  }

  protected takePrack({ message }: ServerTransaction): boolean {
    const [rseq, sequence, method] = (message.headers.get('rack') ?? '').split(/\s+/);
    const matches =
      this.awaitsPrack &&
      Number(rseq) === this.#rseq &&
      Number(sequence) === this.request.envelope.sequence &&
      method === 'INVITE';
    if (matches) this.#stopRepeating();
    return matches;
  }

  protected sendUpdate(draft: Draft): Promise<SipResponse> {
    return this.#state.exchange('UPDATE', draft);
  }

  protected refuse(status: number, payload: Payload): void {
    this.request.respond(status, payload);
    this.dispose();
  }

  protected terminate(status: number, reason: string | undefined): void {
    this.refuse(status, { reason });
  }

  protected confirm(
    draft: Draft,
    done: (dialog: InviteDialog) => void,
    handlers: InviteHandlers,
    options: AcceptOptions | undefined,
  ): void {
    const { context, request } = this;
    const timer = new SessionTimer(context.clock, context.timers);
    timer.prepareAnswer(this.message.headers, draft.headers, options?.refresher);
    const contact = draft.headers.get('contact') ?? '';
    const session = new Session(context, this.#state, { contact, handlers, timer, ownsCallId: false });
    session.expectAck(request);
    request.send(200, draft);
    this.dispose();
    done(session);
  }

  #stopRepeating(): void {
    this.#repeating?.cancel();
    this.#repeating = undefined;
  }
}
