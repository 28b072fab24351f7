/** A dialog that was saved before a restart. The server cannot give it back to us, but it can be ended. */
import { belongsToPeer, lastRequestDraft, localResponse } from '../engine-support.js';
import type { Payload, Unrestorable } from '../engine.js';
import type { SipResponse } from '../message.js';
import { safeSequence, type SavedDialog } from '../saved-dialog.js';
import { inDialog, outsideServerDialog } from './binding.js';
import type { DrachtioContext } from './context.js';

export const CANNOT_RESTORE: Unrestorable = {
  obstacle: 'engine',
  detail: 'a drachtio server hands no dialog over to a new connection',
};

export async function requestInSaved(
  context: DrachtioContext,
  saved: SavedDialog,
  method: string,
  payload: Payload | undefined,
): Promise<SipResponse> {
  const { channel, handlers, timers, clock } = context;
  const { id, from, to, target, routes, serverId } = saved;
  if (!belongsToPeer(context, saved.hop)) {
    return localResponse(503, 'transport', `${saved.hop.host} is no longer the address of a peer`);
  }
  const hop = (saved.accepted ? handlers.listeningAddress?.(saved.hop) : undefined) ?? saved.hop;
  const dialog = { id, from, to, path: { target, routes, hop } };
  const draft = lastRequestDraft(saved, method, payload);
  // A server that has outlived the gateway knows the CSeq, and must be made to let go of the dialog.
  if (serverId !== undefined) {
    const response = await channel.exchange(inDialog({ ...dialog, serverId }, method, draft), 64 * timers.t1);
    const serverLacksIt = response.status === 481 && response.headers.size === 0;
    if (!serverLacksIt) return response;
  }
  const sequence = safeSequence(saved, clock.now()) + 1;
  return channel.exchange(outsideServerDialog(dialog, method, sequence, draft), 64 * timers.t1);
}
