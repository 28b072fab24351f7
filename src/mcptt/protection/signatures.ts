/** Integrity protection (TS 24.379 6.6.3, F.6): a further body part holds an XML signature for each XML part. */
import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { BodyPart } from '../../sip/multipart.js';
import { percentDecodeText } from '../../sip/percent.js';
import { canonicalise, type Canonicalisation } from '../xml/canonical.js';
import {
  attributeOf,
  childElements,
  descendants,
  element,
  EMPTY_SCOPE,
  scopeInside,
  textOf,
  type NamespaceScope,
  type XmlElement,
} from '../xml/element.js';
import { keyName, ProtectionFailure, type KeysInUse, type XmlKey } from './hop.js';

const SIGNED_DOCUMENT = 'urn:3gpp:ns:mcpttSignedDoc:1.0';
const XMLDSIG = 'http://www.w3.org/2000/09/xmldsig#';
const INCLUSIVE = 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315';
const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';
/** 1.1 differs from 1.0 only in inherited xml: attributes. */
const INCLUSIVE_1_1 = 'http://www.w3.org/2006/12/xml-c14n11';

/** SignedInfo is made canonical before its sender has proved anything. */
const LARGEST_SIGNED_INFO = 256;

/** A body part, with its document as it arrived if it is XML. */
export interface SignablePart {
  readonly part: BodyPart;
  readonly document?: XmlElement;
}

export interface SignatureStyle {
  readonly canonicalisation: 'inclusive' | 'exclusive';
  readonly reference: 'cid' | 'bare';
}

export function keyInfo(name: string): XmlElement {
  return element(XMLDSIG, 'KeyInfo', [element(XMLDSIG, 'KeyName', [name])]);
}

export function keyNameIn(owner: XmlElement): string | undefined {
  const [name] = childElements(owner, 'KeyInfo').flatMap((info) => childElements(info, 'KeyName'));
  return name && textOf(name);
}

export function contentIdOf(part: Pick<BodyPart, 'headers'>): string | undefined {
  return part.headers.get('content-id')?.replace(/^<|>$/g, '');
}

const digestOf = (data: Buffer | string): Buffer => createHash('sha256').update(data).digest();
const macOf = (text: string, key: XmlKey): Buffer => createHmac('sha256', key.signing).update(text).digest();

function fail(cause: string): never {
  throw new ProtectionFailure(139, cause);
}

/** With two of an element, the one that is checked need not be the one that is used. */
function only(parent: XmlElement, name: string): XmlElement {
  const [found, second] = childElements(parent, name);
  return found !== undefined && second === undefined ? found : fail(`a signature needs exactly one ${name}`);
}

function matches(written: XmlElement, expected: Buffer): boolean {
  const given = Buffer.from(textOf(written), 'base64');
  return given.length === expected.length && timingSafeEqual(given, expected);
}

const algorithmOf = (method: XmlElement): string => attributeOf(method, 'Algorithm') ?? '';

