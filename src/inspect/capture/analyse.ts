import type { Trace } from '../trace.js';
import { Joiner } from './join.js';
import { MessageReader, type Captured } from './messages.js';

export interface Analysis {
  readonly frames: number;
  readonly sipMessages: number;
  readonly floorPackets: number;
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
  const { frames, lastAt, notes } = reader.end();

  const joiner = new Joiner();
  for (const message of messages.sort((a, b) => a.at - b.at)) joiner.add(message);
  for (const trace of joiner.traces) trace.watchedUntil = surplus === 0 ? lastAt : (messages.at(-1)?.at ?? 0);
  if (joiner.skipped > 0)
    notes.push(`Keep-alives and SIP without a readable Call-ID, not shown: ${joiner.skipped}.`);
  if (surplus > 0) {
    notes.push(
      `Messages left out past the limit of 512 MB of signalling: ${surplus}. Split the file with editcap.`,
    );
  }
  const sipMessages = messages.filter(({ plane }) => plane === 'sip').length;
  return { frames, sipMessages, floorPackets: messages.length - sipMessages, notes, traces: joiner.traces };
}
