/**
 * A download holds no speech, so the relay's figures go with it in the file's comment. `analyze` reads them back, and
 * reaches the verdict that the console showed.
 */
import { z } from 'zod';
import type { Trace } from '../trace.js';
import type { CapturedTrace } from './captured-trace.js';

export const EXPORT_COMMENT = 'Rebuilt by mcptt-gateway from the messages that it saw. Secrets are redacted.';
/** The number is the version of what follows. */
const PREFIX = `${EXPORT_COMMENT}\nspeech 1 `;

const count = z.number();
const side = z.enum(['client', 'server']);
const endpoint = z.object({ address: z.string().max(60), port: count });
const figures = { lost: count.optional(), jitterMs: count.optional(), payloadTypes: z.array(count) };
const drops = { reason: z.string(), count, firstAt: count, lastAt: count };
const leg = z
  .object({
    ...{ peer: z.string(), local: endpoint, signalled: endpoint.optional(), latched: endpoint.optional() },
    ...{ received: count, sent: count, ...figures },
    drops: z.array(z.object({ ...drops, source: endpoint.optional(), expected: endpoint.optional() })),
  })
  .optional();
const burst = z.object({
  ...{ source: endpoint, ssrc: count, startedAt: count, endedAt: count, packets: count, relayed: count },
  ...figures,
});
const exported = z.object({
  speech: z.object({ client: leg, server: leg, countedUntil: count }),
  bursts: z.array(z.object({ side, burst })),
  burstsSince: count.optional(),
});

export function exportComment({ speech, bursts, burstsSince }: Trace): string {
  return speech ? PREFIX + JSON.stringify({ speech, bursts, burstsSince }) : EXPORT_COMMENT;
}

/** Figures that cannot be read are left out, and the call then has no verdict on its speech. */
export function restoreSpeech(comment: string, traces: readonly CapturedTrace[]): void {
  const call = traces.findLast(({ kind }) => kind === 'call');
  if (!call || !comment.startsWith(PREFIX)) return;
  try {
    Object.assign(call, exported.parse(JSON.parse(comment.slice(PREFIX.length))));
  } catch (error) {
    if (!(error instanceof SyntaxError || error instanceof z.ZodError)) throw error;
  }
}
