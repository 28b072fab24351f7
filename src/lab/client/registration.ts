/** How a client makes itself known: service authorisation, settings and REGISTER (TS 24.379 7.2). */
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../../sip/headers.js';
import { NO_BODY } from '../../sip/message.js';
import { serialiseMessage } from '../../sip/serialiser.js';
import { FOR_EVER, ICSI, TAGS, setHeaders, type Draft, type Tweaks } from '../peer/draft.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { Device } from './device.js';

export interface AuthoriseOptions extends Tweaks {
  /** Default: a good token from the lab's issuer. `null` sends none. */
  readonly token?: string | null;
  /** Seconds. */
  readonly expires?: number;
}

const REGISTRATION_SECONDS = 3600;

async function credentials(client: Device, options: AuthoriseOptions): Promise<Draft> {
  if (options.token === null) return {};
  const accessToken = options.token ?? (await client.issuer.token(client.id));
  const body = client.keyUpload;
  const others = body ? [{ type: 'application/mikey', headers: new SipHeaders(), body }] : [];
  return { info: { accessToken, clientId: client.clientId }, bodies: { others } };
}

/** With a token this is 7.2.2; without, 7.2.3, which only changes settings. */
export async function publishSettings(client: Device, options: AuthoriseOptions): Promise<SipRecord> {
  const { info = { requestUri: client.id, clientId: client.clientId }, bodies } = await credentials(
    client,
    options,
  );
  const headers = {
    'P-Preferred-Service': ICSI,
    Event: 'poc-settings',
    Expires: String(options.expires ?? FOR_EVER),
  };
  const settings = { entities: [{ id: client.clientId, answerMode: client.behaviour.answerMode }] };
  return client.request('PUBLISH', options, { headers, info, bodies: { ...bodies, settings } });
}

function registrar(client: Device): string {
  return `sip:${client.sipId.slice(client.sipId.indexOf('@') + 1)}`;
}

/** The client's own REGISTER, where the gateway is its registrar. */
export async function register(client: Device, options: AuthoriseOptions): Promise<SipRecord> {
  const headers = { Contact: client.contact(TAGS), Expires: String(options.expires ?? REGISTRATION_SECONDS) };
  const payload = client.write('REGISTER', { headers, ...(await credentials(client, options)) }, options);
  const request = { ...client.address(payload, { uri: options.uri ?? registrar(client) }), to: client.sipId };
  return client.attempt('REGISTER', request, (signed) => client.station.engine.request('REGISTER', signed));
}

/** What an IMS core sends on the client's behalf, with the client's REGISTER inside (TS 24.229 5.4.1.7). */
export async function registerThroughCore(client: Device, options: AuthoriseOptions): Promise<SipRecord> {
  const expires = String(options.expires ?? REGISTRATION_SECONDS);
  const { info, bodies } = options;
  const own = client.write('REGISTER', await credentials(client, options), { info, bodies });
  const envelope = SipHeaders.of({
    Via: `SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK${randomHex(6)}`,
    From: `<${client.sipId}>;tag=${randomHex(4)}`,
    To: `<${client.sipId}>`,
    'Call-ID': randomHex(10),
    CSeq: '1 REGISTER',
    Contact: client.contact(TAGS),
    Expires: expires,
  });
  const nested = serialiseMessage({
    kind: 'request',
    method: 'REGISTER',
    uri: registrar(client),
    headers: envelope.addAll(own.headers ?? []),
    body: own.body ?? NO_BODY,
  });
  const core = client.localUri('scscf');
  const usual = { Contact: `<${core}>`, Expires: expires, 'Content-Type': 'message/sip' };
  const headers = setHeaders(SipHeaders.of(usual), options.headers);
  const request = { ...client.address({ headers, body: nested }, options), from: core, to: client.sipId };
  return client.view(await client.station.engine.request('REGISTER', request));
}
