import { DEFAULT_LIMITS } from '../../src/config/sections/limits.js';
import { signallingDialectSchema } from '../../src/dialect/signalling.js';
import { readBodies } from '../../src/mcptt/bodies.js';
import { deriveXmlKey } from '../../src/mcptt/keys/derive.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { compose } from '../../src/rewrite/compose.js';
import { SipHeaders } from '../../src/sip/headers.js';

export const limits = DEFAULT_LIMITS;
export const ALICE = 'sip:alice@example.org';
export const FIRE = 'sip:fire@example.org';
export const CLIENT = 'urn:uuid:00000000-0000-4000-8000-00000000000a';
export const SEEDED = { seed: 24379, numRuns: 300 };

/** The errors that input may cause. Any other is a fault. */
export const isRefusal = (error) =>
  ['MalformedInput', 'LimitExceeded', 'UnsupportedBody', 'ProtectionFailure', 'NoCalledParty'].includes(
    error.name,
  );

export const dialectOf = (signalling = {}) => ({ signalling: signallingDialectSchema.parse(signalling) });

export const infoXml = (inner) =>
  `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>${inner}</mcptt-Params></mcpttinfo>`;
export const uriXml = (name, uri) => `<${name} type="Normal"><mcpttURI>${uri}</mcpttURI></${name}>`;
export const listXml = (inner) =>
  `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>${inner}</list></resource-lists>`;

export const sdpText = (...lines) =>
  `${['v=0', 'o=- 7 9 IN IP4 127.0.0.2', 's=-', ...lines].join('\r\n')}\r\n`;
export const SPEECH = ['m=audio 4000 RTP/AVP 96', 'i=speech', 'a=rtpmap:96 AMR-WB/16000'];
export const callSdp = (fmtp = 'mc_queueing;mc_priority=5') =>
  sdpText('c=IN IP4 127.0.0.2', 't=0 0', ...SPEECH, 'm=application 4002 udp MCPTT', `a=fmtp:MCPTT ${fmtp}`);

export const MULTIPART = 'multipart/mixed;boundary=b';

/** Each part is its type, its content, and any further header lines. */
export function multipart(...parts) {
  const written = parts.map(([type, content, ...lines]) => {
    const head = [...(type ? [`Content-Type: ${type}`] : []), ...lines].map((line) => `${line}\r\n`).join('');
    return `--b\r\n${head}\r\n${content}\r\n`;
  });
  return `${written.join('')}--b--\r\n`;
}

export const read = (type, body, keys?) =>
  readBodies(SipHeaders.of({ 'Content-Type': type }), Buffer.from(body), { limits, keys });
export const readInfoXml = (xml) => read(MEDIA_TYPES.info, xml).info;

export const send = (bodies, protection?, signalling?) =>
  compose({ method: 'INVITE', bodies }, { dialect: dialectOf(signalling), protection });
export const receive = ({ headers, body }, keys?) => readBodies(headers, body, { limits, keys });

export const MASTER = Buffer.from('000102030405060708090a0b0c0d0e0f', 'hex');
export const CSK = { ...deriveXmlKey({ id: 0x20000001, key: MASTER }, ALICE), user: ALICE };
export const SPK = deriveXmlKey({ id: 0x30000001, key: Buffer.alloc(16, 7) }, 'sip:mcptt@example.org');

export const sealing = (key, more = {}) => ({
  key,
  confidentiality: true,
  integrity: true,
  tupleIds: true,
  ...more,
});
export const opening = (key, required = false) => ({
  find: (id) => (id === key.id ? key : undefined),
  requireSignatures: required,
  requireEncryption: required,
  tupleIds: true,
});
