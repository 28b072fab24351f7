/** What an engine says of itself in Allow and Supported, and which Require it accepts. */
import type { SipHeaders } from './headers.js';

export const ALLOWED_METHODS =
  'INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, REFER, INFO, MESSAGE, SUBSCRIBE, NOTIFY, PUBLISH';

const KNOWN_EXTENSIONS: ReadonlySet<string> = new Set([
  '100rel',
  'timer',
  'tdialog',
  'norefersub',
  'nosub',
  'multiple-refer',
  'replaces',
  'recipient-list-invite',
  'recipient-list-message',
  'resource-priority',
  'answermode',
  'precondition',
  // IMS cores pass these on. They ask nothing of a back-to-back user agent.
  '199',
  'from-change',
  'histinfo',
  'path',
  'pref',
  'privacy',
]);

/** The option tags in Require that call for a 420 (RFC 3261 8.2.2.3). */
export function unknownExtensions(headers: SipHeaders): string[] {
  return headers.list('require').filter((tag) => !KNOWN_EXTENSIONS.has(tag.toLowerCase()));
}

/** Whether a message's sender supports or requires an extension. */
export function supports(headers: SipHeaders, tag: string): boolean {
  return headers.includes('supported', tag) || headers.includes('require', tag);
}

/** Adds `tags` to the list header `name`, without repeating those that it already has. */
export function mergeTags(headers: SipHeaders, name: string, tags: readonly string[]): void {
  const present = headers.list(name);
  if (present.length === 0) {
    headers.add(name, tags.join(', '));
    return;
  }
  const missing = tags.filter((tag) => !present.some((item) => item.toLowerCase() === tag));
  if (missing.length > 0) headers.set(name, [...present, ...missing].join(', '));
}

const ENGINE_EXTENSIONS = ['timer', '100rel'];

/** For an INVITE or UPDATE, and for the 2xx to one or to OPTIONS. */
export function addCapabilities(headers: SipHeaders): void {
  mergeTags(headers, 'Supported', ENGINE_EXTENSIONS);
  if (!headers.has('allow')) headers.add('Allow', ALLOWED_METHODS);
}
