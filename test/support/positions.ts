/**
 * The gateway in either of its positions, for tests that send it literal messages: as the participating function of the
 * metro users' clients, or between metro's own participating server and the county's controlling server.
 */
import { randomBytes } from 'node:crypto';
import type { Test } from 'tap';
import { DEFAULT_LIMITS } from '../../src/config/sections/limits.js';
import type { Tweaks } from '../../src/lab/peer/draft.js';
import type { Party } from '../../src/lab/peer/party.js';
import type { SipRecord } from '../../src/lab/peer/sip-record.js';
import { hopKeys } from '../../src/lab/protection.js';
import { Notifier } from '../../src/lab/server/notifier.js';
import type { LabServer } from '../../src/lab/server/server.js';
import { merge, type TestbedOptions } from '../../src/lab/testbed.js';
import { readBodies } from '../../src/mcptt/bodies.js';
import { formatHop } from '../../src/runtime/address.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { startRig, userNamed } from './rig.js';

export const POSITIONS = ['as the participating function', 'between two servers'] as const;
export type Position = (typeof POSITIONS)[number];
export const [AS_PARTICIPATING, BETWEEN_SERVERS] = POSITIONS;

export const METRO_ID = 'sip:participating@metro.example.org';
/** A user of the county. */
export const FRANK = 'sip:frank@county.example.org';

/** A wrapped identity in an mcptt-info. */
export const uri = (element: string, value: string) =>
  `<${element} type="Normal"><mcpttURI>${value}</mcpttURI></${element}>`;

export interface Literal extends Pick<Tweaks, 'headers' | 'uri'> {
  /** The children of `mcptt-Params`, and of its `anyExt`. */
  readonly params?: string;
  readonly ext?: string;
  readonly list?: readonly string[];
  /** Further parts, by media type. */
  readonly parts?: Readonly<Record<string, string>>;
}

const MULTIPART = { 'Content-Type': 'multipart/mixed;boundary=b' };

function multipart(parts: Readonly<Record<string, string | undefined>> = {}) {
  const written = Object.entries(parts).filter(([, text]) => text);
  return `${written.map(([type, text]) => `--b\r\nContent-Type: ${type}\r\n\r\n${text}\r\n`).join('')}--b--\r\n`;
}

const readParts = (parts) =>
  readBodies(SipHeaders.of(MULTIPART), Buffer.from(multipart(parts)), { limits: DEFAULT_LIMITS });

/** Sent as it is written, unless the party has a key: then its XML is encrypted and signed first. */
export function literal(party: Party, { params = '', ext, list, parts, ...rest }: Literal): Tweaks {
  const inner = params + (ext === undefined ? '' : `<anyExt>${ext}</anyExt>`);
  const entries = list?.map((each) => `<entry uri="${each}"/>`).join('');
  const all = {
    'application/vnd.3gpp.mcptt-info+xml':
      inner &&
      `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>${inner}</mcptt-Params></mcpttinfo>`,
    'application/resource-lists+xml':
      entries &&
      `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>${entries}</list></resource-lists>`,
    ...parts,
  };
  if (!Object.values(all).some(Boolean)) return rest;
  if (party.keys) return { ...rest, bodies: readParts(all) };
  return { ...rest, body: multipart(all), headers: { ...MULTIPART, ...rest.headers } };
}

export const presenceHeaders = { Event: 'presence', Expires: '4294967295' };

/** A presence part. In `inner`, the prefix `m` is for affiliations and `f` for functional aliases. */
export const pidf = (entity: string, inner: string) => ({
  'application/pidf+xml':
    '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" ' +
    `xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="${entity}">${inner}</presence>`,
});

/** A SUBSCRIBE from this metro user, with a filter for `tupleId` if one is given. Each NOTIFY gets 200. */
export async function subscribe(
  position: Awaited<ReturnType<typeof startPosition>>,
  name: string,
  message: Literal,
  tupleId?: string,
) {
  const party = position.near(name);
  const filter = {
    'application/simple-filter+xml':
      '<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="f"><what>' +
      `<include>//pidf:presence/pidf:tuple[@id="${tupleId}"]</include></what></filter></filter-set>`,
  };
  const headers = { ...message.headers, Contact: `<${party.localUri('subscriber')}>` };
  const tweaks = position.onBehalfOf(name, {
    ...message,
    headers,
    parts: { ...message.parts, ...(tupleId && filter) },
  });
  const notifications = party.newLog<SipRecord>('subscription');
  const { response, dialog } = await party.station.engine.subscribe(
    party.address(party.write('SUBSCRIBE', {}, tweaks), tweaks),
    {
      onRequest: (request) =>
        party.receive(request, (exchange) => {
          exchange.reply(200);
          notifications.add(exchange.request);
        }),
      onEnd: () => undefined,
    },
  );
  const refresh = async (expires: string) => {
    const payload = party.write('SUBSCRIBE', { headers: { ...headers, Expires: expires } });
    return party.view((await dialog?.request('SUBSCRIBE', payload)) ?? response);
  };
  return { response: party.view(response), next: () => notifications.next(), refresh };
}

const SDP =
  'v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 97\r\ni=speech\r\n' +
  'a=rtpmap:97 AMR-WB/16000\r\nm=application 9 udp MCPTT\r\n';

const withSdp = (message: Literal): Literal => ({
  ...message,
  parts: { 'application/sdp': SDP, ...message.parts },
});

