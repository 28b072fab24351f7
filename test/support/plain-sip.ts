/** A SIP party made of strings and bare sockets. It shares no code with the gateway, and answers nothing by itself. */
import { randomBytes } from 'node:crypto';
import type { Test } from 'tap';
import type { Document } from '../../src/lab/cast.js';
import { merge, type TestbedOptions } from '../../src/lab/testbed.js';
import { SERVER_ID, SERVICE_ID, startRig, userNamed } from './rig.js';
import { udpSocket } from './udp.js';

const unique = () => randomBytes(6).toString('hex');
const CONNECTS = ['Connect', 'Disconnect'];
/** An MCPC Acknowledge with Reason Code 0. */
const ACKNOWLEDGE = Buffer.from('82cc0003000000014d43504306020000', 'hex');

export interface Content {
  headers?: string[];
  sdp?: string;
  /** The children of `mcptt-Params`. */
  info?: string;
}

/** What the next request in a dialog is made from. */
export interface Dialog {
  uri: string;
  from: string;
  to: string;
  callId: string;
  sequence: number;
  /** The CSeq of its last INVITE, for the ACK. */
  invite?: number;
}

export const wrapped = (name: string, uri: string) =>
  `<${name} type="Normal"><mcpttURI>${uri}</mcpttURI></${name}>`;
export const EMERGENCY = '<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>';

const infoXml = (info: string) =>
  `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>${info}</mcptt-Params></mcpttinfo>`;

function write(lines: string[], { headers = [], sdp, info }: Content) {
  const parts = [
    sdp && ['application/sdp', sdp],
    info && ['application/vnd.3gpp.mcptt-info+xml', infoXml(info)],
  ].filter(Boolean);
  const mixed = `${parts.map(([type, text]) => `--b\r\nContent-Type: ${type}\r\n\r\n${text}\r\n`).join('')}--b--\r\n`;
  const [type, body = ''] = parts.length > 1 ? ['multipart/mixed;boundary=b', mixed] : (parts[0] ?? []);
  const about = [...(type ? [`Content-Type: ${type}`] : []), `Content-Length: ${Buffer.byteLength(body)}`];
  return [...lines, ...headers, ...about, '', body].join('\r\n');
}

function read(text: string) {
  const header = (name: string) => new RegExp(`^${name}: *(.*)`, 'im').exec(text.split('\r\n\r\n')[0])?.[1];
  const status = Number(/^SIP\/2.0 (\d+)/.exec(text)?.[1]);
  const method = header('CSeq').split(' ')[1];
  const port = (media: string) => Number(new RegExp(`^m=${media} (\\d+)`, 'm').exec(text)?.[1]);
  return {
    text,
    header,
    status,
    kind: status ? `${status} ${method}` : method,
    speechPort: port('audio'),
    floorPort: port('application'),
  };
}

export type Message = ReturnType<typeof read>;

/** A speech socket and a floor control socket. */
export async function plainMedia(t: Test) {
  const [speech, floor] = [await udpSocket(t), await udpSocket(t)];
  return {
    speech,
    /** `formats` gives each AMR-WB payload type its `a=fmtp`. */
    sdp: (formats: Record<number, string> = { 99: 'max-red=0' }, ...lines: string[]) =>
      [
        ...['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=-', 'c=IN IP4 127.0.0.1', 't=0 0'],
        `m=audio ${speech.port} RTP/AVP ${Object.keys(formats).join(' ')}`,
        ...Object.entries(formats).flatMap(([type, fmtp]) => [
          `a=rtpmap:${type} AMR-WB/16000`,
          `a=fmtp:${type} ${fmtp}`,
        ]),
        ...[...lines, `m=application ${floor.port} udp MCPTT`, 'a=fmtp:MCPTT mc_queueing', ''],
      ].join('\r\n'),
    /** Sends one RTP packet to the port in the gateway's SDP, and gives it. */
    speak(described: Message, payloadType = 99) {
      const packet = Buffer.concat([
        Buffer.from([0x80, payloadType, 0, 1, 0, 0, 0, 1, 0, 0, 0, 7]),
        randomBytes(20),
      ]);
      speech.send(packet, described.speechPort);
      return packet;
    },
    hear: (packet: Buffer) => speech.next((bytes) => bytes.equals(packet)),
    /** The next Connect or Disconnect. It is acknowledged unless `silently`. */
    async control(type: 'Connect' | 'Disconnect', { silently = false } = {}) {
      const { bytes, port } = await floor.next(
        (each) => each.toString('latin1', 8, 12) === 'MCPC' && CONNECTS[each[0] & 15] === type,
      );
      if (!silently) floor.send(ACKNOWLEDGE, port);
      return bytes.toString('latin1');
    },
  };
}

