/** Session descriptions (RFC 8866) as MCPTT uses them (TS 24.379 6.2.1). Lines that are not understood are kept. */
import { isIP, SocketAddress } from 'node:net';
import type { Endpoint } from '../runtime/address.js';
import { MalformedInput } from '../runtime/errors.js';
import { listFloorParameters, NO_FLOOR_PARAMETERS, parseFloorParameters } from './floor-parameters.js';
import type { FloorParameters, IceCredentials, RemoteMedia } from './media-description.js';

export interface MediaSection {
  readonly media: string;
  /** 0 for a stream that is refused. */
  readonly port: number;
  readonly protocol: string;
  readonly formats: readonly string[];
  /** From the section's own `c=` line, as written. */
  readonly address?: string;
  /** Whole lines, but for `m=`, `c=` and the floor control `a=fmtp`. */
  readonly lines: readonly string[];
  /** Present in every floor control section, and in no other. */
  readonly floorParameters?: FloorParameters;
}

export interface Origin {
  readonly id: string;
  readonly version: string;
  readonly address: string;
}

export interface SdpFields {
  readonly origin: Origin;
  /** From the session's `c=` line, as written. */
  readonly address?: string;
  /** Whole session-level lines, but for `v=`, `o=`, `s=`, `c=` and timing. */
  readonly lines: readonly string[];
  readonly sections: readonly MediaSection[];
}

export type Direction = 'sendrecv' | 'sendonly' | 'recvonly' | 'inactive';

export interface Sdp extends SdpFields {
  /** The first audio stream over RTP that is not refused. One marked `i=speech` comes before any other. */
  readonly speech?: MediaSection;
  readonly floor?: MediaSection;
  /** The m-line numbers of the two, from 1; 0 for one that is absent. */
  readonly mediaStreams: { readonly audio: number; readonly control: number };
  /** Of speech, as whoever wrote the description sees it. */
  readonly direction: Direction;
  readonly remote: RemoteMedia;
}

/** The value of the first `a=name:value` line; `''` for a flag. */
export function sdpAttribute(lines: readonly string[], name: string): string | undefined {
  const end = name.length + 2;
  for (const line of lines) {
    if (line.length !== end && line[end] !== ':') continue;
    if (line[0] === 'a' && line.slice(2, end).toLowerCase() === name) return line.slice(end + 1).trim();
  }
  return undefined;
}

