/** The speech formats in SDP, as far as a verdict needs them. */
import type { Sdp } from '../mcptt/sdp.js';
import type { Reading } from './readings.js';
import { sdpOf } from './sip-reading.js';

export interface SpeechFormat {
  readonly payloadType: number;
  /** In upper case, with its clock rate. Empty if the SDP does not say. */
  readonly codec: string;
  /** Such as `99 AMR-WB/16000 octet-aligned`. */
  readonly description: string;
}

const MOST_FORMATS = 32;
const MOST_DESCRIBED = 6;

export function speechFormats(sdp: Sdp | undefined): SpeechFormat[] {
  const { formats = [], lines = [] } = sdp?.speech ?? {};
  const value = (name: string, type: string): string =>
    lines.find((line) => line.startsWith(`a=${name}:${type} `))?.replace(/^\S+ +/, '') ?? '';
  return formats.slice(0, MOST_FORMATS).map((type) => {
    const codec = value('rtpmap', type).toUpperCase().split('/', 2).join('/').slice(0, 40);
    const framing = /octet-align ?= ?1/i.test(value('fmtp', type)) ? 'octet-aligned' : '';
    return {
      payloadType: Number(type),
      codec,
      description: [type, codec, framing].filter(Boolean).join(' '),
    };
  });
}

export function describeFormats(formats: readonly SpeechFormat[]): string {
  const shown = formats.slice(0, MOST_DESCRIBED).map(({ description }) => description);
  return [...shown, ...(formats.length > MOST_DESCRIBED ? ['and more'] : [])].join(', ');
}

/** Every number that an answer accepted. An answer may give a codec a number of its own, and then both count (RFC 3264 6.1). */
export function agreedPayloadTypes(readings: readonly Reading[]): Set<number> {
  const agreed = new Set<number>();
  for (const reading of readings) {
    if (reading.plane !== 'sip') continue;
    if (reading.message?.kind !== 'response' && reading.envelope?.method !== 'ACK') continue;
    const answered = speechFormats(sdpOf(reading));
    const offered = speechFormats(reading.request && sdpOf(reading.request));
    const taken = offered.filter(
      ({ codec }) => codec !== '' && answered.some((format) => format.codec === codec),
    );
    const renumbered = taken.filter(
      ({ codec }) =>
        !answered.some(
          (format) =>
            format.codec === codec && taken.some(({ payloadType }) => payloadType === format.payloadType),
        ),
    );
    for (const { payloadType } of [...answered, ...renumbered]) agreed.add(payloadType);
  }
  return agreed;
}
