/** Offers and answers (RFC 3264) for one leg of a call whose media the gateway relays (TS 24.379 6.3.2.1.1, 6.3.2.1.2). */
import type { SdpNeeds } from '../dialect/signalling.js';
import { NO_FLOOR_PARAMETERS, parameterName } from '../mcptt/floor-parameters.js';
import type { FloorParameters, LocalMedia } from '../mcptt/media-description.js';
import {
  describeSession,
  sdpAttribute,
  writeSdp,
  type Direction,
  type MediaSection,
  type Sdp,
} from '../mcptt/sdp.js';
import { extend } from '../runtime/extend.js';
import { within as flowWithin, withoutDirection } from './direction.js';
import { preconditionAnswer } from './preconditions.js';
import { crossingTest } from './sdp-lines.js';
import {
  carriesVoice,
  formatsOf,
  isSameCodec,
  isSameFormat,
  sectionWith,
  sharedFormats,
  withinModesOf,
  type SpeechFormat,
} from './speech-formats.js';

export { speechAgrees } from './speech-formats.js';

export interface SdpOptions {
  readonly local: LocalMedia;
  /** The last description that the gateway sent on this leg. */
  readonly previous?: Sdp;
  /** Replaces what the other leg said. An answer still holds only what was offered. */
  readonly floor?: Partial<FloorParameters>;
  readonly maxPriority?: number;
  readonly needs?: SdpNeeds;
}

export interface NarrowedSdpOptions extends SdpOptions {
  /** Use only the speech formats that this description has too. */
  readonly within?: Sdp;
}

/** What a leg's description says, before it has addresses. */
interface Streams {
  readonly lines: readonly string[];
  readonly speech?: MediaSection;
  readonly floor?: MediaSection;
}

/** RFC 8445 5.1.2.1, for a host candidate of component 0. */
const HOST_PRIORITY = 126 * 2 ** 24 + 65535 * 2 ** 8 + 256;
/** What the gateway can agree to in an answer of its own making. */
const ECHOED = /^(i=|b=|a=(rtpmap|fmtp|ptime|maxptime):)/i;

function speechWith(
  source: MediaSection | undefined,
  formats: readonly SpeechFormat[],
  keep: (line: string) => boolean,
): MediaSection | undefined {
  if (source === undefined || !formats.some(carriesVoice)) return undefined;
  const section = sectionWith(source, formats);
  return { ...section, lines: section.lines.filter(keep) };
}

/** The codec in use, else AMR-WB, which every MCPTT system has (TS 26.179 4.1.1), else the first. */
function bestVoice(formats: readonly SpeechFormat[], previous: Sdp | undefined): SpeechFormat | undefined {
  const voices = formats.filter(carriesVoice);
  return (
    (previous && sharedFormats(voices, previous)[0]) ??
    voices.find(({ codec }) => codec?.startsWith('amr-wb/')) ??
    voices[0]
  );
}

function asManyAsTaken(
  formats: readonly SpeechFormat[],
  { needs, previous }: SdpOptions,
): readonly SpeechFormat[] {
  const only = needs?.['single-format'] ? bestVoice(formats, previous) : undefined;
  return only ? [only] : formats;
}

function floorWith(
  source: MediaSection | undefined,
  keep: (line: string) => boolean,
  settle: (parameters: FloorParameters) => FloorParameters,
): MediaSection | undefined {
  if (source?.floorParameters === undefined) return undefined;
  const parameters = { ...source.floorParameters, unknown: source.floorParameters.unknown.filter(keep) };
  return { ...source, lines: source.lines.filter(keep), floorParameters: settle(parameters) };
}

/** The grammar has no priority 0, which an absent parameter stands for. */
function lowest(priority: number | undefined, ...ceilings: (number | undefined)[]): number | undefined {
  if (priority === undefined) return undefined;
  const value = Math.min(priority, ...ceilings.map((ceiling) => ceiling ?? priority));
  return value > 0 ? value : undefined;
}