/** Comments are not kept, so the forms that include them verify only where there are none. */
function canonicalisationOf(method: XmlElement): Canonicalisation {
  const algorithm = algorithmOf(method).replace(/#?(WithComments)?$/, '');
  if (algorithm === INCLUSIVE || algorithm === INCLUSIVE_1_1) return { exclusive: false };
  if (`${algorithm}#` !== EXCLUSIVE) fail('a signature names an unknown canonicalisation or transform');
  const [list] = childElements(method, 'InclusiveNamespaces');
  const prefixes = (list && attributeOf(list, 'PrefixList'))?.split(/\s+/, 32) ?? [];
  return { exclusive: true, inclusivePrefixes: prefixes.map((name) => (name === '#default' ? '' : name)) };
}

function checkReference(reference: XmlElement, parts: readonly SignablePart[]): SignablePart {
  const written = (attributeOf(reference, 'URI') ?? '').replace(/^<?(cid:)?<?|>$/gi, '');
  const ids = [written, percentDecodeText(written)];
  const [signed, second] = parts.filter(({ part }) => ids.some((id) => id === contentIdOf(part)));
  if (signed === undefined || second !== undefined) fail('a signature must refer to exactly one body part');
  if (!/(^|#)sha-?256$/i.test(algorithmOf(only(reference, 'DigestMethod')))) {
    fail('a signature names a digest other than SHA-256');
  }
  const [transform, further] = childElements(reference, 'Transforms').flatMap((list) => childElements(list));
  if (further !== undefined) fail('a signature has more than one transform');
  const data =
    transform === undefined || signed.document === undefined
      ? signed.part.body
      : canonicalise(signed.document, EMPTY_SCOPE, canonicalisationOf(transform));
  if (!matches(only(reference, 'DigestValue'), digestOf(data)))
    fail('a body part is not the one that was signed');
  return signed;
}

/** Checks every signature in `root`, and gives the parts that they cover. */
export function verifySignatures(
  root: XmlElement,
  parts: readonly SignablePart[],
  keys: KeysInUse,
): Set<SignablePart> {
  const covered = new Set<SignablePart>();
  const isAlone = root.name === 'Signature';
  const outer: NamespaceScope = isAlone ? EMPTY_SCOPE : scopeInside(root, EMPTY_SCOPE);
  for (const signature of isAlone ? [root] : childElements(root, 'Signature')) {
    const signedInfo = only(signature, 'SignedInfo');
    if (!/(^|#)hmac-sha-?256$/i.test(algorithmOf(only(signedInfo, 'SignatureMethod')))) {
      fail('a signature names a method other than HMAC-SHA-256');
    }
    if (descendants(signedInfo).length > LARGEST_SIGNED_INFO)
      fail(`SignedInfo has over ${LARGEST_SIGNED_INFO} elements`);
    const key = keys.take(keyNameIn(signature), 139);
    const form = canonicalisationOf(only(signedInfo, 'CanonicalizationMethod'));
    const text = canonicalise(signedInfo, scopeInside(signature, outer), form);
    if (!matches(only(signature, 'SignatureValue'), macOf(text, key))) fail('a signature does not verify');
    for (const reference of childElements(signedInfo, 'Reference')) {
      const signed = checkReference(reference, parts);
      if (covered.has(signed)) fail('a body part is signed twice');
      covered.add(signed);
    }
  }
  return covered;
}

/** The document that signs each of `parts`, as its bytes will be sent. */
export function signatureDocument(
  parts: readonly { readonly contentId: string; readonly body: Buffer }[],
  key: XmlKey,
  style: SignatureStyle,
): XmlElement {
  const exclusive = style.canonicalisation === 'exclusive';
  const method = (name: string, Algorithm: string): XmlElement => element(XMLDSIG, name, [], { Algorithm });
  const signatures = parts.map(({ contentId, body }, index) => {
    const digest = [
      method('DigestMethod', 'http://www.w3.org/2001/04/xmlenc#sha256'),
      element(XMLDSIG, 'DigestValue', [digestOf(body).toString('base64')]),
    ];
    const signedInfo = element(XMLDSIG, 'SignedInfo', [
      method('CanonicalizationMethod', exclusive ? EXCLUSIVE : INCLUSIVE),
      method('SignatureMethod', 'http://www.w3.org/2001/04/xmldsig-more#hmac-sha256'),
      element(XMLDSIG, 'Reference', digest, {
        URI: style.reference === 'cid' ? `cid:${contentId}` : contentId,
      }),
    ]);
    const mac = macOf(canonicalise(signedInfo, new Map([['', XMLDSIG]]), { exclusive }), key);
    const value = element(XMLDSIG, 'SignatureValue', [mac.toString('base64')]);
    return element(XMLDSIG, 'Signature', [signedInfo, value, keyInfo(keyName(key))], {
      Id: `signature${index + 1}`,
    });
  });
  return element(SIGNED_DOCUMENT, 'signatures', signatures);
}