function inviteHandlers(party: Party) {
  return {
    onRequest: (request) => party.receive(request, (exchange) => exchange.reply(200, { sdp: SDP })),
    onEnd: () => undefined,
    refreshOffer: () => ({}),
  };
}

/** An INVITE with an offer. `write` turns it into what `party` sends. */
export async function invite(
  party: Party,
  message: Literal,
  write = (each: Literal) => literal(party, each),
) {
  const headers = { Contact: `<${party.localUri('caller')}>`, ...message.headers };
  const tweaks = write(withSdp({ ...message, headers }));
  const request = party.address(party.write('INVITE', {}, tweaks), tweaks);
  const { response, dialog } = await party.station.engine.invite(request, inviteHandlers(party)).outcome;
  const inDialog = (method: string, each: Literal) => party.write(method, {}, literal(party, each));
  return Object.assign(party.view(response), {
    bye: (each: Literal = {}) => dialog?.bye(inDialog('BYE', each)),
    reinvite: async (each: Literal) =>
      party.view((await dialog?.reinvite(inDialog('INVITE', withSdp(each)))) ?? response),
  });
}

/** Has `party` accept each new call, with this in its 200, until the function that this gives is called. */
export function acceptCalls(party: Party, message: Literal = {}) {
  return party.on(
    (record) => record.matches('INVITE') && !/tag=/.test(record.header('To') ?? ''),
    (exchange) => {
      const headers = { Contact: `<${party.localUri('callee')}>;isfocus`, ...message.headers };
      exchange.amend(literal(party, withSdp({ ...message, headers })));
      void exchange.acceptInvite({}, inviteHandlers(party), 'uac');
    },
  );
}

/** A policy in which the police may take these actions, and the restricted group stays closed. */
export const allowing = (actions: readonly string[], more = {}) => ({
  rules: [
    { name: 'police', effect: 'allow', user: { agency: 'metro-police' }, actions, ...more },
    { name: 'closed', effect: 'deny', group: { tags: 'restricted' } },
  ],
});

export async function startPosition(t: Test, position: Position, options: TestbedOptions = {}) {
  const isBetween = position === BETWEEN_SERVERS;
  let metro: LabServer | undefined;
  const rig = await startRig(t, {
    ...options,
    config: async (usual, bed) => {
      if (isBetween) {
        metro = await bed.addServer(METRO_ID, 'access');
        const peers = usual.peers as Record<string, unknown>;
        const required = options.protect === 'both' || options.protect === 'client';
        delete peers['metro-ims'];
        peers.metro = {
          role: 'participating',
          interface: 'access',
          sources: ['127.0.0.1'],
          address: formatHop(metro.station.address),
          identity: METRO_ID,
          serves: ['sip:*@metro.example.org'],
          protection: { required },
        };
        const spk = { id: 0x30000007, key: randomBytes(16) };
        metro.keys = required ? hopKeys(spk, METRO_ID, bed.serviceId) : undefined;
        const { provisioned } = usual.keys as { provisioned: unknown[] };
        if (required) provisioned.push({ id: '30000007', key: spk.key.toString('hex'), peer: 'metro' });
      }
      const { config = {} } = options;
      return typeof config === 'function' ? config(usual, bed) : merge(usual, config);
    },
  });
  const county = rig.server;
  for (const server of [county, metro]) server?.on('MESSAGE', (exchange) => exchange.reply(200));
  /** Whoever speaks for this metro user: the user's client, or metro's server. */
  const near = (name: string): Party => metro ?? rig.client(name);
  /** A participating server names its user, where a client is known by its binding. */
  const onBehalfOf = (name: string, message: Literal): Tweaks => {
    const caller = metro ? uri('mcptt-calling-user-id', userNamed(name).id) : '';
    return literal(near(name), { ...message, params: (message.params ?? '') + caller });
  };
  return {
    rig,
    county,
    metro: metro as LabServer,
    near,
    onBehalfOf,
    fromUser: (name: string, message: Literal, method = 'MESSAGE') =>
      near(name).request(method, onBehalfOf(name, message)),
    toUser: (name: string, message: Literal) => {
      near(name);
      const params = uri('mcptt-request-uri', userNamed(name).id) + (message.params ?? '');
      return county.request('MESSAGE', literal(county, { ...message, params }));
    },
    callFrom: (name: string, message: Literal) =>
      invite(near(name), message, (each) => onBehalfOf(name, each)),
    callTo: (name: string, message: Literal) => {
      const params = uri('mcptt-request-uri', userNamed(name).id) + (message.params ?? '');
      const headers = { Contact: `<${county.localUri('focus')}>;isfocus`, ...message.headers };
      return invite(county, { ...message, params, headers });
    },
    /** Has the county take every SUBSCRIBE, and send these parts. Gives a function that sends them to all again. */
    serveSubscription: (parts: () => Literal['parts']) => {
      const notifiers = new Set<Notifier>();
      const state = () => ({ bodies: readParts(parts()) });
      county.on('SUBSCRIBE', (exchange) => {
        if (/tag=/.test(exchange.request.header('To') ?? '')) exchange.proceed();
        else county.background(Notifier.accept(county, exchange, notifiers, state));
      });
      return () => notifiers.forEach((notifier) => notifier.notify());
    },
    /** The policy's refusal of what a user sends, and of what the county sends, given a participating function's code. */
    refusedOut: (warning: number) => ({ status: 403, warning: isBetween ? 179 : warning }),
    refusedIn: (warning: number) => ({ status: 403, warning: isBetween ? 180 : warning }),
  };
}
