/** MCPTT warnings (TS 24.379 4.4): `Warning: 399 host "120 user is not affiliated to this group"`. */
import type { SipHeaders } from '../sip/headers.js';

const warning = (status: number, text: string): { readonly status: number; readonly text: string } => ({
  status,
  text,
});

/** Each code's text, and the status of the response that usually carries it. */
export const WARNINGS = {
  100: warning(403, 'function not allowed due to'),
  101: warning(403, 'service authorisation failed'),
  102: warning(486, 'too many simultaneous affiliations'),
  103: warning(486, 'maximum simultaneous MCPTT group calls reached'),
  104: warning(403, 'isfocus not assigned'),
  105: warning(480, 'subscription not allowed in a broadcast group call'),
  106: warning(403, 'user not authorised to join chat group'),
  107: warning(403, 'user not authorised to make private calls'),
  108: warning(403, 'user not authorised to make chat group calls'),
  109: warning(403, 'user not authorised to make prearranged group calls'),
  110: warning(480, 'user declined the call invitation'),
  111: warning(200, 'group call proceeded without all required group members'),
  112: warning(480, 'group call abandoned due to required group members not part of the group session'),
  113: warning(404, 'group document does not exist'),
  115: warning(403, 'group is disabled'),
  116: warning(403, 'user is not part of the MCPTT group'),
  117: warning(404, 'the group identity indicated in the request is a prearranged group'),
  118: warning(404, 'the group identity indicated in the request is a chat group'),
  119: warning(403, 'user is not authorised to initiate the group call'),
  120: warning(403, 'user is not affiliated to this group'),
  121: warning(403, 'user is not authorised to join the group call'),
  122: warning(486, 'too many participants'),
  123: warning(200, 'MCPTT session already exists'),
  124: warning(486, 'maximum number of private calls reached'),
  125: warning(403, 'user not authorised to make private call with automatic commencement'),
  126: warning(403, 'user not authorised to make private call with manual commencement'),
  127: warning(403, 'user not authorised to be called in private call'),
  136: warning(488, 'authentication of the MIKEY-SAKKE I_MESSAGE failed'),
  137: warning(404, 'the indicated group call does not exist'),
  138: warning(403, 'subscription of conference events not allowed'),
  139: warning(403, 'integrity protection check failed'),
  140: warning(403, 'unable to decrypt XML content'),
  141: warning(404, 'user unknown to the participating function'),
  142: warning(404, 'unable to determine the controlling function'),
  143: warning(403, 'not authorised to force auto answer'),
  144: warning(403, 'user not authorised to call this particular user'),
  145: warning(403, 'unable to determine called party'),
  146: warning(480, 'T-PF unable to determine the service settings for the called user'),
  148: warning(403, 'group is regrouped'),
  149: warning(200, 'SIP INFO request pending'),
  150: warning(403, 'invalid combinations of data received in MIME body'),
  151: warning(403, 'user not authorised to make a private call call-back request'),
  152: warning(403, 'user not authorised to make a private call call-back cancel request'),
  153: warning(403, 'user not authorised to call any of the users requested in the first-to-answer call'),
  154: warning(403, 'user not authorised to make ambient listening call'),
  155: warning(403, "user not authorised to change user's selected group"),
  156: warning(403, 'user not authorised to originate a first-to-answer call'),
  157: warning(403, 'user not authorised to request a remotely initiated group call'),
  158: warning(403, 'user not authorised to request a remotely initiated private call'),
  159: warning(403, 'user not authorised to be called by this originating user'),
  160: warning(403, 'user not authorised to request creation of a regroup'),
  161: warning(403, 'user not authorised to request removal of a regroup'),
  164: warning(486, 'maximum number of service authorizations reached'),
  167: warning(403, 'call is not allowed on the preconfigured group'),
  170: warning(403, 'user not authorised to make a private call transfer request'),
  173: warning(403, 'user not authorised to make a private call forwarding request'),
  179: warning(403, 'service not authorized with the interconnected system'),
  180: warning(403, 'service not authorized by the interconnected system'),
  185: warning(403, 'user not authorised to initiate the adhoc group call'),
  187: warning(403, "can't determine the adhoc group participants"),
  192: warning(403, 'invalid location request target client list'),
  193: warning(403, 'user not authorized to request location information'),
  194: warning(403, 'user not authorized to request location configuration changes'),
  201: warning(403, 'user not authorized to change the functional alias status'),
} as const;

export type WarningCode = keyof typeof WARNINGS;

export interface ReceivedWarning {
  readonly agent: string;
  /** The MCPTT code, if the text starts with one. */
  readonly code?: number;
  /** The whole text, with the code. */
  readonly text: string;
}

/** `detail` is the reason that completes warning 100. The other texts are fixed. */
export function warningText(code: WarningCode, detail = 'local policy'): string {
  const text = `${code} ${WARNINGS[code].text}`;
  return code === 100 ? `${text} ${detail}` : text;
}

/** A Warning header's value, with any text. */
export function formatWarningText(host: string, text: string, warnCode = 399): string {
  return `${warnCode} ${host} "${text.replace(/\p{Cc}/gu, ' ').replace(/["\\]/g, '\\$&')}"`;
}

export function formatWarning(host: string, code: WarningCode, detail?: string): string {
  return formatWarningText(host, warningText(code, detail));
}

const WARNING_START = /^(\d{3})\s+(?:([^\s"]+)\s*)?/;

/** Values that are not warnings at all are left out. */
export function parseWarnings(headers: SipHeaders): ReceivedWarning[] {
  return headers.list('warning').flatMap((value) => {
    const [start, warnCode = '', agent = ''] = WARNING_START.exec(value) ?? [];
    if (start === undefined) return [];
    const written = value.slice(start.length);
    let text = written.startsWith('"') ? written.slice(1).replace(/\\(.)|"$/gs, '$1') : written;
    // RFC 3261 20.43 has no warn-code below 300, so this sender put the MCPTT code in its place.
    if (warnCode.startsWith('1') && !text.startsWith(warnCode)) text = `${warnCode} ${text}`;
    const digits = /^\s*(\d{3})(?!\S)/.exec(text)?.[1];
    return [{ agent, code: digits === undefined ? undefined : Number(digits), text }];
  });
}
