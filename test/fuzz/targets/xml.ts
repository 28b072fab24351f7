/** Every XML body, in clear, encrypted, signed and inside a REFER, and what the gateway writes from it. */
import assert from 'node:assert/strict';
import { createCipheriv } from 'node:crypto';
import { readBodies } from '../../../src/mcptt/bodies.js';
import { MEDIA_TYPES } from '../../../src/mcptt/media-types.js';
import { keyName } from '../../../src/mcptt/protection/hop.js';
import { signatureDocument } from '../../../src/mcptt/protection/signatures.js';
import { readRefer } from '../../../src/mcptt/refer.js';
import { writeXml } from '../../../src/mcptt/xml/write.js';
import { compose } from '../../../src/rewrite/compose.js';
import {
  ALICE,
  CSK,
  dialectOf,
  FIRE,
  infoXml,
  limits,
  listXml,
  multipart,
  MULTIPART,
  opening,
  sealing,
  SPK,
} from '../../mcptt/fixtures.js';
import { entity, splitEntity } from '../entity.js';
import { bytesOf, choiceOf, latin1, type Mutator } from '../mutator.js';
import { DOCUMENTS, INFO, LOCATION, XML } from '../samples.js';
import { DIALECTS, unlessRefused, type Target } from '../target.js';

const ROOMY = { ...limits, 'message-bytes': 2 ** 26, 'xml-depth': 64, 'body-parts': 64 };
const XMLENC = 'http://www.w3.org/2001/04/xmlenc#';
/** Fixed, so that a seed always gives the same inputs. */
const IV = Buffer.alloc(12, 1);

function encrypted(content: string) {
  const cipher = createCipheriv('aes-128-gcm', CSK.encryption, IV);
  const value = Buffer.concat([IV, cipher.update(bytesOf(content)), cipher.final(), cipher.getAuthTag()]);
  return infoXml(
    `<mcptt-request-uri type="Encrypted"><EncryptedData xmlns="${XMLENC}" Type="${XMLENC}Content">` +
      '<EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>' +
      `<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>${keyName(CSK)}</KeyName></KeyInfo>` +
      `<CipherData><CipherValue>${value.toString('base64')}</CipherValue></CipherData></EncryptedData></mcptt-request-uri>`,
  );
}

const signatureOf = (text: string) =>
  writeXml(
    signatureDocument([{ contentId: 'a@b', body: bytesOf(text) }], CSK, dialectOf().signalling.protection),
  );
const signed = (type: string, text: string, signature = signatureOf(text)) =>
  entity(MULTIPART, multipart([type, text, 'Content-ID: <a@b>'], [MEDIA_TYPES.signatures, signature]));

const SEALED = encrypted(`<mcpttURI>${FIRE}</mcpttURI>`);
const SIGNATURE = signatureOf(INFO);

const escaped = (text: string) =>
  text.replace(/[^\w.-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
const listFor = (type: string, body: string) =>
  listXml(
    `<entry uri="${FIRE}?Answer-Mode=Auto&amp;Content-Type=${escaped(type)}&amp;body=${escaped(body)}"/>`,
  );
const refer = (list: string) => entity(MEDIA_TYPES.list, list, 'Refer-To: <cid:a@b>');
const REFERRED = listFor(MEDIA_TYPES.info, INFO);

/** Mutation happens under each wrapping as well as over it, or nothing would get past a tag or a digest. */
function make(mutator: Mutator) {
  const [type, sample] = mutator.pick(DOCUMENTS);
  const mutated = (text = sample) => mutator.mutate(XML, text);
  switch (mutator.below(24)) {
    case 0:
      return entity(MEDIA_TYPES.info, mutated(SEALED));
    case 1:
      return entity(MEDIA_TYPES.info, encrypted(mutated(`<mcpttURI>${FIRE}</mcpttURI>`)));
    case 2:
      return signed(MEDIA_TYPES.info, INFO, mutated(SIGNATURE));
    case 3:
      return signed(type, mutated());
    case 4:
      return refer(mutated(REFERRED));
    case 5:
      return refer(listFor(MEDIA_TYPES.info, mutated(INFO)));
    case 6:
      return entity(type, sample, `Refer-To: ${mutated(`<${ALICE};method=INVITE?Priv-Answer-Mode='Auto'>`)}`);
    case 7:
      return entity(
        MULTIPART,
        multipart([MEDIA_TYPES.info, INFO], [MEDIA_TYPES.location, mutated(LOCATION)]),
      );
    case 8:
      return entity(mutator.pick(['text/xml', 'text/plain', 'a/b+xml', `${type};charset=latin1`]), mutated());
    case 9:
      return entity(type, latin1(Buffer.from(`\ufeff${mutated()}`, 'utf16le')));
    default:
      return entity(type, mutated());
  }
}

/** All that policy and the procedures go by, but for what a dialect may respell. */
function judged({ info, list, pidf, filter, settings }) {
  const { requestUri, callingUserId, calledPartyId, callingGroupId, clientId, urgency } = info ?? {};
  const values = JSON.stringify([
    [requestUri, callingUserId, calledPartyId, callingGroupId, clientId, urgency],
    list?.entries.map(({ uri }) => uri),
    [pidf, filter, settings],
  ]);
  // A key that is undefined then counts as absent.
  return JSON.parse(values);
}

function check(input: Buffer) {
  const { headers, body } = splitEntity(input);
  const options = { limits, keys: opening(CSK) };
  const bodies = unlessRefused(() => {
    if (!headers.has('refer-to')) return readBodies(headers, body, options);
    return readRefer(headers, body, options).bodies ?? { others: [] };
  });
  if (bodies === undefined) return false;
  const choice = choiceOf(input);
  const protection = choice.chance(0.2) ? sealing(SPK) : undefined;
  const sent = compose({ method: 'MESSAGE', bodies }, { dialect: choice.pick(DIALECTS), protection });
  const again = readBodies(sent.headers, sent.body, { limits: ROOMY, keys: opening(SPK) });
  assert.deepEqual(judged(again), judged(bodies), 'what is sent is what was judged');
  return true;
}

export const target: Target = { make, check };
