/** Speech crosses byte for byte, so both legs must mean the same codec by a payload type. */
import type { MediaSection, Sdp } from '../mcptt/sdp.js';

export interface SpeechFormat {
  readonly payloadType: string;
  /** `name/rate/channels` in lower case. Absent if the SDP does not say. */
  readonly codec?: string;
  /** AMR's two framings cannot read each other (RFC 4867 8.3.1). */
  readonly octetAligned: boolean;
}

const FORMAT_LINE = /^a=(rtpmap|fmtp|rtcp-fb):\s*(\d+)\s*/i;
/** RFC 3551 6. */
const STATIC_CODECS: ReadonlyMap<string, string> = new Map([
  ['0', 'pcmu/8000/1'],
  ['3', 'gsm/8000/1'],
  ['8', 'pcma/8000/1'],
  ['9', 'g722/8000/1'],
  ['13', 'cn/8000/1'],
  ['18', 'g729/8000/1'],
]);

export function formatsOf(section: MediaSection | undefined): SpeechFormat[] {
  if (section === undefined) return [];
  const codecs = new Map<string, string>();
  const aligned = new Set<string>();
  for (const line of section.lines) {
    const [start, kind = '', payloadType = ''] = FORMAT_LINE.exec(line) ?? [];
    if (start === undefined) continue;
    const value = line.slice(start.length).toLowerCase();
    if (kind.toLowerCase() === 'rtpmap') {
      const [name, rate = '', channels = '1'] = value.split('/');
      codecs.set(payloadType, `${name ?? ''}/${rate}/${channels}`);
    } else if (/octet-align ?= ?1/.test(value)) aligned.add(payloadType);
  }
  return [...new Set(section.formats)]
    .filter((payloadType) => /^\d{1,3}$/.test(payloadType) && Number(payloadType) < 128)
    .map((payloadType) => ({
      payloadType,
      codec: codecs.get(payloadType) ?? STATIC_CODECS.get(payloadType),
      octetAligned: aligned.has(payloadType),
    }));
}

/** Tones and comfort noise go with a codec, and are none themselves. */
export function carriesVoice({ codec = '' }: SpeechFormat): boolean {
  return !codec.startsWith('telephone-event/') && !codec.startsWith('cn/');
}

export function isSameFormat(a: SpeechFormat, b: SpeechFormat): boolean {
  if (a.payloadType !== b.payloadType) return false;
  if (a.codec === undefined || b.codec === undefined) return true;
  return a.codec === b.codec && a.octetAligned === b.octetAligned;
}

export function sharedFormats(formats: readonly SpeechFormat[], other: Sdp): SpeechFormat[] {
  const theirs = formatsOf(other.speech);
  return formats.filter((format) => theirs.some((candidate) => isSameFormat(format, candidate)));
}

/** The lines of a section, without those that describe a format which is not among `formats`. */
export function linesFor(section: MediaSection, formats: readonly SpeechFormat[]): string[] {
  return section.lines.filter((line) => {
    const described = FORMAT_LINE.exec(line)?.[2];
    return described === undefined || formats.some(({ payloadType }) => payloadType === described);
  });
}

const isSecure = (section: MediaSection): boolean => /SAVP/i.test(section.protocol);

/** Whether speech sent under one description can be played under the other. */
export function speechAgrees(a: Sdp, b: Sdp): boolean {
  if (a.speech === undefined || b.speech === undefined) return false;
  return (
    isSecure(a.speech) === isSecure(b.speech) && sharedFormats(formatsOf(a.speech), b).some(carriesVoice)
  );
}
