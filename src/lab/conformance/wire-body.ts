/** Reads a message's body from its bytes, without the gateway's own readers, so that they cannot vouch for it. */
import { SaxesParser } from 'saxes';
import { unseal } from '../../mcptt/protection/cipher.js';
import type { XmlKey } from '../../mcptt/protection/hop.js';

export const SDP = 'application/sdp';
export const INFO = 'application/vnd.3gpp.mcptt-info+xml';
export const LIST = 'application/resource-lists+xml';
export const PIDF = 'application/pidf+xml';
export const SIGNATURES = 'application/vnd.3gpp.mcptt-signed+xml';

/** A value, decrypted if need be, and how it was written. */
export interface WireValue {
  readonly value: string;
  readonly encrypted: boolean;
}

interface Element {
  /** Local names from the root down, joined by slashes. */
  readonly path: string;
  readonly attributes: Readonly<Record<string, string>>;
  text: string;
}

const IV_OCTETS = 12;
const ENCRYPTED_URI =
  /^sip:([^;]+);iv=([^;]+);key-id=[^;]+;alg=128-aes-gcm@mc1-encryption\.3gppnetwork\.org$/;

function readElements(xml: string): Element[] {
  const elements: Element[] = [];
  const open: Element[] = [];
  const parser = new SaxesParser();
  parser.on('opentag', ({ name, attributes }) => {
    const element = { path: `${open.at(-1)?.path ?? ''}/${name.replace(/^.*:/, '')}`, attributes, text: '' };
    elements.push(element);
    open.push(element);
  });
  parser.on('text', (text) => {
    const element = open.at(-1);
    if (element) element.text += text.trim();
  });
  parser.on('closetag', () => open.pop());
  parser.write(xml).close();
  return elements;
}

function splitParts(contentType: string, body: string): Map<string, string> {
  const typeOf = (value: string): string => value.split(';')[0]?.trim().toLowerCase() ?? '';
  const boundary = /^multipart\/.*boundary="?([^";]+)/i.exec(contentType)?.[1];
  if (boundary === undefined) return new Map(body === '' ? [] : [[typeOf(contentType), body]]);
  const parts = `\r\n${body}`.split(`\r\n--${boundary}`).slice(1, -1);
  return new Map(
    parts.map((part) => {
      const end = part.indexOf('\r\n\r\n');
      return [typeOf(/^content-type:(.*)$/im.exec(part.slice(0, end))?.[1] ?? ''), part.slice(end + 4)];
    }),
  );
}

export class WireBody {
  /** The text of each part, by media type. */
  readonly parts: ReadonlyMap<string, string>;
  readonly #keys: readonly XmlKey[];

  /** `keys` are those of the hop. With none, it is expected to be in clear. */
  constructor(contentType: string | undefined, body: string, keys: readonly XmlKey[]) {
    this.parts = splitParts(contentType ?? '', body);
    this.#keys = keys;
  }

  get isProtected(): boolean {
    return this.#keys.length > 0;
  }

  /** The media type, if there is such a part. */
  has(type: string): string | undefined {
    return this.parts.has(type) ? type : undefined;
  }

  /** The first SDP line that starts with `start`. */
  sdpLine(start: string): string | undefined {
    return this.parts
      .get(SDP)
      ?.split('\r\n')
      .find((line) => line.startsWith(start));
  }

  /** A parameter of `a=fmtp:MCPTT`, with its value if it has one. */
  floorParameter(name: string): string | undefined {
    const parameters = this.sdpLine('a=fmtp:MCPTT ')?.slice('a=fmtp:MCPTT '.length).split(/[;:]/);
    return parameters?.map((item) => item.trim()).find((item) => item.split('=')[0] === name);
  }

  /** An element of `mcptt-Params`, such as `anyExt/request-type`. `wrapper` is the child that holds its value. */
  info(name: string, wrapper?: 'mcpttURI' | 'mcpttBoolean' | 'mcpttString'): WireValue | undefined {
    const path = `/mcpttinfo/mcptt-Params/${name}`;
    const elements = this.#elements(INFO);
    const textAt = (tail: string): string | undefined =>
      elements.find((element) => element.path === path + tail)?.text;
    if (textAt('') === undefined) return undefined;
    const cipher = textAt('/EncryptedData/CipherData/CipherValue');
    const missing = `(no <${wrapper ?? name}>)`;
    if (cipher === undefined)
      return { value: textAt(wrapper ? `/${wrapper}` : '') ?? missing, encrypted: false };
    const bytes = Buffer.from(cipher, 'base64');
    const [child] = readElements(this.#decrypt(bytes.subarray(0, IV_OCTETS), bytes.subarray(IV_OCTETS)));
    return { value: child?.path === `/${wrapper ?? ''}` ? child.text : missing, encrypted: true };
  }

  /** An attribute of each element at `path`. */
  attributes(type: string, path: string, name: string): WireValue[] {
    return this.#elements(type)
      .flatMap((element) => (element.path === path ? (element.attributes[name] ?? []) : []))
      .map((value) => {
        const [, sealed, iv = ''] = ENCRYPTED_URI.exec(value) ?? [];
        if (sealed === undefined) return { value, encrypted: false };
        return {
          value: this.#decrypt(Buffer.from(iv, 'base64'), Buffer.from(sealed, 'base64')),
          encrypted: true,
        };
      });
  }

  /** The body inside a URI's header fields (RFC 3261 19.1.1). */
  embeddedIn(uri: string): WireBody {
    const fields = new URLSearchParams(uri.slice(uri.indexOf('?') + 1).replaceAll('+', '%2B'));
    return new WireBody(fields.get('Content-Type') ?? undefined, fields.get('body') ?? '', this.#keys);
  }

  #elements(type: string): Element[] {
    const xml = this.parts.get(type);
    return xml === undefined ? [] : readElements(xml);
  }

  #decrypt(iv: Buffer, sealed: Buffer): string {
    for (const key of this.#keys) {
      try {
        return unseal(iv, sealed, key).toString();
      } catch {
        // Each direction of a hop between servers has a key of its own.
        continue;
      }
    }
    throw new Error("an encrypted value does not open with the hop's key");
  }
}
