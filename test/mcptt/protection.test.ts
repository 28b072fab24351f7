import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { McpttInfo } from '../../src/mcptt/info.js';
import { deriveFloorKey, deriveUid } from '../../src/mcptt/keys/derive.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { encryptUri } from '../../src/mcptt/protection/cipher.js';
import { readRefer } from '../../src/mcptt/refer.js';
import { listOf } from '../../src/mcptt/resource-list.js';
import { parseSdp } from '../../src/mcptt/sdp.js';
import { SipHeaders } from '../../src/sip/headers.js';
import {
  ALICE,
  callSdp,
  CLIENT,
  CSK,
  FIRE,
  infoXml,
  isRefusal,
  limits,
  listXml,
  MASTER,
  opening,
  read,
  receive,
  sealing,
  SEEDED,
  send,
  SPK,
  uriXml,
} from './fixtures.js';

const INTEGRITY = { name: 'ProtectionFailure', warning: 139 };
const DECRYPTION = { name: 'ProtectionFailure', warning: 140 };

const part = (type, text) => ({ type, headers: new SipHeaders(), body: Buffer.from(text) });
const LOCATION =
  '<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report><CurrentCoordinate>' +
  '<latitude type="Normal"><threebytes>765432109</threebytes></latitude></CurrentCoordinate></Report></location-info>';
const CONFERENCE = `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="${FIRE}"><users><user entity="${ALICE}"/></users></conference-info>`;
const INFO = McpttInfo.of({ sessionType: 'chat', requestUri: FIRE, clientId: CLIENT, emergency: true });
const EVERYTHING = {
  sdp: parseSdp(callSdp()),
  info: INFO,
  list: listOf(ALICE),
  pidf: { entity: ALICE, tuples: [{ id: CLIENT, affiliations: [{ group: FIRE }] }] },
  filter: { tupleIds: [CLIENT] },
  others: [part(MEDIA_TYPES.location, LOCATION), part(MEDIA_TYPES.conference, CONFERENCE)],
};
const SECRETS = /alice@|fire@|urn:uuid|765432109|>true</;

const edited = ({ headers, body }, edit) => ({ headers, body: Buffer.from(edit(body.toString())) });
const contentOf = (bodies) =>
  send(bodies)
    .body.toString()
    .replace(/^(--\w+|Content-ID: .*|<\?xml.*)(--)?\r\n/gm, '');

/** Built here from the specification's description, and not by the code under test. */
function encryptedData(plain, type = 'Content') {
  const cipher = createCipheriv('aes-128-gcm', CSK.encryption, Buffer.alloc(12, 1));
  const value = Buffer.concat([
    Buffer.alloc(12, 1),
    cipher.update(plain),
    cipher.final(),
    cipher.getAuthTag(),
  ]);
  return (
    `<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#${type}">` +
    '<e:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>' +
    '<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName> IAAAAQ== </KeyName></KeyInfo>' +
    `<e:CipherData><e:CipherValue>${value.toString('base64').replace(/.{20}/g, '$&\n')}</e:CipherValue></e:CipherData></e:EncryptedData>`
  );
}
const encryptedGroup = (plain) =>
  `<mcptt-request-uri type="Encrypted">${encryptedData(plain)}</mcptt-request-uri>`;

t.test('derivations give the values that other code computed', async (t) => {
  t.equal(CSK.encryption.toString('hex'), 'cc31ea68d22862176f98a52e5a80ae68');
  const { masterKey, masterSalt } = deriveFloorKey({
    id: 0x20000001,
    key: MASTER,
    rand: Buffer.alloc(16, 0x11),
  });
  t.equal(
    Buffer.concat([masterKey, masterSalt]).toString('hex'),
    '2e173852094eb25bbd96d999ec24f1f0d0dbe1d741911420b8f93970',
  );
  const uid = deriveUid('sip:user@example.org', { uri: 'kms.example.org', period: 2592000, offset: 0 }, 1388);
  t.equal(uid.toString('base64'), 'OoH7FMOx0P5DycV3EE1VptgXiL/S8JdDxFV3RqWgNTs=');
});

