/** How the model's parties write and read SDP. It shares no code with the gateway's negotiation. */
import { parseSdp, writeSdp, type Sdp } from '../../../../src/mcptt/sdp.js';

export interface Format {
  number: number;
  aligned: boolean;
  modes?: string;
}

export interface Terms {
  formats: Format[];
  sends: boolean;
  receives: boolean;
  port: number;
  ipv6?: boolean;
  /** Its preconditions, if it has any. */
  resources?: 'ready' | 'awaited';
}

/** What a party can do. */
export interface Habits {
  framings: boolean[];
  modes?: string;
  /** It answers with a payload type of its own. */
  renumbers: boolean;
}

const parsed = new Map<string, Sdp>();
const termsRead = new WeakMap<Sdp, Terms>();

export function sdpOf({ formats, sends, receives, port, ipv6, resources }: Terms) {
  const lines = ['v=0', 'o=- 1 1 IN IP4 127.0.0.2', ipv6 ? 'c=IN IP6 ::1' : 'c=IN IP4 127.0.0.2'];
  lines.push(`m=audio ${port} RTP/AVP ${formats.map(({ number }) => number).join(' ')}`);
  for (const { number, aligned, modes } of formats) {
    const parameters = [modes && `mode-set=${modes}`, aligned && 'octet-align=1', 'max-red=0'].filter(
      Boolean,
    );
    lines.push(`a=rtpmap:${number} AMR-WB/16000`, `a=fmtp:${number} ${parameters.join('; ')}`);
  }
  if (!sends || !receives) lines.push(sends ? 'a=sendonly' : receives ? 'a=recvonly' : 'a=inactive');
  if (resources)
    lines.push(
      `a=curr:qos local ${resources === 'ready' ? 'sendrecv' : 'none'}`,
      'a=des:qos mandatory local sendrecv',
    );
  const text = [...lines, `m=application ${port + 2} udp MCPTT`, 'a=fmtp:MCPTT mc_queueing'].join('\r\n');
  if (!parsed.has(text)) parsed.set(text, parseSdp(text));
  return parsed.get(text);
}

export function termsIn(sdp: Sdp): Terms {
  if (termsRead.has(sdp)) return termsRead.get(sdp);
  const text = writeSdp(sdp);
  const [, port, numbers] = /m=audio (\d+) \S+ (.*)/.exec(text);
  const formats = numbers.split(' ').map((number) => {
    const fmtp = text.split('\r\n').find((line) => line.startsWith(`a=fmtp:${number} `)) ?? '';
    return {
      number: Number(number),
      aligned: fmtp.includes('octet-align=1'),
      modes: /mode-set=([\d,]+)/.exec(fmtp)?.[1],
    };
  });
  const terms: Terms = {
    formats,
    sends: !/a=(recvonly|inactive)/.test(text),
    receives: !/a=(sendonly|inactive)/.test(text),
    port: Number(port),
    resources: /a=(curr|des|conf):/.test(text) ? 'ready' : undefined,
  };
  termsRead.set(sdp, terms);
  return terms;
}

export function offerOf(
  { framings, modes }: Habits,
  wish: Pick<Terms, 'sends' | 'receives'>,
  port: number,
): Terms {
  return {
    formats: framings.map((aligned) => ({ number: aligned ? 100 : 99, aligned, modes })),
    ...wish,
    port,
  };
}

/** RFC 3264 6.1 and RFC 4867 8.3.1. Absent if the party can take nothing of the offer. */
export function answerOf(
  habits: Habits,
  wish: Pick<Terms, 'sends' | 'receives'>,
  port: number,
  offer: Terms,
): Terms | undefined {
  const taken = offer.formats.find(
    ({ aligned, modes }) =>
      habits.framings.includes(aligned) && (!modes || !habits.modes || habits.modes.startsWith(modes)),
  );
  if (!taken) return undefined;
  const number = habits.renumbers ? (taken.aligned ? 111 : 110) : taken.number;
  const formats = [{ number, aligned: taken.aligned, modes: taken.modes ?? habits.modes }];
  return { formats, sends: wish.sends && offer.receives, receives: wish.receives && offer.sends, port };
}

/** What a party has last said, and last been told. */
export interface View {
  said: Terms;
  told: Terms;
}

/** The formats that the party may send, each with the rates that it believes are allowed. */
function sendable({ said, told }: View) {
  return told.formats.flatMap((format) => {
    const own = said.formats.find(({ aligned }) => aligned === format.aligned);
    const limits = [format.modes, own?.modes].filter(Boolean).sort();
    return own ? [{ ...format, modes: limits[0] }] : [];
  });
}

/** What two parties in one call disagree on. */
export function differences(a: View, b: View) {
  const found = new Set<string>();
  for (const [from, to] of [
    [a, b],
    [b, a],
  ]) {
    const formats = sendable(from);
    if (formats.length === 0) found.add('codec');
    for (const { number, aligned, modes } of formats) {
      if (!to.said.formats.some((format) => format.number === number && format.aligned === aligned))
        found.add('codec');
      const theirs = sendable(to).find((format) => format.aligned === aligned);
      if (theirs && theirs.modes !== modes) found.add('mode-set');
    }
    if ((from.said.sends && from.told.receives) !== (to.said.receives && to.told.sends))
      found.add('direction');
  }
  return [...found];
}
