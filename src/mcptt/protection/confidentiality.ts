/** Encryption of elements and URI attributes (TS 24.379 6.6.2). */
import {
  attributeOf,
  childElements,
  element,
  EMPTY_SCOPE,
  scopeInside,
  textOf,
  type NamespaceScope,
  type XmlAttribute,
  type XmlElement,
  type XmlNode,
} from '../xml/element.js';
import { parseXmlContent } from '../xml/parse.js';
import { writeNodes } from '../xml/write.js';
import { decryptUris, encryptUri, holdsEncryptedUri, IV_BYTES, seal, unseal } from './cipher.js';
import { keyName, ProtectionFailure, type KeysInUse, type XmlKey } from './hop.js';
import { sensitivityOf } from './sensitive.js';
import { keyInfo, keyNameIn } from './signatures.js';

const XMLENC = 'http://www.w3.org/2001/04/xmlenc#';
const AES_128_GCM = 'http://www.w3.org/2009/xmlenc11#aes128-gcm';

/** In any namespace: what another reader might decrypt must not pass as an unknown element. */
const isEncryptedData = (node: XmlNode): boolean => typeof node !== 'string' && node.name === 'EncryptedData';

const isMarkedEncrypted = ({ name, value }: XmlAttribute): boolean =>
  name === 'type' && value.trim().toLowerCase() === 'encrypted';

function isUnchanged(node: XmlElement, attributes: XmlAttribute[], children: XmlNode[]): boolean {
  return (
    children.every((child, at) => child === node.children[at]) &&
    attributes.every((attribute, at) => attribute === node.attributes[at])
  );
}

function openData(data: XmlElement, keys: KeysInUse): Buffer {
  const [method] = childElements(data, 'EncryptionMethod');
  if (method !== undefined && !/aes-?128-gcm$/i.test(attributeOf(method, 'Algorithm') ?? '')) {
    throw new ProtectionFailure(140, 'EncryptedData names an algorithm other than aes128-gcm');
  }
  const [value] = childElements(data, 'CipherData').flatMap((cipher) => childElements(cipher, 'CipherValue'));
  if (value === undefined) throw new ProtectionFailure(140, 'EncryptedData has no CipherValue');
  const bytes = Buffer.from(textOf(value), 'base64');
  return unseal(bytes.subarray(0, IV_BYTES), bytes.subarray(IV_BYTES), keys.take(keyNameIn(data), 140));
}

/** What follows a `?` may be a REFER's embedded body, which is opened when it is read. */
function decryptAttribute(attribute: XmlAttribute, keys: KeysInUse): XmlAttribute {
  const query = attribute.value.indexOf('?');
  const uri = query < 0 ? attribute.value : attribute.value.slice(0, query);
  const plain = decryptUris(uri, keys);
  if (plain === uri) return attribute;
  const value = plain + attribute.value.slice(uri.length);
  return { ...attribute, value, confidential: query < 0 ? 'whole' : 'uri' };
}

function refuseClearIdentities(root: XmlElement, tupleIds: boolean, node: XmlElement): void {
  const refuse = (what: string): never => {
    throw new ProtectionFailure(140, `${what} is in clear, and this sender must encrypt it`);
  };
  for (const attribute of node.attributes) {
    if (sensitivityOf(root, tupleIds, node, attribute) !== 'identity') continue;
    if (!holdsEncryptedUri(attribute.value.split('?', 1)[0] ?? '')) refuse(`${node.name}/@${attribute.name}`);
  }
  const clear = childElements(node).filter((child) => !isEncryptedData(child));
  if (sensitivityOf(root, tupleIds, node) === 'identity' && (clear.length > 0 || textOf(node) !== '')) {
    refuse(`<${node.name}>`);
  }
  for (const child of clear) refuseClearIdentities(root, tupleIds, child);
}

function holdsCiphertext(node: XmlNode): boolean {
  if (typeof node === 'string') return holdsEncryptedUri(node);
  return (
    isEncryptedData(node) ||
    node.attributes.some((attribute) => isMarkedEncrypted(attribute) || holdsEncryptedUri(attribute.value)) ||
    node.children.some(holdsCiphertext)
  );
}

