/** The codecs of a speech stream, and what each payload type means. */
import { describeSession, type MediaSection, type Sdp } from '../mcptt/sdp.js';

export interface SpeechFormat {
  readonly payloadType: string;
  /** `name/rate/channels` in lower case. Absent if the SDP does not say. */
  readonly codec?: string;
  /** Its `a=fmtp` parameters, in lower case, sorted, with no spaces. */
  readonly parameters: string;
  /** Those of AMR's parameters that change how a packet is laid out. Unlike ones cannot read each other (RFC 4867 8.3.1). */
  readonly framing: string;
  /** AMR's `mode-set`: the only rates that may be sent, in either direction. Absent if all may. */
  readonly modes?: readonly string[];
}

const FORMAT_LINE = /^a=(rtpmap|fmtp|rtcp-fb):\s*(\d+)\s*/i;
const FRAMING = /^(?:(?:octet-align|crc|robust-sorting)=1|interleaving=\d+)$/;
const MODE_SET = 'mode-set=';
/** RFC 3551 6. */
const STATIC_CODECS: ReadonlyMap<string, string> = new Map([
  ['0', 'pcmu/8000/1'],
  ['3', 'gsm/8000/1'],
  ['8', 'pcma/8000/1'],
  ['9', 'g722/8000/1'],
  ['13', 'cn/8000/1'],
  ['18', 'g729/8000/1'],
]);
const NO_FORMATS: readonly SpeechFormat[] = [];
/** A section never changes, and is asked for its formats many times in a call. */
const known = new WeakMap<MediaSection, readonly SpeechFormat[]>();

function describeFormat(payloadType: string, codec: string | undefined, fmtp = ''): SpeechFormat {
  const list = fmtp === '' ? [] : fmtp.replace(/\s/g, '').split(';').filter(Boolean).sort();
  const modeSet = list.find((parameter) => parameter.startsWith(MODE_SET));
  return {
    payloadType,
    codec,
    parameters: list.join(';'),
    framing: list.filter((parameter) => FRAMING.test(parameter)).join(';'),
    modes: modeSet === undefined ? undefined : [...new Set(modeSet.match(/\b\d\b/g))].sort(),
  };
}

function readFormats(section: MediaSection): SpeechFormat[] {
  const codecs = new Map<string, string>();
  const fmtps = new Map<string, string>();
  for (const line of section.lines) {
    const [start, kind = '', payloadType = ''] = FORMAT_LINE.exec(line) ?? [];
    if (start === undefined) continue;
    const value = line.slice(start.length).toLowerCase();
    if (kind.toLowerCase() === 'rtpmap') {
      const [name, rate = '', channels = '1'] = value.split('/');
      codecs.set(payloadType, `${name ?? ''}/${rate}/${channels}`);
    } else if (kind.toLowerCase() === 'fmtp')
      fmtps.set(payloadType, `${fmtps.get(payloadType) ?? ''};${value}`);
  }
  return [...new Set(section.formats)]
    .filter((payloadType) => /^\d{1,3}$/.test(payloadType) && Number(payloadType) < 128)
    .map((type) => describeFormat(type, codecs.get(type) ?? STATIC_CODECS.get(type), fmtps.get(type)));
}

export function formatsOf(section: MediaSection | undefined): readonly SpeechFormat[] {
  if (section === undefined) return NO_FORMATS;
  let formats = known.get(section);
  if (!formats) known.set(section, (formats = readFormats(section)));
  return formats;
}

/** Tones and comfort noise go with a codec, and are none themselves. */
export function carriesVoice({ codec = '' }: SpeechFormat): boolean {
  return !codec.startsWith('telephone-event/') && !codec.startsWith('cn/');
}

export function voicesOf(sdp: Sdp): SpeechFormat[] {
  return formatsOf(sdp.speech).filter(carriesVoice);
}

/** Whether a packet of one can be read as the other, whatever number each has. */
export function isSameCodec(a: SpeechFormat, b: SpeechFormat): boolean {
  if (a.codec === undefined || b.codec === undefined) return a.payloadType === b.payloadType;
  return a.codec === b.codec && a.framing === b.framing;
}