/** TS 24.380 14.3: an answer holds only parameters that were offered, and never raises the priority. */
function answerParameters(offer: Sdp, proposed: FloorParameters, options: SdpOptions): FloorParameters {
  const offered = offer.remote.floorParameters ?? NO_FLOOR_PARAMETERS;
  const wanted = { ...proposed, ...options.floor };
  const echoes = options.needs?.['echo-priority'] === true;
  const offeredNames = new Set(offered.unknown.map(parameterName));
  return {
    queueing: offered.queueing && wanted.queueing,
    granted: offered.granted && wanted.granted,
    implicitRequest: offered.implicitRequest && wanted.implicitRequest,
    noFloorControl: offered.noFloorControl && wanted.noFloorControl,
    priority: echoes
      ? (offered.priority ?? (offered.zeroPriority ? 0 : undefined))
      : lowest(wanted.priority, offered.priority ?? 0, options.maxPriority),
    speechSsrc: offered.implicitRequest ? wanted.speechSsrc : undefined,
    floorSsrc: offered.floorSsrc === undefined ? undefined : options.local.floorSsrc,
    unknown: wanted.unknown.filter((parameter) => offeredNames.has(parameterName(parameter))),
  };
}

function refused(section: MediaSection): MediaSection {
  const { media, protocol, formats } = section;
  const floorParameters = section.floorParameters && NO_FLOOR_PARAMETERS;
  return { media, port: 0, protocol, formats, lines: midOf(section), floorParameters };
}

function midOf(section: MediaSection | undefined): string[] {
  const mid = section && sdpAttribute(section.lines, 'mid');
  return mid === undefined ? [] : [`a=mid:${mid}`];
}

/** Puts a stream on the gateway's port. `slot` is the m-line that it answers or follows on from. */
function placed(stream: MediaSection, local: LocalMedia, ice: boolean, slot?: MediaSection): MediaSection {
  const { media, protocol, formats, floorParameters } = stream;
  const port = floorParameters === undefined ? local.speechPort : local.floorPort;
  const lines = [...stream.lines, ...midOf(slot)];
  const muxed = slot !== undefined && sdpAttribute(slot.lines, 'rtcp-mux') !== undefined;
  if (muxed) lines.push('a=rtcp-mux');
  const candidate = (component: number): string =>
    `a=candidate:1 ${component} UDP ${HOST_PRIORITY - component} ${local.address} ${port + component - 1} typ host`;
  if (ice) lines.push(candidate(1));
  if (ice && floorParameters === undefined && !muxed) lines.push(candidate(2));
  return { media, port, protocol, formats, lines, floorParameters };
}

/** RFC 3264 8: one origin for the life of a leg, whose version steps when anything else changes. */
function finish(streams: Streams, sections: MediaSection[], ice: boolean, options: SdpOptions): Sdp {
  const { local, previous } = options;
  const lines = ice
    ? [...streams.lines, 'a=ice-lite', `a=ice-ufrag:${local.ice.ufrag}`, `a=ice-pwd:${local.ice.password}`]
    : streams.lines;
  const origin = previous?.origin ?? { id: String(local.floorSsrc), version: '1', address: local.address };
  const fields = { origin, address: local.address, lines, sections };
  if (previous === undefined) return describeSession(fields);
  if (writeSdp(fields) === writeSdp(previous)) return previous;
  return describeSession({ ...fields, origin: { ...origin, version: String(BigInt(origin.version) + 1n) } });
}

/** An offer for this leg that says what `source`, from the other leg, says of speech and floor control. */
export function offerFrom(source: Sdp, options: NarrowedSdpOptions): Sdp {
  const { local, previous, within } = options;
  const crosses = crossingTest(source);
  const formats = formatsOf(source.speech);
  const usable = within ? sharedFormats(formats, within) : formats;
  const speech = speechWith(source.speech, asManyAsTaken(usable, options), crosses);
  const floor = floorWith(source.floor, crosses, (parameters) => {
    const wanted = extend(parameters, { speechSsrc: undefined, ...options.floor });
    const asksForSsrc =
      options.needs?.['floor-ssrc'] === 'always' ||
      (wanted.floorSsrc ?? previous?.remote.floorParameters?.floorSsrc) !== undefined;
    return extend(wanted, {
      priority: lowest(wanted.priority, options.maxPriority),
      floorSsrc: asksForSsrc ? local.floorSsrc : undefined,
    });
  });
  const ice = previous?.remote.ice !== undefined;

  // RFC 3264 8: a later offer keeps every m-line in its place. A new stream takes a refused one's, or goes last.
  const slots = previous?.sections ?? [];
  const sections = slots.map(refused);
  const place = (stream: MediaSection | undefined, current: MediaSection | undefined): void => {
    if (stream === undefined) return;
    const slot = current ?? slots.find(({ media, port }) => port === 0 && media === stream.media);
    sections[slot ? slots.indexOf(slot) : sections.length] = placed(stream, local, ice, slot);
  };
  place(speech, previous?.speech);
  place(floor, previous?.floor);
  return finish({ lines: source.lines.filter(crosses) }, sections, ice, options);
}

