import type { FinishedInviteContext } from './finished-invite.js';
import type { ServerContext, ServerTransaction } from './server-transaction.js';

/** Whatever answers the requests that carry one of our tags. */
export interface DialogReceiver {
  readonly callId: string;
  /** False if the request's From tag is not of this dialog. */
  knows(remoteTag: string): boolean;
  receive(transaction: ServerTransaction): void;
  /** The engine is closing: free every timer and send nothing. */
  dispose(): void;
}

/** What the parts of one engine share. Each entry of a table puts itself in and takes itself out. */
export interface EmbeddedContext extends ServerContext, FinishedInviteContext {
  /** By our tag. */
  readonly dialogs: Map<string, DialogReceiver>;
  /** Dialogs that are being made or ended, by our tag. */
  readonly pendingDialogs: Map<string, DialogReceiver>;
}
