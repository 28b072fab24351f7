/** Dialogs that an earlier process, or another node, saved. */
import { formatHop } from '../../runtime/address.js';
import { Subscription } from '../dialogs/dialog.js';
import { belongsToPeer, lastRequestDraft, localResponse } from '../engine-support.js';
import type {
  DialogHandlers,
  InviteDialog,
  InviteHandlers,
  Payload,
  Restored,
  SubscriptionDialog,
  Unrestorable,
} from '../engine.js';
import type { SipResponse } from '../message.js';
import type { SavedDialog } from '../saved-dialog.js';
import { SessionTimer } from '../session-timer.js';
import type { EmbeddedContext } from './context.js';
import { DialogEntry } from './dialog-entry.js';
import { DialogState } from './dialog-state.js';
import { Session } from './session.js';

/** The dialog's state, if its requests can still reach the peer. */
function reachable(context: EmbeddedContext, saved: SavedDialog): DialogState | Unrestorable {
  const { hop } = saved;
  if (!belongsToPeer(context, hop)) {
    return { obstacle: 'no-peer', detail: `${hop.host} is no longer the address of a peer` };
  }
  const state = DialogState.fromSaved(context, saved);
  if (state.addressing().flow.open) return state;
  return { obstacle: 'connection', detail: `the connection with ${formatHop(hop)} cannot be made again` };
}

function resumable(context: EmbeddedContext, saved: SavedDialog): DialogState | Unrestorable {
  if (saved.engine !== 'embedded') return { obstacle: 'engine', detail: 'a drachtio server held the dialog' };
  if (context.dialogs.has(saved.id.localTag))
    return { obstacle: 'duplicate', detail: 'the dialog is in use' };
  return reachable(context, saved);
}

export function restoreInvite(
  context: EmbeddedContext,
  saved: SavedDialog,
  handlers: InviteHandlers,
): Restored<InviteDialog> {
  const { session, contact } = saved;
  if (session === undefined) return { obstacle: 'engine', detail: "the dialog is a subscription's" };
  if (session.timer.expiresAt <= context.clock.now()) {
    return { obstacle: 'expired', detail: 'the session interval has run out' };
  }
  const state = resumable(context, saved);
  if ('obstacle' in state) return state;
  const timer = SessionTimer.restore(context.clock, context.timers, session.timer);
  const dialog = new Session(context, state, { contact, handlers, timer, ownsCallId: session.ownsCallId });
  if (saved.moved) timer.refreshNow();
  return { dialog };
}

export function restoreSubscription(
  context: EmbeddedContext,
  saved: SavedDialog,
  handlers: DialogHandlers,
): Restored<SubscriptionDialog> {
  const state = resumable(context, saved);
  if ('obstacle' in state) return state;
  return { dialog: new Subscription(context, new DialogEntry(context, state), saved.contact, handlers) };
}

export function requestInSaved(
  context: EmbeddedContext,
  saved: SavedDialog,
  method: string,
  payload: Payload | undefined,
): Promise<SipResponse> {
  const state = reachable(context, saved);
  if ('obstacle' in state) return Promise.resolve(localResponse(503, 'transport', state.detail));
  return state.exchange(method, lastRequestDraft(saved, method, payload));
}