/** `undefined` for the unspecified address, to which nothing is sent (RFC 3264 8.4). */
function readAddress(written: string | undefined): string | undefined {
  if (written === undefined) throw new MalformedInput('the SDP has a stream with no c= line');
  const literal = written.replace(/^\[(.*)\]$/, '$1').split('/', 1)[0] ?? '';
  const family = literal.includes('%') ? 0 : isIP(literal);
  if (family === 0) throw new MalformedInput('an SDP address must be an IP address: names are not resolved');
  const address =
    family === 4
      ? literal
      : new SocketAddress({ address: literal, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
  if (/^(22[4-9]\.|2[3-5]\d\.|ff[\da-f]{2}:)/.test(address)) {
    throw new MalformedInput('an SDP address must be a unicast address');
  }
  return address === '0.0.0.0' || address === '::' ? undefined : address;
}

function readPort(text: string | undefined): number {
  if (text === undefined || !/^\d{1,5}$/.test(text) || Number(text) > 65535) {
    throw new MalformedInput('an SDP port must be a number from 0 to 65535');
  }
  return Number(text);
}

function endpointOf(written: string | undefined, port: number): Endpoint | undefined {
  const address = readAddress(written);
  return address === undefined || port === 0 || port > 65535 ? undefined : { address, port };
}

/** RFC 3605, RFC 5761. */
function controlOf(section: MediaSection, speech: Endpoint): Endpoint | undefined {
  if (sdpAttribute(section.lines, 'rtcp-mux') !== undefined) return speech;
  const [port, , , address] = sdpAttribute(section.lines, 'rtcp')?.split(/\s+/) ?? [];
  return endpointOf(address ?? speech.address, port === undefined ? speech.port + 1 : readPort(port));
}

function iceOf(section: MediaSection | undefined, session: readonly string[]): IceCredentials | undefined {
  if (section === undefined) return undefined;
  const ufrag = sdpAttribute(section.lines, 'ice-ufrag') ?? sdpAttribute(session, 'ice-ufrag');
  if (ufrag === undefined) return undefined;
  const password = sdpAttribute(section.lines, 'ice-pwd') ?? sdpAttribute(session, 'ice-pwd');
  return password === undefined ? undefined : { ufrag, password };
}

function clockRatesOf({ lines }: MediaSection): Record<number, number> {
  const rates: Record<number, number> = {};
  for (const line of lines) {
    const [, payloadType, rate] = /^a=rtpmap:\s*(\d{1,3})\s+[^/]+\/(\d{1,6})/i.exec(line) ?? [];
    if (rate !== undefined) rates[Number(payloadType)] = Number(rate);
  }
  return rates;
}

const DIRECTIONS: readonly Direction[] = ['sendonly', 'recvonly', 'inactive', 'sendrecv'];

/** RFC 8866 6.7: the stream's own attribute, else the session's, else both ways. */
function readDirection(session: readonly string[], speech: MediaSection | undefined): Direction {
  const among = (lines: readonly string[]): Direction | undefined =>
    DIRECTIONS.find((direction) => sdpAttribute(lines, direction) !== undefined);
  return among(speech?.lines ?? []) ?? among(session) ?? 'sendrecv';
}

function remoteOf(
  fields: SdpFields,
  direction: Direction,
  speech?: MediaSection,
  floor?: MediaSection,
): RemoteMedia {
  const speechEnd = speech && endpointOf(speech.address ?? fields.address, speech.port);
  const ice = { speech: iceOf(speech, fields.lines), floor: iceOf(floor, fields.lines) };
  return {
    speech: speechEnd,
    refusesSpeech: direction === 'sendonly' || direction === 'inactive' ? true : undefined,
    clockRates: speech && clockRatesOf(speech),
    speechControl: speech && speechEnd && controlOf(speech, speechEnd),
    floor: floor && endpointOf(floor.address ?? fields.address, floor.port),
    floorParameters: floor?.floorParameters,
    ice: (ice.speech ?? ice.floor) === undefined ? undefined : ice,
  };
}

function isSpeech(section: MediaSection): boolean {
  return (
    section.port !== 0 && section.media === 'audio' && /^(UDP\/TLS\/)?RTP\/S?AVPF?$/i.test(section.protocol)
  );
}

/** Picks out the streams that MCPTT uses. */
export function describeSession(fields: SdpFields): Sdp {
  const { origin, address, lines, sections } = fields;
  const audio = sections.filter(isSpeech);
  const speech = audio.find((section) => section.lines.includes('i=speech')) ?? audio[0];
  const floor = sections.find((section) => section.port !== 0 && section.floorParameters !== undefined);
  const mediaStreams = {
    audio: speech === undefined ? 0 : sections.indexOf(speech) + 1,
    control: floor === undefined ? 0 : sections.indexOf(floor) + 1,
  };
  const direction = readDirection(lines, speech);
  const remote = remoteOf(fields, direction, speech, floor);
  return { origin, address, lines, sections, speech, floor, mediaStreams, direction, remote };
}

interface Block {
  address?: string;
  readonly lines: string[];
}

const FLOOR_FMTP = /^a=fmtp:\s*(?:mcptt(?![\w-]))?/i;

function readSection(mediaLine: string, { address, lines }: Block): MediaSection {
  const [name = '', ports = '', protocol = '', ...formats] = mediaLine.trim().split(/\s+/);
  if (formats.length === 0) throw new MalformedInput('an SDP m= line needs media, port, protocol and format');
  const media = name.toLowerCase();
  const port = readPort(ports.split('/', 1)[0]);
  const isFloor =
    media === 'application' && protocol.toLowerCase() === 'udp' && formats[0]?.toUpperCase() === 'MCPTT';
  if (!isFloor) return { media, port, protocol, formats, address, lines };
  const written = lines.filter((line) => FLOOR_FMTP.test(line)).map((line) => line.replace(FLOOR_FMTP, ''));
  return {
    media,
    port,
    protocol: 'udp',
    formats: ['MCPTT'],
    address,
    lines: lines.filter((line) => !FLOOR_FMTP.test(line)),
    floorParameters: written.length === 0 ? NO_FLOOR_PARAMETERS : parseFloorParameters(written.join(';')),
  };
}

export function parseSdp(body: Buffer | string): Sdp {
  const session: Block = { lines: [] };
  const media: [string, Block][] = [];
  let block = session;
  let origin: Origin = { id: '0', version: '0', address: '' };
  let started = false;
  // Splitting at NUL and at a lone CR too leaves no line that a receiver could read as two.
  for (const written of body.toString().split(/[\r\n\0]+/)) {
    const line = written.trim();
    if (line === '') continue;
    if (line[1] !== '=' || !/^[a-z]/.test(line)) throw new MalformedInput('an SDP line must be type=value');
    const type = line.charAt(0);
    if (started === (type === 'v')) throw new MalformedInput('SDP must start with v=, and have only one');
    started = true;
    if (type === 'm') media.push([line.slice(2), (block = { lines: [] })]);
    else if (type === 'c') block.address ??= line.slice(2).trim().split(/\s+/)[2] ?? '';
    else if (type === 'o') {
      const [id = '0', version = '0', , , address = ''] = line.split(/\s+/).slice(-5);
      origin = { id, version, address };
    } else if (!'vstrz'.includes(type)) block.lines.push(line);
  }
  if (!started) throw new MalformedInput('the SDP is empty');
  const sections = media.map(([mediaLine, lines]) => readSection(mediaLine, lines));
  return describeSession({ origin, address: session.address, lines: session.lines, sections });
}

/** How a floor control section is spelt: what follows the port in `m=`, and the value of `a=fmtp`, if any. */
export type FloorSpelling = (parameters: FloorParameters) => { transport: string; fmtp?: string };

const standardFloorSpelling: FloorSpelling = (parameters) => {
  const list = listFloorParameters(parameters).join(';');
  return { transport: 'udp MCPTT', fmtp: list === '' ? undefined : `MCPTT ${list}` };
};

const network = (address: string): string => `IN ${address.includes(':') ? 'IP6' : 'IP4'} ${address}`;

/** RFC 8866 5 fixes the order of line types. Those that it does not name go with the attributes. */
function writeLines(lines: readonly string[], address: string | undefined, timing: string): string {
  let [before, bandwidth, key, rest] = ['', '', '', ''];
  for (const line of lines) {
    const type = line.charAt(0);
    if (type === 'a') rest += `${line}\r\n`;
    else if (type === 'b') bandwidth += `${line}\r\n`;
    else if (type === 'k') key += `${line}\r\n`;
    else if ('iuep'.includes(type)) before += `${line}\r\n`;
    else rest += `${line}\r\n`;
  }
  const connection = address === undefined ? '' : `c=${network(address)}\r\n`;
  return before + connection + bandwidth + timing + key + rest;
}

export function writeSdp(sdp: SdpFields, spell: FloorSpelling = standardFloorSpelling): string {
  const { id, version, address } = sdp.origin;
  let text = `v=0\r\no=- ${id} ${version} ${network(address)}\r\ns=-\r\n`;
  text += writeLines(sdp.lines, sdp.address, 't=0 0\r\n');
  for (const section of sdp.sections) {
    const floor = section.floorParameters && spell(section.floorParameters);
    const transport = floor?.transport ?? `${section.protocol} ${section.formats.join(' ')}`;
    text += `m=${section.media} ${section.port} ${transport}\r\n`;
    text += writeLines(section.lines, section.address, '');
    if (floor?.fmtp !== undefined) text += `a=fmtp:${floor.fmtp}\r\n`;
  }
  return text;
}

/** The MIKEY message that carries a private call's key from end to end (RFC 4567 3.1). */
export function pckMessage(sdp: Sdp): Buffer | undefined {
  for (const lines of [sdp.speech?.lines ?? [], sdp.lines, sdp.floor?.lines ?? []]) {
    const [protocol, data] = sdpAttribute(lines, 'key-mgmt')?.split(/\s+/) ?? [];
    if (protocol?.toLowerCase() === 'mikey' && data !== undefined) return Buffer.from(data, 'base64');
  }
  return undefined;
}
