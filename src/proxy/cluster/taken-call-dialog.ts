/**
 * The holder's dialog for a call that another node handed over. It runs over the link for as long as the entry node
 * answers. The entry node keeps it supplied with the state of the peer's own dialog, so that it can then carry on with the
 * peer directly. That is called adopting the dialog, and the call's owner does not notice it.
 */
import type { Hop } from '../../runtime/address.js';
import type {
  DialogEnd,
  IncomingRequest,
  InviteDialog,
  InviteHandlers,
  Payload,
  ReinviteOptions,
  SipEngine,
} from '../../sip/engine.js';
import type { SipResponse } from '../../sip/message.js';
import type { SavedDialog } from '../../sip/saved-dialog.js';
import { ACK_HEADER, DIALOG_HEADER, dialogIn, NOT_STORED, withDialog, type LinkContext } from './link.js';
import type { Neighbour } from './neighbours.js';
import { TakenRequest } from './taken-request.js';

export interface TakenCallOptions {
  readonly context: Pick<LinkContext, 'store' | 'emit'>;
  readonly entry: Neighbour;
  /** The peer's engine on this node, and where the peer's request came from. */
  readonly engine: SipEngine;
  readonly source: Hop;
  /** The Contact that the owner answered with, which names this node. */
  readonly contact: string;
  readonly owner: InviteHandlers;
}

/** The entry node did not answer, or has been restarted. */
function isLinkFailure({ status, local }: SipResponse): boolean {
  return status === 481 || (local !== undefined && (status === 408 || status === 503));
}

export class TakenCallDialog {
  /** For the dialog on the link. */
  readonly handlers: InviteHandlers;
  readonly #options: TakenCallOptions;
  #link: InviteDialog | undefined;
  #adopted: InviteDialog | undefined;
  /** The peer's dialog as the entry node last described it, made this node's. */
  #peersDialog: SavedDialog | undefined;
  readonly #onAdopted = new Set<() => void>();
  #stopWatching: (() => void)[] = [];

  constructor(options: TakenCallOptions) {
    this.#options = options;
    this.handlers = {
      onRequest: (request) => this.#onRequest(request),
      onEnd: (end) => this.#onLinkEnd(end),
      refreshOffer: () => options.owner.refreshOffer(),
    };
  }

  /** Gives the dialog for the owner to use. */
  open(link: InviteDialog): InviteDialog {
    const { entry } = this.#options;
    this.#link = link;
    this.#stopWatching = [
      // Adopting costs the call nothing, so one missed probe is reason enough.
      entry.onProbe((answers) => {
        if (!answers) this.#adopt();
      }),
      entry.depend(() => {
        if (!this.#adopt()) this.#end({ cause: 'gone' });
      }),
    ];
    return {
      id: link.id,
      request: (method, payload) => this.#send(link, (dialog) => dialog.request(method, payload)),
      reinvite: (payload: Payload, options?: ReinviteOptions) =>
        this.#send(link, (dialog) => dialog.reinvite(payload, options)),
      save: () => (this.#adopted ? this.#adopted.save() : this.#peersDialog),
      bye: (payload) => this.#bye(payload),
      forget: () => {
        this.#leaveLink()?.forget();
        this.#adopted?.forget();
      },
    };
  }

  /** Gives the link's dialog, unless it has been left already. */
  #leaveLink(): InviteDialog | undefined {
    const link = this.#link;
    this.#link = this.#peersDialog = undefined;
    for (const stop of this.#stopWatching.splice(0)) stop();
    return link;
  }

  /** The entry node has checked that the request comes from the dialog's peer. */
  #onRequest(request: IncomingRequest): void {
    const { owner, source, context } = this.#options;
    const { message } = request;
    if (message.headers.has(DIALOG_HEADER)) {
      this.#note(dialogIn(message));
      void context.store.live
        .flush()
        .then((stored) => request.respond(stored ? 200 : NOT_STORED, withDialog(undefined)));
    } else if (message.headers.has(ACK_HEADER)) {
      request.respond(200);
      owner.onAck?.({ ...message, method: 'ACK' });
    } else owner.onRequest(new TakenRequest(request, message, source));
  }

  #note(saved: SavedDialog | undefined): void {
    if (!saved) return;
    this.#peersDialog = { ...saved, contact: this.#options.contact, socket: undefined, moved: true };
    this.#options.owner.onChange?.();
  }

  #onLinkEnd(end: DialogEnd): void {
    const isHandedBack = end.bye?.headers.has(DIALOG_HEADER) === true;
    if (end.bye && isHandedBack) this.#note(dialogIn(end.bye));
    if ((end.bye && !isHandedBack) || !this.#adopt()) this.#end(end);
  }

  #end(end: DialogEnd): void {
    const saved = this.#peersDialog;
    this.#leaveLink()?.bye();
    // Unless the peer ended it, nobody else is left to tell the peer.
    if (saved && (!end.bye || end.bye.headers.has(DIALOG_HEADER)))
      void this.#options.engine.requestInSaved(saved, 'BYE');
    this.#options.owner.onEnd(end);
  }

  /** False if it cannot be done. */
  #adopt(): boolean {
    const { context, engine, entry, owner } = this.#options;
    const saved = this.#peersDialog;
    if (!saved) return this.#adopted !== undefined;
    const restored = engine.restoreInvite(saved, owner);
    if (!('dialog' in restored)) return false;
    this.#adopted = restored.dialog;
    // An entry node that was only slow must forget its side without ending it.
    this.#leaveLink()?.bye(withDialog(undefined));
    const message = `the call ${saved.id.callId} goes on without the node ${entry.node}, which had passed it on`;
    context.emit({ type: 'notice', level: 'info', message });
    owner.onChange?.();
    for (const resend of this.#onAdopted) resend();
    return true;
  }

  /** A request that the link has not carried is sent again, to the peer itself. */
  async #send(
    link: InviteDialog,
    send: (dialog: InviteDialog) => Promise<SipResponse>,
  ): Promise<SipResponse> {
    const direct = (): InviteDialog | undefined => this.#adopted;
    const already = direct();
    if (already) return send(already);
    let resend = (): void => undefined;
    const adoption = new Promise<undefined>((resolve) =>
      this.#onAdopted.add((resend = () => resolve(undefined))),
    );
    const response = await Promise.race([adoption, send(link)]);
    this.#onAdopted.delete(resend);
    if (response && isLinkFailure(response)) this.#adopt();
    const adopted = direct();
    if (response && !(adopted && (response.local !== undefined || isLinkFailure(response)))) return response;
    return send(adopted ?? link);
  }

  #bye(payload: Payload | undefined): void {
    const { engine, entry } = this.#options;
    const saved = this.#peersDialog;
    this.#leaveLink()?.bye(payload);
    this.#adopted?.bye(payload);
    if (!saved) return;
    // The entry node may have died since the last probe. If not, the peer answers a second BYE with 481.
    const stop = entry.onProbe((answers) => {
      stop();
      if (!answers) void engine.requestInSaved(saved, 'BYE', payload);
    });
  }
}