t.test('each hop has its own key, and either may be in clear', async (t) => {
  const fromClient = send(EVERYTHING, sealing(CSK));
  t.notMatch(fromClient.body.toString(), SECRETS);
  const judged = receive(fromClient, opening(CSK, true));
  t.same(judged.protectedBy, { keyId: CSK.id, user: ALICE });
  t.equal(contentOf(judged), contentOf(EVERYTHING), 'onward in clear');

  const toServer = send(judged, sealing(SPK));
  t.notMatch(toServer.body.toString(), SECRETS);
  t.notMatch(toServer.body.toString(), 'IAAAAQ==', "nothing is left under the client's key");
  t.equal(contentOf(receive(toServer, opening(SPK, true))), contentOf(EVERYTHING));
  t.throws(() => receive(toServer, opening(CSK)), INTEGRITY);
  t.notMatch(send(receive(send(EVERYTHING)), sealing(SPK)).body.toString(), SECRETS, 'from clear');
});

t.test('every style of signature verifies', async (t) => {
  for (const canonicalisation of ['inclusive', 'exclusive']) {
    for (const reference of ['cid', 'bare']) {
      const signalling = {
        protection: { canonicalisation, reference },
        xml: { wrappers: false, namespace: false },
      };
      const payload = send({ info: INFO }, sealing(CSK), signalling);
      t.equal(payload.body.includes('URI="cid:'), reference === 'cid');
      t.equal(receive(payload, opening(CSK, true)).info.requestUri, FIRE);
    }
  }
});

t.test('other forms of encryption are read', async (t) => {
  const uri = encryptUri(FIRE, CSK);
  const forms = {
    content: encryptedGroup(`<mcpttURI>${FIRE}</mcpttURI>`),
    'content with a declaration': encryptedGroup(`<?xml version="1.0"?><mcpttURI>${FIRE}</mcpttURI>`),
    'bare text': encryptedGroup(FIRE),
    'a whole element': encryptedData(uriXml('mcptt-request-uri', FIRE), 'Element'),
    'an encrypted URI as text': uriXml('mcptt-request-uri', uri),
  };
  for (const [name, xml] of Object.entries(forms)) {
    t.equal(read(MEDIA_TYPES.info, infoXml(xml), opening(CSK)).info.requestUri, FIRE, name);
  }
  for (const written of [
    uri
      .replaceAll('+', '-')
      .replaceAll('/', '_')
      .replace(/=+(?=;)/g, ''),
    uri.replace(/[+/]|=(?=[=;])/g, encodeURIComponent).replace('mc1', 'MC1'),
  ]) {
    t.equal(
      read(MEDIA_TYPES.list, listXml(`<entry uri="${written}"/>`), opening(CSK)).list.entries[0].uri,
      FIRE,
    );
  }
});

t.test("a REFER's target may be encrypted apart from its embedded body", async (t) => {
  const refer = (inner, keys) =>
    readRefer(
      SipHeaders.of({ 'Refer-To': '<cid:a@b>', 'Content-Type': MEDIA_TYPES.list }),
      Buffer.from(
        listXml(`<entry uri="${encryptUri(FIRE, CSK)}?body=${encodeURIComponent(infoXml(inner))}"/>`),
      ),
      { limits, keys },
    );
  const keys = { ...opening(CSK), requireEncryption: true };
  t.has(refer(encryptedGroup(ALICE), keys), { target: FIRE, bodies: { info: { requestUri: ALICE } } });
  t.throws(() => refer(uriXml('mcptt-request-uri', ALICE), keys), DECRYPTION);
});

t.test('what arrives encrypted leaves encrypted, even where it is unknown', async (t) => {
  const vendor = (inner) => `<v:a xmlns:v="urn:v" at="${encryptUri(ALICE, CSK)}"><v:b>${inner}</v:b></v:a>`;
  const secret = encryptedData('<v:c>fire@</v:c><d xmlns="">x</d>');
  for (const [type, xml] of [
    [MEDIA_TYPES.info, infoXml(vendor(secret))],
    ['application/x-vendor', vendor(secret)],
  ]) {
    const onward = send(read(type, xml, opening(CSK)), sealing(SPK));
    t.notMatch(onward.body.toString(), /alice@|fire@|IAAAAQ/);
    t.match(
      send(receive(onward, opening(SPK))).body.toString(),
      /at="sip:alice@.*<v:c>fire@<\/v:c><d( xmlns="")?>x/,
    );
  }
});

