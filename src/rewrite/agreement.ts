/** Speech crosses byte for byte, so what is agreed on one leg must fit what is agreed on the other. */
import { pckMessage, type Direction, type Sdp } from '../mcptt/sdp.js';
import { mirror, within } from './direction.js';
import {
  isSameCodec,
  isSameFormat,
  isSecure,
  sharedModes,
  voicesOf,
  withinModesOf,
  withVoices,
  type SpeechFormat,
} from './speech-formats.js';

/** The last offer and answer on a leg, whichever way round they were made. */
export interface Agreement {
  /** The gateway's description. */
  readonly sent: Sdp;
  /** The party's. */
  readonly received: Sdp;
}

/** One codec in use. The party sends it under our number and receives it under its own (RFC 3264 6.1). */
interface Codec {
  readonly ours: SpeechFormat;
  readonly theirs: SpeechFormat;
}

const KEY_LINE = /^a=(crypto|fingerprint):/i;
const PACKET_TIME = /^a=(max)?ptime:/i;

function linesLike(pattern: RegExp, sdp: Sdp): string {
  return [...sdp.lines, ...(sdp.speech?.lines ?? [])].filter((line) => pattern.test(line)).join('\n');
}

export function codecsInUse({ sent, received }: Agreement): Codec[] {
  if (isSecure(sent) !== isSecure(received)) return [];
  const own = voicesOf(sent);
  return voicesOf(received).flatMap((theirs, _, all) => {
    const sameNumber = own.find((format) => isSameFormat(format, theirs));
    // An answerer may renumber a codec. A second number for one that is already in use is just not taken up.
    const ours =
      sameNumber ??
      (all.some((other) => isSameCodec(other, theirs) && own.some((format) => isSameFormat(format, other)))
        ? undefined
        : own.find((format) => isSameCodec(format, theirs)));
    return ours ? [{ ours, theirs }] : [];
  });
}

/** Which way speech flows for the party. */
export function flowOf({ sent, received }: Agreement): Direction {
  return within(received.direction, sent.direction);
}

/** The party's description, cut down to the codecs and rates that it may use. */
export function partysTerms(leg: Agreement): Sdp {
  return withVoices(
    leg.received,
    codecsInUse(leg).map(({ ours, theirs }) => withinModesOf(theirs, ours)),
  );
}

/** The gateway's description, cut down likewise. */
export function ownTerms(leg: Agreement): Sdp {
  const inUse = codecsInUse(leg);
  return withVoices(
    leg.sent,
    voicesOf(leg.sent).filter((format) => inUse.some(({ ours }) => ours === format)),
  );
}

function canPlay(from: Agreement, to: Agreement): boolean {
  const playable = voicesOf(to.received);
  const codecs = codecsInUse(from);
  return (
    codecs.length > 0 && codecs.every(({ ours }) => playable.some((format) => isSameFormat(ours, format)))
  );
}

/** Whether each party can decode all that the other may send. */
export function speechIsPlayable(a: Agreement, b: Agreement): boolean {
  return isSecure(a.received) === isSecure(b.received) && canPlay(a, b) && canPlay(b, a);
}

/** AMR's other parameters only say what a receiver prefers. Of any other codec, each party must know the other's. */
function haveSameParameters(a: Codec, b: Codec): boolean {
  if (a.ours.codec?.startsWith('amr')) {
    return sharedModes(a.ours, a.theirs)?.join() === sharedModes(b.ours, b.theirs)?.join();
  }
  return a.theirs.parameters === b.ours.parameters && b.theirs.parameters === a.ours.parameters;
}

/** What the two legs disagree on, if anything. */
export function disagreement(a: Agreement, b: Agreement): string | undefined {
  if (!speechIsPlayable(a, b)) return 'codecs';
  const others = codecsInUse(b);
  for (const codec of codecsInUse(a)) {
    const same = others.find(({ theirs }) => isSameFormat(theirs, codec.ours));
    if (same && !haveSameParameters(codec, same)) return 'format parameters';
  }
  if (flowOf(a) !== mirror(flowOf(b))) return 'direction';
  if (!isSecure(a.received)) return undefined;
  const isKnown = (from: Agreement, to: Agreement): boolean =>
    linesLike(KEY_LINE, from.received) === linesLike(KEY_LINE, to.sent);
  return isKnown(a, b) && isKnown(b, a) ? undefined : 'keys';
}

function isAlike(a: SpeechFormat, b: SpeechFormat): boolean {
  return isSameFormat(a, b) && a.parameters === b.parameters;
}

/** Whether `next` says of speech what `earlier` did, for at least these of its formats. */
function keepsTerms(earlier: Sdp, formats: readonly SpeechFormat[], next: Sdp): boolean {
  const offered = voicesOf(next);
  const key = pckMessage(next);
  return (
    formats.every((format) => offered.some((other) => isAlike(format, other))) &&
    isSecure(earlier) === isSecure(next) &&
    earlier.direction === next.direction &&
    linesLike(KEY_LINE, earlier) === linesLike(KEY_LINE, next) &&
    linesLike(PACKET_TIME, earlier) === linesLike(PACKET_TIME, next) &&
    (key === undefined || pckMessage(earlier)?.equals(key) === true)
  );
}

/** Whether the party's new offer changes something that the other party must know. A new address does not. */
export function changesSpeech(leg: Agreement, offer: Sdp): boolean {
  const inUse = codecsInUse(leg).map(({ theirs }) => theirs);
  return inUse.length === 0 || !keepsTerms(leg.received, inUse, offer);
}

/** Whether an offer of ours would tell the party nothing new. */
export function repeats(leg: Agreement, offer: Sdp): boolean {
  const earlier = voicesOf(leg.sent);
  return earlier.length === voicesOf(offer).length && keepsTerms(leg.sent, earlier, offer);
}