async function plainParty(t: Test, contactTags = '') {
  const socket = await udpSocket(t);
  const seen = new Set<string>();
  const contact = `Contact: <sip:plain@127.0.0.1:${socket.port}>${contactTags}`;
  const via = (branch: string) => `Via: SIP/2.0/UDP 127.0.0.1:${socket.port};branch=z9hG4bK${branch}`;
  const party = {
    address: `udp://127.0.0.1:${socket.port}`,
    gatewayPort: 0,
    /** The kinds of all that has come and has not been taken. */
    waiting: () =>
      socket.inbox
        .map(({ bytes }) => bytes.toString())
        .filter((text) => !seen.has(text))
        .map((text) => read(text).kind),
    /** The next message of this kind, such as `INVITE` or `200 INVITE`. Retransmissions are passed over. */
    async next(kind: string, callId?: string) {
      const isWanted = (text: string) =>
        !seen.has(text) && read(text).kind === kind && text.includes(callId ?? '');
      const text = (await socket.next((bytes) => isWanted(bytes.toString()))).bytes.toString();
      seen.add(text);
      return read(text);
    },
    send(dialog: Dialog, method: string, content: Content = {}) {
      if (method !== 'ACK') dialog.sequence++;
      const { uri, from, to, callId } = dialog;
      const sequence = method === 'ACK' ? dialog.invite : dialog.sequence;
      if (method === 'INVITE') dialog.invite = sequence;
      const lines = [
        `${method} ${uri} SIP/2.0`,
        via(unique()),
        'Max-Forwards: 70',
        `From: ${from}`,
        `To: ${to}`,
        `Call-ID: ${callId}`,
        `CSeq: ${sequence} ${method}`,
        contact,
      ];
      socket.send(write(lines, content), party.gatewayPort);
    },
    /** Sends a request outside any dialog, as `identity`. */
    open(method: string, identity: string, content: Content = {}): Dialog {
      const dialog = {
        uri: SERVICE_ID,
        from: `<${identity}>;tag=${unique()}`,
        to: `<${SERVICE_ID}>`,
        callId: unique(),
        sequence: 0,
      };
      party.send(dialog, method, {
        ...content,
        headers: [`P-Asserted-Identity: <${identity}>`, ...(content.headers ?? [])],
      });
      return dialog;
    },
    /** Waits for a response that makes or confirms the dialog. A 200 gets its ACK, with `sdp` if that is given. */
    async answered(dialog: Dialog, status = 200, sdp?: string) {
      const response = await party.next(`${status} INVITE`, dialog.callId);
      Object.assign(dialog, {
        to: response.header('To'),
        uri: /<(.*?)>/.exec(response.header('Contact') ?? '')?.[1] ?? dialog.uri,
      });
      if (status === 200) party.send(dialog, 'ACK', { sdp });
      return response;
    },
    /** Answers a request, and gives the dialog that this makes. */
    reply(request: Message, status: number, content: Content & { tag?: string } = {}): Dialog {
      const to =
        request.header('To') +
        (request.header('To').includes('tag=') ? '' : `;tag=${content.tag ?? 'plain'}`);
      const copied = ['Via', 'From', 'Call-ID', 'CSeq'].map((name) => `${name}: ${request.header(name)}`);
      const own = content.headers?.some((line) => line.startsWith('Contact')) ? [] : [contact];
      socket.send(
        write([`SIP/2.0 ${status} Plain`, ...copied, `To: ${to}`, ...own], content),
        party.gatewayPort,
      );
      const uri = /<(.*?)>/.exec(request.header('Contact') ?? '')?.[1];
      return { uri, from: to, to: request.header('From'), callId: request.header('Call-ID'), sequence: 0 };
    },
  };
  return party;
}

/** A gateway between a plain IMS core and a plain controlling server. */
export async function startPlain(t: Test, options: TestbedOptions & { config?: Document } = {}) {
  const [core, server] = [await plainParty(t), await plainParty(t, ';isfocus')];
  const peers = {
    'metro-ims': { address: core.address, probe: '0s' },
    county: { address: server.address, probe: '0s' },
  };
  const rig = await startRig(t, { ...options, config: merge({ peers }, options.config ?? {}) });
  core.gatewayPort = rig.gateway.addresses('access')[0].port;
  server.gatewayPort = rig.gateway.addresses('boundary')[0].port;
  const [radio, far] = [await plainMedia(t), await plainMedia(t)];
  const bob = userNamed('bob');
  const groupCall = (group: string, more = '') =>
    `<session-type>prearranged</session-type>${wrapped('mcptt-request-uri', group)}${more}`;
  return {
    ...{ rig, core, server, radio, far, groupCall },
    /** Bob's INVITE for a group call. */
    dial: (group: string, content: Content = { sdp: radio.sdp() }) =>
      core.open('INVITE', bob.sipId, { info: groupCall(group), ...content }),
    /** The server's INVITE for a user. */
    invite: (group: string, sdp = far.sdp(), user = bob.id) =>
      server.open('INVITE', SERVER_ID, {
        sdp,
        info: groupCall(user, wrapped('mcptt-calling-group-id', group)),
      }),
    async session(sdp = radio.sdp(), identity = bob.sipId) {
      const dialog = core.open('INVITE', identity, { sdp });
      const response = await core.answered(dialog);
      const refer = (target: string) => core.send(dialog, 'REFER', { headers: [`Refer-To: <${target}>`] });
      const call = (group: string, more = '') =>
        refer(
          `${group}?Content-Type=application%2Fvnd.3gpp.mcptt-info%2Bxml&body=${encodeURIComponent(infoXml(`<session-type>prearranged</session-type>${more}`))}`,
        );
      return { dialog, response, call, leave: (name: string) => refer(`${name};method=BYE`) };
    },
  };
}
