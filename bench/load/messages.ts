/** The headers and bodies of TS 24.379's messages, as a client and a controlling server write them. */
import type { User } from './cast.js';

const ICSI = '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"';
const ACCEPT_CONTACT = ['*;+g.3gpp.mcptt;require;explicit', `*;${ICSI};require;explicit`];
export const LIST_TYPE = 'application/resource-lists+xml';
export const INFO_TYPE = 'application/vnd.3gpp.mcptt-info+xml';
const PIDF_TYPE = 'application/pidf+xml';
const XML = '<?xml version="1.0" encoding="UTF-8"?>\r\n';
const BOUNDARY = 'c8f663a48d18d564dd460dd9';

export const TAGS = `;+g.3gpp.mcptt;${ICSI}`;
export const SERVICE = 'urn:urn-7:3gpp-service.ims.icsi.mcptt';
export const CAPABILITIES = [
  'Supported: timer',
  'Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, REFER, INFO, MESSAGE, NOTIFY',
];
export const INVITE_HEADERS = [
  ...ACCEPT_CONTACT.map((value) => `Accept-Contact: ${value}`),
  ...CAPABILITIES,
  'Session-Expires: 1800',
];

const uri = (name: string, value: string) => `<${name} type="Normal"><mcpttURI>${value}</mcpttURI></${name}>`;
const infoOf = (parameters: string) =>
  `${XML}<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>${parameters}</mcptt-Params></mcpttinfo>`;
const part = (type: string, body: string) => `--${BOUNDARY}\r\nContent-Type: ${type}\r\n\r\n${body}\r\n`;
const multipart = (...parts: string[]) => `${parts.join('')}--${BOUNDARY}--\r\n`;

function info(user: User, elements = '') {
  const client = `<mcptt-client-id type="Normal"><mcpttString>${user.client}</mcpttString></mcptt-client-id>`;
  return infoOf(`<session-type>prearranged</session-type>${elements}${client}`);
}

export const callInfo = (user: User, emergency = false) =>
  info(
    user,
    emergency ? '<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>' : '',
  );

/** The resource list of a REFER that starts a group call (10.1.1.2.2.1). */
export function referList(group: string, body: string) {
  const headers = [
    ...ACCEPT_CONTACT.map((value) => ['Accept-Contact', value]),
    ['Content-Type', INFO_TYPE],
    ['body', body],
  ].map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
  return `${XML}<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="${group}?${headers.join('&amp;')}"/></list></resource-lists>`;
}

export const MULTIPART = `Content-Type: multipart/mixed;boundary=${BOUNDARY}`;

/** What the gateway sends to the controlling server for that REFER. The other subjects are given it ready made. */
export function inviteBody(user: User, group: string, sdp: string) {
  const xml = info(user, uri('mcptt-request-uri', group) + uri('mcptt-calling-user-id', user.id));
  return multipart(part('application/sdp', sdp), part(INFO_TYPE, xml));
}

/** A controlling server's INVITE to one member of a group. */
export function invitationBody(user: User, group: string, sdp: string) {
  const caller = uri('mcptt-calling-user-id', 'sip:dispatch@county-1.example.org');
  const names = uri('mcptt-request-uri', user.id) + caller + uri('mcptt-calling-group-id', group);
  return multipart(
    part('application/sdp', sdp),
    part(INFO_TYPE, infoOf(`<session-type>prearranged</session-type>${names}`)),
  );
}

/** A client's PUBLISH of its access token and its settings (7.2.2). */
export function logOnBody(user: User, token: string) {
  const text = (name: string, value: string) =>
    `<${name} type="Normal"><mcpttString>${value}</mcpttString></${name}>`;
  const settings = `${XML}<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="${user.client}"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`;
  return multipart(
    part(INFO_TYPE, infoOf(text('mcptt-access-token', token) + text('mcptt-client-id', user.client))),
    part('application/poc-settings+xml', settings),
  );
}

export const CONNECT = 0x90;
export const ACKNOWLEDGE = Buffer.from('82cc0003e13fa2b54d43504306020000', 'hex');
export const FLOOR_REQUEST = Buffer.from('80cc0003000000004d4350540d028400', 'hex');
export const FLOOR_GRANTED = Buffer.from('81cc0005000000004d4350540102001e000205000d028400', 'hex');
export const FLOOR_RELEASE = Buffer.from('84cc0003000000004d4350540d028400', 'hex');
export const FLOOR_IDLE = Buffer.from('85cc0004000000004d435054080200010d028400', 'hex');

const presence = (entity: string, tuple: string, affiliations: string[]) =>
  `${XML}<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="${entity}"><tuple id="${tuple}"><status>${affiliations.map((attribute) => `<m:affiliation ${attribute}/>`).join('')}</status></tuple></presence>`;

export const PIDF = `Content-Type: ${PIDF_TYPE}`;
export const PRESENCE_HEADERS = ['Event: presence', 'Expires: 4294967295'];

/** A client's PUBLISH of its groups (9.2.1.2). */
export function affiliationBody(user: User, groups: string[]) {
  const attributes = groups.map((group) => `group="${group}"`);
  return multipart(
    part(INFO_TYPE, infoOf(uri('mcptt-request-uri', user.id))),
    part(PIDF_TYPE, presence(user.id, user.client, attributes)),
  );
}

/** The controlling server's NOTIFY that a client is in a group. */
export const membership = (user: User, group: string) =>
  presence(group, user.id, [`client="${user.client}"`]);
