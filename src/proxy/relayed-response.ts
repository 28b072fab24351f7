/** What of one side's response is shown to the other. */
import { formatWarningText, parseWarnings } from '../mcptt/warnings.js';
import { withoutAddresses } from '../rewrite/addresses.js';
import { SipHeaders } from '../sip/headers.js';
import { isSuccess, type SipResponse } from '../sip/message.js';
import type { Ending } from './activity.js';
import type { Party } from './party.js';

/** Statuses that speak of the hop that they came on, and would mislead on another. */
const HOP_STATUSES: ReadonlyMap<number, number> = new Map([
  [401, 403],
  [407, 403],
  [412, 500],
  [420, 500],
  [421, 500],
  [422, 500],
  [423, 500],
  [481, 404],
]);

/** A 503 from the gateway would make its sender shun the gateway, for what is one server's trouble (RFC 3261 16.7). */
const isOthersOverload = ({ status, local }: SipResponse): boolean => status === 503 && !local;

export function relayedStatus(response: SipResponse): number {
  const { status } = response;
  if (isOthersOverload(response)) return 500;
  return status >= 300 && status < 400 ? 480 : (HOP_STATUSES.get(status) ?? status);
}

const LOCAL_CAUSES = {
  timeout: 'did not answer',
  transport: 'cannot be reached',
  unsendable: 'cannot be sent this message whole',
} as const;

/** Its warnings, under the gateway's own name so that no address crosses, and its Retry-After. */
export function relayedHeaders(response: SipResponse, from: Pick<Party, 'side'>, host: string): SipHeaders {
  const texts = response.local
    ? [`the ${from.side} ${LOCAL_CAUSES[response.local]}`]
    : parseWarnings(response.headers).map(({ text }) => withoutAddresses(text));
  if (isOthersOverload(response) && texts.length === 0) texts.push(`the ${from.side} is unavailable`);
  return SipHeaders.of({
    Warning: texts.map((text) => formatWarningText(host, text)),
    'Retry-After': isOthersOverload(response) ? undefined : response.headers.get('Retry-After'),
  });
}

/** How an activity ends on the other side's final response. */
export function endingOn(response: SipResponse, from: Party): Ending {
  const { status, reason, local } = response;
  if (local) return { outcome: 'failed', cause: `${from.peer.name} ${LOCAL_CAUSES[local]}`, status };
  const [warning] = parseWarnings(response.headers);
  return {
    outcome: isSuccess(response) ? 'completed' : 'rejected',
    cause: `${from.peer.name} answered ${status} ${reason}${warning ? `: ${warning.text}` : ''}`,
    status,
    warning: warning?.code,
  };
}