export function isSameFormat(a: SpeechFormat, b: SpeechFormat): boolean {
  return a.payloadType === b.payloadType && isSameCodec(a, b);
}

export function sharedFormats(formats: readonly SpeechFormat[], other: Sdp): SpeechFormat[] {
  const theirs = formatsOf(other.speech);
  return formats.filter((format) => theirs.some((candidate) => isSameFormat(format, candidate)));
}

/** The AMR rates that both allow. Absent if neither has a limit. */
export function sharedModes({ modes: a }: SpeechFormat, { modes: b }: SpeechFormat): SpeechFormat['modes'] {
  return a && b ? a.filter((mode) => b.includes(mode)) : (a ?? b);
}

/** `format`, held to the AMR rates that `other` allows too. */
export function withinModesOf(format: SpeechFormat, other: SpeechFormat): SpeechFormat {
  const modes = sharedModes(format, other);
  return modes?.length && modes.length !== format.modes?.length ? { ...format, modes } : format;
}

function withModeSet(lines: readonly string[], { payloadType, modes = [] }: SpeechFormat): string[] {
  const isItsFmtp = (line: string): boolean =>
    /^a=fmtp/i.test(line) && FORMAT_LINE.exec(line)?.[2] === payloadType;
  const others = lines
    .filter(isItsFmtp)
    .flatMap((line) => line.replace(FORMAT_LINE, '').split(';'))
    .filter((parameter) => !/^\s*(?:mode-set\s*=|$)/i.test(parameter));
  const line = `a=fmtp:${payloadType} ${[MODE_SET + modes.join(','), ...others].join(';')}`;
  const rest = lines.filter((each) => !isItsFmtp(each));
  return rest.toSpliced(
    rest.findLastIndex((each) => FORMAT_LINE.exec(each)?.[2] === payloadType) + 1,
    0,
    line,
  );
}

/** The section with only these of its formats, each with the `mode-set` that it has here. */
export function sectionWith(section: MediaSection, formats: readonly SpeechFormat[]): MediaSection {
  let lines = section.lines.filter((line) => {
    const described = FORMAT_LINE.exec(line)?.[2];
    return described === undefined || formats.some(({ payloadType }) => payloadType === described);
  });
  const written = formatsOf(section);
  for (const format of formats) {
    if (format.modes && !written.includes(format)) lines = withModeSet(lines, format);
  }
  return { ...section, formats: formats.map(({ payloadType }) => payloadType), lines };
}

/** The description with only these voice formats, in this order. Tones and comfort noise stay. */
export function withVoices(sdp: Sdp, voices: readonly SpeechFormat[]): Sdp {
  const { speech } = sdp;
  const own = voicesOf(sdp);
  if (!speech || (voices.length === own.length && voices.every((format, at) => format === own[at])))
    return sdp;
  const narrowed = sectionWith(speech, [
    ...voices,
    ...formatsOf(speech).filter((format) => !carriesVoice(format)),
  ]);
  return describeSession({
    ...sdp,
    sections: sdp.sections.map((each) => (each === speech ? narrowed : each)),
  });
}

export function isSecure({ speech }: Sdp): boolean {
  return speech !== undefined && /SAVP/i.test(speech.protocol);
}

/** Whether the two have a codec under the same number, so that speech sent under one can be played under the other. */
export function speechAgrees(a: Sdp, b: Sdp): boolean {
  return isSecure(a) === isSecure(b) && sharedFormats(voicesOf(a), b).length > 0;
}

/** For a refusal or a log: `99 amr-wb/16000/1 octet-align=1, 0 pcmu/8000/1`. */
export function describeVoices(sdp: Sdp): string {
  const names = voicesOf(sdp)
    .slice(0, 4)
    .map(({ payloadType, codec = '', framing }) => `${payloadType} ${codec.slice(0, 24)} ${framing}`.trim());
  return `${names.join(', ') || 'no codec'}${isSecure(sdp) ? ' over SRTP' : ''}`;
}
