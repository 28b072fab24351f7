/** An established dialog as plain JSON data, which outlives the process that held it. */
import { z } from 'zod';
import { TRANSPORTS } from '../runtime/address.js';

const word = z.string().regex(/^\S+$/);
const port = z.int().min(0).max(65_535);

const savedTimerSchema = z.object({
  seconds: z.int().positive(),
  minimum: z.int().positive(),
  refresher: z.enum(['local', 'remote']),
  peerHasTimers: z.boolean(),
  peerAllowsUpdate: z.boolean(),
  /** A time of day, since no other kind of time survives a restart. */
  expiresAt: z.number(),
});

export const savedDialogSchema = z.object({
  version: z.literal(1),
  engine: z.enum(['embedded', 'drachtio']),
  savedAt: z.number(),
  id: z.object({ callId: word, localTag: z.string(), remoteTag: z.string() }).readonly(),
  /** The From and To of our requests. */
  from: z.string(),
  to: z.string(),
  routes: z.array(z.string()).readonly(),
  /** The URI in the peer's Contact, and the whole of our own Contact. */
  target: word,
  contact: z.string(),
  /** The highest CSeq that we, and the peer, had sent. */
  sequence: z.int().min(0),
  remoteSequence: z.int().min(-1),
  /** Where the peer was last reached or heard. */
  hop: z.object({ transport: z.enum(TRANSPORTS), host: word, port, serverName: word.optional() }).readonly(),
  /** `hop` is the far end of a connection that the peer opened, so nothing listens there. */
  accepted: z.boolean(),
  behindNat: z.boolean(),
  /** Our UDP socket, which is the one that the peer's firewall knows. */
  socket: z.object({ address: word, port }).readonly().optional(),
  /** A drachtio server's id for the dialog. */
  serverId: word.optional(),
  /** The peer knows another Contact than `contact`, and must be told at once by a session refresh. */
  moved: z.boolean().optional(),
  /** Absent for a subscription. */
  session: z.object({ ownsCallId: z.boolean(), timer: savedTimerSchema }).optional(),
});

export type SavedDialog = z.output<typeof savedDialogSchema>;
export type SavedTimer = z.output<typeof savedTimerSchema>;

/** A dialog asks to be saved again after this many requests of ours. */
export const REQUESTS_BETWEEN_SAVES = 50;
const SEQUENCE_MARGIN = 1000;
const MS_PER_SEQUENCE = 100;
const LARGEST_AGE_MS = 7 * 24 * 3600 * 1000;

/**
 * A CSeq above any that the dialog can have used since it was saved; RFC 3261 12.2.2 has the peer accept the gap. The
 * margin grows with the record's age, so a second crash, before the dialog has been saved again, repeats no number.
 */
export function safeSequence(saved: SavedDialog, now: number): number {
  const ageMs = Math.min(Math.max(0, now - saved.savedAt), LARGEST_AGE_MS);
  return saved.sequence + SEQUENCE_MARGIN + Math.floor(ageMs / MS_PER_SEQUENCE);
}
