import type { DialogLink, LinkedDialog, SavedAddressing } from '../dialogs/dialog.js';
import { answerChallenge } from '../digest.js';
import type { Draft } from '../engine-support.js';
import type { DialogId } from '../engine.js';
import type { SipResponse } from '../message.js';
import { copyOf, inDialog, outsideServerDialog, type Binding } from './binding.js';
import { dialogKey, type DrachtioContext, type DialogReceiver } from './context.js';
import type { ServerRequest } from './server-request.js';

/** An established dialog in the engine's table. The server keeps its CSeq and route. */
export class DialogEntry implements DialogLink<ServerRequest>, DialogReceiver {
  readonly binding: Binding;
  readonly key: string;
  /** Set where the server would send a subscriber's requests to a Contact that is not the peer. */
  bypassesServerDialog = false;
  /** Runs if the control link is lost, before the dialog ends. */
  onLoss: (() => void) | undefined;
  /** A response could not be sent as given. */
  onUnsent: ((request: ServerRequest) => void) | undefined;
  #dialog: LinkedDialog<ServerRequest> | undefined;

  constructor(
    readonly context: DrachtioContext,
    binding: Binding,
  ) {
    this.binding = copyOf(binding);
    const { callId, localTag, remoteTag } = this.binding.id;
    this.key = dialogKey(binding.role, callId, binding.role === 'caller' ? localTag : remoteTag);
  }

  get id(): DialogId {
    return this.binding.id;
  }

  attach(dialog: LinkedDialog<ServerRequest>): void {
    this.#dialog = dialog;
    this.context.pendingDialogs.delete(this.key);
    this.context.dialogs.set(this.key, this);
  }

  detach(): void {
    this.context.dialogs.delete(this.key);
  }

  receive(request: ServerRequest): void {
    if (request.message.method !== 'CANCEL') this.#dialog?.receive(request);
  }

  send(method: string, draft: Draft, onFinal: (response: SipResponse) => void): void {
    const { binding, context } = this;
    const dispatch = this.bypassesServerDialog
      ? outsideServerDialog(binding, method, ++binding.sequence, draft)
      : inDialog(binding, method, draft);
    const request = context.channel.request(dispatch, (response) => {
      this.noteSequence(response);
      const authorised = this.answerChallenge(method, draft, response);
      if (authorised) this.send(method, authorised, onFinal);
      else if (response.status >= 200) onFinal(response);
    });
    request.after(64 * context.timers.t1);
  }

  answerChallenge(method: string, draft: Draft, response: SipResponse): Draft | undefined {
    const { target: uri, hop } = this.binding.path;
    return answerChallenge(this.context, { method, uri, hop, draft }, response);
  }

  respond(request: ServerRequest, status: number, draft: Draft): void {
    request.send(status, draft, (echo) => {
      if (echo === undefined) this.onUnsent?.(request);
    });
  }

  /** The server chooses each CSeq, and a response shows which it chose. Its first is a random number. */
  noteSequence({ headers }: SipResponse): void {
    const sequence = parseInt(headers.get('cseq') ?? '');
    if (!(sequence > this.binding.sequence)) return;
    if (this.binding.sequence === 0) this.#dialog?.noteChange();
    this.binding.sequence = sequence;
  }

  save(): SavedAddressing {
    const { id, from, to, sequence, serverId, path } = this.binding;
    const { routes, target, hop, pinned } = path;
    const accepted = hop.transport !== 'udp' && this.binding.role === 'callee';
    const addressing = { id, from, to, routes, target, sequence, remoteSequence: -1 };
    return { engine: 'drachtio', ...addressing, hop, accepted, behindNat: pinned, serverId };
  }

  endedByServer(reason: string): void {
    if (reason.includes('ACK timeout')) this.#dialog?.end({ cause: 'no-ack' });
    else this.#dialog?.end({ cause: reason.includes('timer') ? 'session-expired' : 'gone' });
  }

  lose(quietly: boolean): void {
    this.onLoss?.();
    if (quietly) this.#dialog?.dispose();
    else this.#dialog?.end({ cause: 'engine-lost' });
  }
}
