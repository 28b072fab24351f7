/** Requests from a peer that may make a dialog. */
import { Subscription } from '../dialogs/dialog.js';
import { BaseIncomingInvite, DialogRequest } from '../dialogs/incoming.js';
import { draftOf, localResponse, type Draft } from '../engine-support.js';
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
import type { Path } from './addresses.js';
import { outsideServerDialog, type Binding } from './binding.js';
import type { ReportedMessage } from './channel.js';
import { dialogKey, type DrachtioContext, type DialogReceiver } from './context.js';
import { DialogEntry } from './dialog-entry.js';
import { Reliability } from './reliable.js';
import type { ServerRequest } from './server-request.js';
import { newSessionTimer, Session } from './session.js';

function dialogResponse(context: DrachtioContext, { source }: ServerRequest, payload: Payload): Draft {
  const draft = draftOf(payload);
  if (!draft.headers.has('contact')) draft.headers.add('Contact', context.contactFor(source));
  return draft;
}

/** The dialog that our response makes. The server chooses our tag, and shows it in its `echo` of that response. */
function bindingOf(request: ServerRequest, path: Path, draft: Draft, echo: ReportedMessage): Binding {
  const { envelope, transactionId, message } = request;
  const localTag = /^(?:to|t) *:.*;\s*tag=([^;\s]+)/im.exec(echo.text)?.[1] ?? '';
  return {
    role: 'callee',
    id: { callId: envelope.callId, localTag, remoteTag: envelope.fromTag },
    serverId: echo.dialogId,
    transactionId,
    path,
    contact: draft.headers.get('contact') ?? '',
    from: `${message.headers.get('to') ?? ''};tag=${localTag}`,
    to: message.headers.get('from') ?? '',
    sequence: 0,
  };
}

/** Sends 200. `done` gets nothing if the transaction had gone. */
function sendAcceptance(
  context: DrachtioContext,
  request: ServerRequest,
  path: Path,
  draft: Draft,
  done: (binding: Binding | undefined) => void,
): void {
  request.send(200, draft, (echo) => {
    context.channel.link.yieldTurn();
    done(echo && bindingOf(request, path, draft, echo));
  });
}

export class SubscribeRequest
  extends DialogRequest<DrachtioContext, ServerRequest>
  implements IncomingSubscribe
{
  readonly #path: Path;

  constructor(context: DrachtioContext, request: ServerRequest, path: Path) {
    super(context, request);
    this.#path = path;
  }

  accept(payload: Payload, handlers: DialogHandlers): Promise<SubscriptionDialog | undefined> {
    const { context, request } = this;
    return new Promise((resolve) => {
      sendAcceptance(context, request, this.#path, dialogResponse(context, request, payload), (binding) => {
        resolve(
          binding && new Subscription(context, new DialogEntry(context, binding), binding.contact, handlers),
        );
      });
    });
  }
}

/** An INVITE until its final response. */
export class InviteRequest
  extends BaseIncomingInvite<DrachtioContext, ServerRequest>
  implements DialogReceiver
{
  readonly #key: string;
  readonly #path: Path;
  readonly #reliability: Reliability;
  /** The application has refused it. The response may still be waiting for a PRACK. */
  #refused = false;
  /** Known once a reliable provisional response has been sent. The server sends nothing in it before the 2xx. */
  #early: Binding | undefined;

  constructor(context: DrachtioContext, request: ServerRequest, path: Path) {
    super(context, request);
    this.#path = path;
    this.#key = dialogKey('callee', request.callId, request.envelope.fromTag);
    this.#reliability = new Reliability(context, request, (prackIsMissing) => {
      if (prackIsMissing && !this.#refused) {
        request.respond(504, { reason: 'No PRACK' });
        this.abort(504);
      } else this.proceed();
    });
    context.pendingDialogs.set(this.#key, this);
  }

  override get answered(): boolean {
    return this.#refused || this.request.answered;
  }

  protected get awaitsPrack(): boolean {
    return this.#reliability.awaitsPrack;
  }

  override receive(request: ServerRequest): void {
    const { method } = request.message;
    if (method === 'CANCEL') this.abort(487);
    else if (method !== 'ACK') super.receive(request);
  }

  endedByServer(): void {
    this.abort(487);
  }

  lose(quietly: boolean): void {
    const { channel, afterReconnect } = this.context;
    if (!this.awaitsPrack) afterReconnect.push(() => channel.respond(this.request, 503, {}, () => undefined));
    this.abort(503, undefined, quietly);
  }

  protected dialogResponse(payload: Payload): Draft {
    return dialogResponse(this.context, this.request, payload);
  }

  protected sendProvisional(status: number, draft: Draft, reliable: boolean): void {
    if (reliable) {
      this.#reliability.send(status, draft, (echo) => {
        this.#early ??= bindingOf(this.request, this.#path, draft, echo);
      });
      return;
    }
    // The server goes by this header, and 100rel is never the caller's to ask for.
    if (draft.headers.includes('require', '100rel')) draft.headers.delete('require');
    this.request.send(status, draft);
  }

  protected takePrack(prack: ServerRequest): boolean {
    return this.#reliability.take(prack);
  }

  protected sendUpdate(draft: Draft): Promise<SipResponse> {
    const early = this.#early;
    if (early === undefined) return Promise.resolve(localResponse(481));
    return this.context.channel.exchange(
      outsideServerDialog(early, 'UPDATE', ++early.sequence, draft),
      64 * this.context.timers.t1,
    );
  }

  protected refuse(status: number, payload: Payload): void {
    this.#refused = true;
    this.#reliability.hurry();
    this.inTurn(() => {
      this.request.respond(status, payload);
      this.#leaveTable();
    });
  }

  /** The server has already ended the transaction. */
  protected terminate(): void {
    this.request.answered = true;
    this.#leaveTable();
    this.#reliability.stop();
    this.finish();
  }

  protected confirm(
    draft: Draft,
    done: (dialog: InviteDialog | undefined) => void,
    handlers: InviteHandlers,
    options: AcceptOptions | undefined,
  ): void {
    const { context, request } = this;
    const timer = newSessionTimer(context);
    timer.prepareAnswer(this.message.headers, draft.headers, options?.refresher);
    sendAcceptance(context, request, this.#path, draft, (binding) => {
      const session = binding && new Session(context, binding, handlers, timer);
      session?.expectAck(request);
      done(session);
      if (session) this.finish();
      else this.abort(500);
    });
  }

  #leaveTable(): void {
    if (this.context.pendingDialogs.get(this.#key) === this) this.context.pendingDialogs.delete(this.#key);
  }
}
