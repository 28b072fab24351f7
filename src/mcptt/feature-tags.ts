/** The service identifier and media feature tags (TS 24.379 D.2, E.2.1). They are written one way and matched loosely. */
import { splitUnquoted } from '../sip/headers.js';

export const ICSI = 'urn:urn-7:3gpp-service.ims.icsi.mcptt';

const MCPTT_TAG = '+g.3gpp.mcptt';
const ICSI_TAG = `+g.3gpp.icsi-ref="${encodeURIComponent(ICSI)}"`;

/** Follows the `>` of a Contact. */
export const CONTACT_TAGS = `;${MCPTT_TAG};${ICSI_TAG}`;

/** Follows the `>` of a Contact that names a call. */
export const FOCUS_TAGS = `${CONTACT_TAGS};isfocus`;

/** One header line for each. */
export const ACCEPT_CONTACT: readonly [string, string] = [
  `*;${MCPTT_TAG};require;explicit`,
  `*;${ICSI_TAG};require;explicit`,
];

const ANY_MCPTT_TAG = /g\.3gpp\.mcptt(?![\w.-])/i;
const ANY_ICSI = /urn(?::|%3a)urn-7(?::|%3a)3gpp-service\.ims\.icsi\.mcptt(?![\w-])/i;

/** With or without the `+`, and whatever the separators around it. */
export function hasMcpttTag(value: string): boolean {
  return ANY_MCPTT_TAG.test(value);
}

/** Escaped or not. */
export function hasIcsi(value: string): boolean {
  return ANY_ICSI.test(value);
}

/** Whether a Contact has `isfocus` (RFC 3840), which some servers put inside the angle brackets. */
export function isFocus(contact: string): boolean {
  return splitUnquoted(contact.replace(/[<>]/g, ';'), ';').some((item) =>
    /^\+?(sip\.)?isfocus(\s*=\s*"?true"?)?$/i.test(item),
  );
}
