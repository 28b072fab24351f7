/** Turns what a simulated endpoint means to send, and what a test changes in it, into headers and bytes. */
import { DEFAULT_LIMITS } from '../../config/sections/limits.js';
import { STANDARD_SIGNALLING } from '../../dialect/signalling.js';
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { McpttInfo, type InfoValues } from '../../mcptt/info.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { compose, type ComposeOptions } from '../../rewrite/compose.js';
import type { Payload } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { NO_BODY } from '../../sip/message.js';
import { readParts, writeParts } from '../../sip/multipart.js';
import type { Vendor } from './vendor.js';

export const ICSI = 'urn:urn-7:3gpp-service.ims.icsi.mcptt';
export const MCPTT_TAG = '+g.3gpp.mcptt';
export const ICSI_TAG = '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"';
export const TAGS = `;${MCPTT_TAG};${ICSI_TAG}`;
export const ACCEPT_CONTACT = [`*;${MCPTT_TAG};require;explicit`, `*;${ICSI_TAG};require;explicit`] as const;
export const FOR_EVER = '4294967295';

/** A list gives a line for each item. In `Tweaks`, `null` removes the header. */
export type HeaderValues = Readonly<Record<string, string | readonly string[] | null | undefined>>;

export interface Draft {
  readonly headers?: HeaderValues;
  readonly sdp?: string;
  readonly info?: InfoValues;
  readonly bodies?: OutgoingBodies;
}

/** A test's changes to a message. */
export interface Tweaks {
  /** The Request-URI of a request outside a dialog. */
  readonly uri?: string;
  /** Each replaces the header of its name. */
  readonly headers?: HeaderValues;
  /** Laid over the mcptt-info values; `undefined` removes one. */
  readonly info?: InfoValues;
  readonly bodies?: OutgoingBodies;
  /** The SDP to send, or a change to it. */
  readonly sdp?: string | ((text: string) => string);
  /** The whole body. Give its Content-Type in `headers`. */
  readonly body?: Buffer | string;
  /** The last word on the body's text. */
  readonly editBody?: (text: string) => string;
  /** An MCPTT warning, such as `120 user is not affiliated to this group`. */
  readonly warning?: string;
  /** Sends the XML in clear though the endpoint has a key. */
  readonly inClear?: boolean;
}

export const LAB_DIALECT = { signalling: STANDARD_SIGNALLING };

export function setHeaders(headers: SipHeaders, values: HeaderValues = {}): SipHeaders {
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined) continue;
    headers.delete(name);
    for (const line of [value ?? []].flat()) headers.add(name, line);
  }
  return headers;
}

export function sdpOf(draft: Draft, { sdp }: Tweaks): string | undefined {
  return typeof sdp === 'function' ? draft.sdp && sdp(draft.sdp) : (sdp ?? draft.sdp);
}

export function bodiesOf(draft: Draft, tweaks: Tweaks): OutgoingBodies {
  const info = (draft.info ?? tweaks.info) && McpttInfo.of({ ...draft.info, ...tweaks.info });
  return { ...draft.bodies, ...(info && { info }), ...tweaks.bodies };
}

/** Applies the tweaks that work on a finished message. */
export function finish(payload: Payload, tweaks: Tweaks): Payload {
  const headers = payload.headers ?? new SipHeaders();
  if (tweaks.warning !== undefined) headers.add('Warning', `399 lab.example.org "${tweaks.warning}"`);
  let body = tweaks.body === undefined ? (payload.body ?? NO_BODY) : Buffer.from(tweaks.body);
  if (tweaks.editBody) body = Buffer.from(tweaks.editBody(body.toString()));
  return { headers: setHeaders(headers, tweaks.headers), body };
}

/** The SDP goes in as it was written, so that a test can send any spelling. */
export function writeDraft(
  method: string,
  draft: Draft,
  tweaks: Tweaks,
  vendor: Vendor,
  protection: ComposeOptions['protection'],
): Payload {
  const xml = compose({ method, bodies: bodiesOf(draft, tweaks) }, { dialect: LAB_DIALECT, protection });
  const parts = readParts(xml.headers, xml.body, DEFAULT_LIMITS).map((part) =>
    part.type === MEDIA_TYPES.info && vendor.writeInfo && !protection
      ? { ...part, body: Buffer.from(vendor.writeInfo(part.body.toString())) }
      : part,
  );
  const sdp = sdpOf(draft, tweaks);
  if (sdp !== undefined)
    parts.unshift({
      type: MEDIA_TYPES.sdp,
      headers: new SipHeaders(),
      body: Buffer.from(vendor.writeSdp?.(sdp) ?? sdp),
    });
  const written = writeParts(parts);
  const headers = setHeaders(new SipHeaders(), draft.headers).addAll(written.headers);
  return finish({ headers, body: written.body }, tweaks);
}
