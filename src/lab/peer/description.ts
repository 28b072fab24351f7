/** The SDP of a simulated endpoint (TS 24.379 6.2.1, 6.2.2; TS 24.380 14). */
import { isIPv6 } from 'node:net';
import type { IceCredentials } from '../../mcptt/media-description.js';

export interface FloorTerms {
  readonly queueing?: boolean;
  readonly priority?: number;
  readonly granted?: boolean;
  readonly implicitRequest?: boolean;
  readonly noFloorControl?: boolean;
  readonly speechSsrc?: number;
  readonly floorSsrc?: number;
}

export interface Description {
  readonly address: string;
  readonly ports: { readonly speech: number; readonly control: number; readonly floor: number };
  /** The payload type of AMR-WB. */
  readonly payloadType: number;
  /** `absent` leaves the section out; `refused` gives it port 0. */
  readonly floor: FloorTerms | 'absent' | 'refused';
  readonly ice: IceCredentials | undefined;
}

function formatTerms(terms: FloorTerms): string {
  const flag = (name: string, on?: boolean): string[] => (on ? [name] : []);
  const value = (name: string, number?: number): string[] =>
    number === undefined ? [] : [`${name}=${number}`];
  return [
    ...flag('mc_queueing', terms.queueing),
    ...value('mc_priority', terms.priority),
    ...flag('mc_granted', terms.granted),
    ...flag('mc_implicit_request', terms.implicitRequest),
    ...flag('mc_no_floor_ctrl', terms.noFloorControl),
    ...value('mc_ssrc', terms.speechSsrc),
    ...value('mc_floor_ssrc', terms.floorSsrc),
  ].join(';');
}

/** `origin` is the session ID and version of the o= line. */
export function writeDescription(
  { address, ports, payloadType, floor, ice }: Description,
  origin: string,
): string {
  const place = `IN ${isIPv6(address) ? 'IP6' : 'IP4'} ${address}`;
  const candidate = (component: number, port: number): string[] =>
    ice ? [`a=candidate:1 ${component} UDP ${2130706432 - component} ${address} ${port} typ host`] : [];
  const lines = [
    ...['v=0', `o=- ${origin} ${place}`, 's=-', `c=${place}`, 't=0 0'],
    ...(ice ? [`a=ice-ufrag:${ice.ufrag}`, `a=ice-pwd:${ice.password}`] : []),
    `m=audio ${ports.speech} RTP/AVP ${payloadType}`,
    'i=speech',
    `a=rtpmap:${payloadType} AMR-WB/16000`,
    `a=fmtp:${payloadType} mode-change-capability=2;max-red=0`,
    `a=rtcp:${ports.control}`,
    'a=ptime:20',
    ...candidate(1, ports.speech),
    ...candidate(2, ports.control),
  ];
  if (floor === 'refused') lines.push('m=application 0 udp MCPTT');
  else if (floor !== 'absent') {
    const terms = formatTerms(floor);
    lines.push(`m=application ${ports.floor} udp MCPTT`, ...(terms ? [`a=fmtp:MCPTT ${terms}`] : []));
    lines.push(...candidate(1, ports.floor));
  }
  return `${lines.join('\r\n')}\r\n`;
}