t.test('what cannot be decrypted is 140', async (t) => {
  const good = encryptedGroup(FIRE);
  const uri = encryptUri(FIRE, CSK);
  for (const [name, xml, keys = opening(CSK)] of [
    ['no such key', good, opening(SPK)],
    ['the wrong key', good, opening({ ...SPK, id: CSK.id })],
    ['another algorithm', good.replace('aes128-gcm', 'aes128-cbc')],
    ['a changed IV', good.replace('AQEB', 'AQEC')],
    ['too short', good.replace(/(CipherValue>)[^<]+/, '$1AQEB')],
    ['no key name', good.replace(/<KeyName>.*<\/KeyName>/, '')],
    ['marked, but in clear', uriXml('mcptt-request-uri', FIRE).replace('Normal', 'Encrypted')],
    ['a URI that is encrypted twice', uriXml('mcptt-request-uri', encryptUri(encryptUri(FIRE, SPK), CSK))],
    ['a URI that hides its domain', uriXml('mcptt-request-uri', uri.replace(';iv', '!;iv'))],
  ]) {
    t.throws(() => read(MEDIA_TYPES.info, infoXml(xml), keys), DECRYPTION, name);
  }
  t.throws(() => read(MEDIA_TYPES.info, infoXml(good)), DECRYPTION, 'no keys at all');
  t.throws(() => send({ info: INFO }, sealing(undefined)), DECRYPTION, 'no key to send with');
  t.ok(send({ sdp: EVERYTHING.sdp }, sealing(undefined)).body.length, 'SDP needs none');
});

t.test('plaintext is held to the same rules as the rest', async (t) => {
  const open = (xml) => () => read(MEDIA_TYPES.info, infoXml(xml), opening(CSK));
  t.throws(open(encryptedGroup(`</mcptt-request-uri><a>`)), { name: 'MalformedInput' });
  t.throws(open(encryptedGroup(`<!DOCTYPE a>${FIRE}`)), { name: 'MalformedInput' });
  t.throws(open(`<x>${encryptedData(uriXml('mcptt-calling-user-id', ALICE))}</x>`), {
    name: 'MalformedInput',
  });
  t.throws(open(`<x>${encryptedData('<a>'.repeat(30) + '</a>'.repeat(30))}</x>`), { limit: 'xml-depth' });
});

t.test('a sender that must protect', async (t) => {
  const required = opening(CSK, true);
  t.throws(() => receive(send({ info: INFO }, sealing(CSK, { integrity: false })), required), INTEGRITY);
  for (const key of ['info', 'list', 'pidf']) {
    const payload = send({ [key]: EVERYTHING[key] }, sealing(CSK, { confidentiality: false }));
    t.throws(() => receive(payload, required), DECRYPTION, key);
  }
  const clearTuples = send({ pidf: EVERYTHING.pidf }, sealing(CSK, { tupleIds: false }));
  t.match(clearTuples.body.toString(), CLIENT);
  t.throws(() => receive(clearTuples, required), DECRYPTION);
  t.same(receive(clearTuples, { ...required, tupleIds: false }).pidf, EVERYTHING.pidf);
  t.ok(receive(send({ sdp: EVERYTHING.sdp }), required).sdp);
});

