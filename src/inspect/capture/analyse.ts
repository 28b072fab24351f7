import type { Trace } from '../trace.js';
import { findPassedOn, markParticipating } from './between-servers.js';
import { measureSpeech } from './captured-speech.js';
import { EXPORT_COMMENT, restoreSpeech } from './exported-speech.js';
import { Joiner } from './join.js';
import { MessageReader, type Captured } from './messages.js';

export interface Analysis {
  readonly frames: number;
  readonly sipMessages: number;
  readonly floorPackets: number;
  readonly speechPackets: number;
  /** How many frames of each kind were passed over. */
  readonly skipped: Readonly<Record<string, number>>;
  /** Sentences on what could not be read. */
  readonly notes: readonly string[];
  /** In the order that they began. */
  readonly traces: readonly Trace[];
}

/** The file is streamed, but its signalling and floor control are kept, up to this. */
const MOST_KEPT_BYTES = 512 * 2 ** 20;
const MESSAGE_OVERHEAD = 600;

/** Throws `NotACapture`. A damaged or truncated capture gives what it holds, with a note. */
export async function analyseCapture(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<Analysis> {
  const messages: Captured[] = [];
  let kept = 0;
  let surplus = 0;
  const reader = new MessageReader((message) => {
    kept += message.data.length + MESSAGE_OVERHEAD;
    if (kept <= MOST_KEPT_BYTES) messages.push(message);
    else surplus++;
  });
  for await (const chunk of chunks) reader.push(chunk);
  const { frames, lastAt, notes, skipped, comment } = reader.end();

  messages.sort((a, b) => a.at - b.at);
  const joiner = new Joiner(findPassedOn(messages));
  for (const message of messages) joiner.add(message);
  markParticipating(joiner.traces);
  for (const trace of joiner.traces) trace.watchedUntil = surplus === 0 ? lastAt : (messages.at(-1)?.at ?? 0);
  if (comment.startsWith(EXPORT_COMMENT)) restoreSpeech(comment, joiner.traces);
  else measureSpeech(joiner.traces, reader.rtp);
  const strays = reader.rtp.unclaimed();
  if (strays > 0) skipped['RTP outside any call'] = strays;
  const kinds = Object.entries(skipped).sort(([, a], [, b]) => b - a);
  if (kinds.length > 0)
    notes.push(`Frames skipped: ${kinds.map(([kind, count]) => `${count} ${kind}`).join(', ')}.`);
  if (joiner.skipped > 0)
    notes.push(`Keep-alives and SIP without a readable Call-ID, not shown: ${joiner.skipped}.`);
  if (surplus > 0) {
    notes.push(
      `Messages left out past the limit of 512 MB of signalling: ${surplus}. Split the file with editcap.`,
    );
  }
  const sipMessages = messages.filter(({ plane }) => plane === 'sip').length;
  return {
    frames,
    sipMessages,
    floorPackets: messages.length - sipMessages,
    speechPackets: reader.rtp.packets - strays,
    skipped,
    notes,
    traces: joiner.traces,
  };
}