/** RFC 3264 6.1: an answer takes up no direction that was not offered. `said` is what the streams say now. */
function directedFor(offer: Sdp, streams: Streams, said: Direction): Streams {
  const { lines, speech } = streams;
  const direction = flowWithin(said, offer.direction);
  if (!speech || direction === said) return streams;
  const directed = { ...speech, lines: [...withoutDirection(speech.lines), `a=${direction}`] };
  return { ...streams, lines: withoutDirection(lines), speech: directed };
}

/** RFC 3264 6: the offer's m-lines in the offer's order, with port 0 for each that is not taken up. */
function answerWith(offer: Sdp, streams: Streams, options: SdpOptions): Sdp {
  const ice = offer.remote.ice !== undefined;
  const sections = offer.sections.map((slot) => {
    const stream = slot === offer.speech ? streams.speech : slot === offer.floor ? streams.floor : undefined;
    if (!stream) return refused(slot);
    const lines = [...stream.lines, ...preconditionAnswer(slot)];
    return placed({ ...stream, protocol: slot.protocol, lines }, options.local, ice, slot);
  });
  return finish(streams, sections, ice, options);
}

/** The answer to a party's `offer`, from what the other leg answered. It has no `speech` if they share no codec. */
export function answerFrom(offer: Sdp, otherAnswer: Sdp, options: SdpOptions): Sdp {
  const crosses = crossingTest(otherAnswer);
  const offered = formatsOf(offer.speech);
  // An answerer may give an offered codec a number of its own (RFC 3264 6.1), which the offerer then sends with.
  const formats = formatsOf(otherAnswer.speech).flatMap((format) => {
    const own =
      offered.find((each) => isSameFormat(each, format)) ?? offered.find((each) => isSameCodec(each, format));
    // RFC 4867 8.3.1: an answer repeats the offer's mode-set.
    return own ? [withinModesOf(format, own)] : [];
  });
  const streams = {
    lines: otherAnswer.lines.filter(crosses),
    speech: speechWith(otherAnswer.speech, asManyAsTaken(formats, options), crosses),
    floor: floorWith(otherAnswer.floor, crosses, (proposed) => answerParameters(offer, proposed, options)),
  };
  return answerWith(offer, directedFor(offer, streams, otherAnswer.direction), options);
}

/** One codec, because a call's other party is not yet known and the gateway cannot transcode. */
function chooseFormats(offer: Sdp, { within, previous }: NarrowedSdpOptions): SpeechFormat[] {
  const offered = formatsOf(offer.speech);
  const usable = within ? sharedFormats(offered, within) : offered;
  const chosen = bestVoice(usable, previous);
  return chosen ? [chosen, ...usable.filter((format) => !carriesVoice(format))] : [];
}

/** An answer with no other leg to ask: for a pre-established session, or for a call that will be carried on one. */
export function answerAlone(offer: Sdp, options: NarrowedSdpOptions): Sdp {
  const echoed = (line: string): boolean => ECHOED.test(line);
  const streams = {
    lines: offer.lines.filter((line) => line.startsWith('b=')),
    speech: speechWith(offer.speech, asManyAsTaken(chooseFormats(offer, options), options), echoed),
    floor: floorWith(offer.floor, echoed, (offered) =>
      answerParameters(offer, extend(offered, { granted: false, speechSsrc: undefined }), options),
    ),
  };
  return answerWith(offer, directedFor(offer, streams, 'sendrecv'), options);
}