t.test('a signed message cannot be added to or rearranged', async (t) => {
  const payload = send({ info: INFO }, sealing(CSK, { confidentiality: false }));
  const text = payload.body.toString();
  const [delimiter] = text.split('\r\n');
  const [contentId] = /Content-ID: .*/.exec(text);
  const [signature] = /<Signature .*<\/Signature>/.exec(text);
  const [signedInfo] = /<SignedInfo>.*<\/SignedInfo>/.exec(text);
  const prepend = (...lines) => `${[delimiter, ...lines].join('\r\n')}\r\n${text}`;
  const list = listXml(`<entry uri="${ALICE}"/>`);
  const forgeries = {
    'a changed part': text.replace('fire@', 'police@'),
    'an added list': prepend(`Content-Type: ${MEDIA_TYPES.list}`, '', list),
    'an added location': prepend(`Content-Type: ${MEDIA_TYPES.location}`, '', LOCATION),
    'an added part with the same Content-ID': prepend(contentId, '', list),
    'a removed part': text.slice(text.indexOf(delimiter, 1)),
    'a second SignedInfo': text.replace(signedInfo, signedInfo.replace('cid:', 'cid:x') + signedInfo),
    'a signature wrapped in another element': text.replace(signature, `<Object>${signature}</Object>`),
    'a second part of signatures': prepend(`Content-Type: ${MEDIA_TYPES.signatures}`, '', '<signatures/>'),
    'a shortened value': text.replace(/(<SignatureValue>.{4})[^<]+/, '$1'),
    'an empty value': text.replace(/(<SignatureValue>)[^<]+/, '$1'),
    'a swollen SignedInfo': text.replace('<SignedInfo>', `<SignedInfo>${'<a/>'.repeat(300)}`),
    'another method': text.replace('hmac-sha256', 'hmac-sha1'),
  };
  for (const [name, forged] of Object.entries(forgeries)) {
    t.throws(
      () =>
        receive(
          edited(payload, () => forged),
          opening(CSK),
        ),
      INTEGRITY,
      name,
    );
  }
});

t.test('one message cannot use the keys of two users', async (t) => {
  const bob = { ...SPK, user: 'sip:bob@example.org' };
  const keys = { ...opening(CSK), find: (id) => [CSK, bob].find((key) => key.id === id) };
  const list = listXml(`<entry uri="${encryptUri(FIRE, CSK)}"/><entry uri="${encryptUri(ALICE, bob)}"/>`);
  t.throws(() => read(MEDIA_TYPES.list, list, keys), DECRYPTION);
});

t.test('no change to a protected message gives other values', async (t) => {
  const payload = send({ info: INFO }, sealing(CSK));
  let refused = 0;
  fc.assert(
    fc.property(fc.nat(payload.body.length - 1), fc.string({ minLength: 1, maxLength: 1 }), (at, char) => {
      try {
        const { info } = receive(
          edited(payload, (text) => text.slice(0, at) + char + text.slice(at + 1)),
          opening(CSK, true),
        );
        return info.requestUri === FIRE && info.emergency && info.sessionType === 'chat';
      } catch (error) {
        refused++;
        return isRefusal(error);
      }
    }),
    { ...SEEDED, numRuns: 1000 },
  );
  t.ok(refused > 800, `${refused} were refused`);
});

t.test('newer identities and 5G cells are encrypted, and unread values get their wrappers', async (t) => {
  const info = read(
    MEDIA_TYPES.info,
    infoXml('<required>true</required><partner-mcptt-id>sip:a@partner.example.org</partner-mcptt-id>'),
  ).info;
  t.match(
    send({ info }).body.toString(),
    '<required type="Normal"><mcpttBoolean>true</mcpttBoolean></required><anyExt>' +
      '<partner-mcptt-id type="Normal"><mcpttURI>sip:a@partner.example.org</mcpttURI></partner-mcptt-id></anyExt>',
  );
  t.match(send({ info }, undefined, { xml: { wrappers: false } }).body.toString(), '<required>true<');

  const { others } = read(
    MEDIA_TYPES.location,
    '<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report><CurrentLocation><anyExt>' +
      '<CurrentServingNcgi type="Normal"><anyExt><Ncgi>001010000111</Ncgi></anyExt></CurrentServingNcgi>' +
      '</anyExt></CurrentLocation></Report></location-info>',
  );
  const sealed = send({ info, others }, sealing(CSK));
  t.notMatch(sealed.body.toString(), /partner\.example|001010000111/);
  t.equal(receive(sealed, opening(CSK)).info.textOf('partner-mcptt-id'), 'sip:a@partner.example.org');
});
