/** XML encryption and signatures against xmlsec1, and canonical forms against xmllint. */
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { McpttInfo } from '../../src/mcptt/info.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { canonicalise } from '../../src/mcptt/xml/canonical.js';
import { parseXml } from '../../src/mcptt/xml/parse.js';
import { readParts } from '../../src/sip/multipart.js';
import {
  CSK,
  FIRE,
  infoXml,
  limits,
  multipart,
  MULTIPART,
  opening,
  read,
  sealing,
  send,
  uriXml,
} from '../mcptt/fixtures.js';

const folder = t.testdir({ aes: CSK.encryption, hmac: CSK.signing });
const INCLUSIVE = 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315';
const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';
const KEY_INFO = '<ds:KeyInfo><ds:KeyName>IAAAAQ==</ds:KeyName></ds:KeyInfo>';
const GROUP = infoXml(uriXml('mcptt-request-uri', FIRE));

/** Writes `files`, then runs the tool beside them. */
function run(tool, args, files) {
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return execFileSync(tool, args.split(' '), { cwd: folder, encoding: 'utf8', stdio: 'pipe' });
}

t.test('xmlsec1 decrypts what we encrypt', async (t) => {
  const info = McpttInfo.of({ accessToken: 'a<é>&', requestUri: FIRE, emergency: true });
  let document = send({ info }, sealing(CSK, { integrity: false })).body.toString();
  t.equal(document.match(/<EncryptedData/g).length, 3);
  for (let left = 3; left > 0; left--)
    document = run('xmlsec1', 'decrypt --aeskey:IAAAAQ== aes in.xml', { 'in.xml': document });
  t.equal(
    document.replaceAll('"Encrypted"', '"Normal"').split('\n')[1],
    send({ info }).body.toString().split('\n')[1],
  );
});

t.test('we decrypt what xmlsec1 encrypts', async (t) => {
  for (const type of ['Content', 'Element']) {
    const template =
      '<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" ' +
      `Type="http://www.w3.org/2001/04/xmlenc#${type}"><EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>` +
      `${KEY_INFO}<CipherData><CipherValue/></CipherData></EncryptedData>`;
    const node = '--node-name urn:3gpp:ns:mcpttInfo:1.0:mcptt-request-uri';
    const document = run('xmlsec1', `encrypt --aeskey:IAAAAQ== aes --xml-data in.xml ${node} template.xml`, {
      'in.xml': GROUP,
      'template.xml': template,
    });
    t.notMatch(document, FIRE);
    t.equal(read(MEDIA_TYPES.info, document, opening(CSK)).info.requestUri, FIRE, type);
  }
});

t.test('xmlsec1 verifies what we sign', async (t) => {
  for (const canonicalisation of ['inclusive', 'exclusive']) {
    const { headers, body } = send({ info: McpttInfo.of({ requestUri: FIRE }) }, sealing(CSK), {
      protection: { canonicalisation },
    });
    const [info, signatures] = readParts(headers, body, limits);
    const cid = info.headers.get('content-id').slice(1, -1);
    const verify = (part) =>
      run('xmlsec1', `verify --hmackey:IAAAAQ== hmac --url-map:cid:${cid} part.xml in.xml`, {
        'part.xml': part,
        'in.xml': signatures.body,
      });
    t.doesNotThrow(() => verify(info.body), canonicalisation);
    t.throws(() => verify(`${info.body} `), { status: 1 });
  }
});

t.test('we verify what xmlsec1 signs', async (t) => {
  const prefixList = `<InclusiveNamespaces xmlns="${EXCLUSIVE}" PrefixList="#default x"/>`;
  const transform = `<ds:Transforms><ds:Transform Algorithm="${EXCLUSIVE}"/></ds:Transforms>`;
  const part = `<?xml version="1.0"?>\n${GROUP.replaceAll('"', "'")}`;
  for (const [algorithm, inside = '', transforms = ''] of [
    [INCLUSIVE],
    [EXCLUSIVE],
    [EXCLUSIVE, prefixList],
    [INCLUSIVE, '', transform],
  ]) {
    const template = `
      <signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:x="urn:x" xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
        <ds:Signature><ds:SignedInfo> <!-- a comment -->
          <ds:CanonicalizationMethod Algorithm="${algorithm}">${inside}</ds:CanonicalizationMethod>
          <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
          <ds:Reference URI="cid:a@example.org" Id='r'>${transforms}
            <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
          </ds:Reference>
        </ds:SignedInfo><ds:SignatureValue/>${KEY_INFO}</ds:Signature>
      </signatures>`;
    const signatures = run(
      'xmlsec1',
      'sign --hmackey:IAAAAQ== hmac --url-map:cid:a@example.org part.xml in.xml',
      {
        'part.xml': part,
        'in.xml': template,
      },
    );
    const open = (text) =>
      read(
        MULTIPART,
        multipart(
          [MEDIA_TYPES.info, text, 'Content-ID: <a@example.org>'],
          [MEDIA_TYPES.signatures, signatures],
        ),
        opening(CSK),
      );
    t.equal(open(part).protectedBy.keyId, CSK.id);
    t.throws(() => open(part.replace('fire', 'police')), { warning: 139 });
  }
});

t.test('xmllint gives the same canonical forms', async (t) => {
  const document =
    '<a xmlns="urn:a" xmlns:z="urn:b" xmlns:y="urn:c" xmlns:unused="urn:u" y:k="1" z:k="2" k="&#9;\'>&quot;\n" xml:lang="en">' +
    '\r\n<b xmlns=""><z:c xmlns:z="urn:b"/><d xmlns="urn:a"/></b><![CDATA[<&>]]>&#13;é<y:e xmlns:y="urn:d"/></a>';
  for (const [option, exclusive] of [
    ['--c14n', false],
    ['--exc-c14n', true],
  ]) {
    const ours = canonicalise(parseXml(Buffer.from(document), 8), new Map(), { exclusive });
    t.equal(ours, run('xmllint', `${option} in.xml`, { 'in.xml': document }));
  }
});