/** The document in clear. It is `root` itself if nothing in it was encrypted. */
export function decrypt(root: XmlElement, keys: KeysInUse, maxDepth: number): XmlElement {
  const visitNodes = (nodes: readonly XmlNode[], scope: NamespaceScope, depth: number): XmlNode[] => {
    const opened: XmlNode[] = [];
    for (const node of nodes) {
      if (typeof node === 'string') opened.push(decryptUris(node, keys));
      else if (!isEncryptedData(node)) opened.push(visit(node, scope, depth + 1));
      else {
        const plain = parseXmlContent(openData(node, keys), scope, depth, maxDepth);
        const whole = attributeOf(node, 'Type')?.endsWith('#Element') === true;
        for (const inner of visitNodes(plain, scope, depth)) {
          opened.push(whole && typeof inner !== 'string' ? { ...inner, confidential: true } : inner);
        }
      }
    }
    return opened;
  };

  const visit = (node: XmlElement, outer: NamespaceScope, depth: number): XmlElement => {
    const children = visitNodes(node.children, scopeInside(node, outer), depth);
    const data = node.children.find((child): child is XmlElement => isEncryptedData(child));
    const attributes = node.attributes.map((attribute) => {
      if (!isMarkedEncrypted(attribute)) return decryptAttribute(attribute, keys);
      if (data !== undefined) return { ...attribute, value: 'Normal' };
      throw new ProtectionFailure(140, 'an element is marked Encrypted but holds no EncryptedData');
    });
    if (data === undefined && isUnchanged(node, attributes, children)) return node;
    const confidential = data !== undefined && attributeOf(data, 'Type')?.endsWith('#Element') !== true;
    return { ...node, attributes, children, confidential };
  };

  if (isEncryptedData(root)) throw new ProtectionFailure(140, 'a whole body is encrypted, not its elements');
  if (keys.protection?.requireEncryption === true) {
    refuseClearIdentities(root, keys.protection.tupleIds, root);
  }
  return holdsCiphertext(root) ? visit(root, EMPTY_SCOPE, 1) : root;
}

function encryptContent(node: XmlElement, key: XmlKey): XmlElement {
  // The plaintext is parsed inside its parent. Under a prefixed one the default namespace is not known here, and a
  // value that no namespace has makes each child declare its own.
  const scope = new Map([['', ' ']]).set(node.prefix, node.namespace);
  const { iv, sealed } = seal(writeNodes(node.children, scope), key);
  const value = element(XMLENC, 'CipherValue', [Buffer.concat([iv, sealed]).toString('base64')]);
  const content = [
    element(XMLENC, 'EncryptionMethod', [], { Algorithm: AES_128_GCM }),
    keyInfo(keyName(key)),
    element(XMLENC, 'CipherData', [value]),
  ];
  return {
    ...node,
    attributes: [
      { namespace: '', prefix: '', name: 'type', value: 'Encrypted' },
      ...node.attributes.filter(({ name, prefix }) => name !== 'type' || prefix !== ''),
    ],
    children: [element(XMLENC, 'EncryptedData', content, { Type: `${XMLENC}Content` })],
  };
}

/** Encrypts what the specification names, and whatever else arrived encrypted. With neither, it gives `root` itself. */
export function encrypt(root: XmlElement, key: XmlKey, tupleIds: boolean): XmlElement {
  const visit = (node: XmlElement): XmlElement => {
    const attributes = node.attributes.map((attribute) =>
      (attribute.confidential ?? sensitivityOf(root, tupleIds, node, attribute)) === undefined
        ? attribute
        : { ...attribute, value: encryptUri(attribute.value, key) },
    );
    if (node.confidential === true || sensitivityOf(root, tupleIds, node) !== undefined) {
      return encryptContent({ ...node, attributes }, key);
    }
    const children = node.children.map((child) => (typeof child === 'string' ? child : visit(child)));
    return isUnchanged(node, attributes, children) ? node : { ...node, attributes, children };
  };
  return visit(root);
}
