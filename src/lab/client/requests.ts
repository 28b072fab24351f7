/** The headers and bodies of a client's requests that make no call. */
import { listOf } from '../../mcptt/resource-list.js';
import { SipHeaders } from '../../sip/headers.js';
import { ACCEPT_CONTACT, FOR_EVER, ICSI, type Draft } from '../peer/draft.js';

export interface RemoteCall {
  /** The user at the other end of the exchange: the one asked to call, or in a response the one who asked. */
  readonly user: string;
  /** Give one of `group` and `callee`. */
  readonly group?: string;
  readonly callee?: string;
}

const MESSAGE_HEADERS = { 'P-Preferred-Service': ICSI, 'Accept-Contact': ACCEPT_CONTACT[1] };

const LOCATION = `<?xml version="1.0" encoding="UTF-8"?>
<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency"><CurrentLocation>\
<CurrentCoordinate><longitude type="Normal"><threebytes>1048576</threebytes></longitude>\
<latitude type="Normal"><threebytes>4194304</threebytes></latitude></CurrentCoordinate>\
</CurrentLocation></Report></location-info>`;

export const LOCATION_PART = {
  type: 'application/vnd.3gpp.mcptt-location-info+xml',
  headers: new SipHeaders(),
  body: Buffer.from(LOCATION),
};

/** TS 24.379 9.2.1.2. The groups are all that the client is to be affiliated to. */
export function affiliation(user: string, clientId: string, groups: readonly string[], pId: string): Draft {
  const tuples = [{ id: clientId, affiliations: groups.map((group) => ({ group })) }];
  return {
    headers: { 'P-Preferred-Service': ICSI, Event: 'presence', Expires: groups.length > 0 ? FOR_EVER : '0' },
    info: { requestUri: user },
    bodies: { pidf: { entity: user, tuples, pId } },
  };
}

/** TS 24.379 9.2.1.3. */
export function affiliationSubscription(user: string, clientId: string | undefined): Draft {
  return {
    headers: { Event: 'presence', Accept: 'application/pidf+xml', Expires: FOR_EVER },
    info: { requestUri: user },
    bodies: { filter: clientId === undefined ? undefined : { tupleIds: [clientId] } },
  };
}

/** TS 24.379 12.1.1.1 and 12.1.1.2. */
export function alert(group: string, clientId: string, raised: boolean): Draft {
  return {
    headers: MESSAGE_HEADERS,
    info: { requestUri: group, alert: raised, clientId },
    bodies: { others: raised ? [LOCATION_PART] : [] },
  };
}

/** TS 24.379 10.1.5.2 and 11.1.7.2. With an outcome it is the response. */
export function remoteCall(
  { user, group, callee }: RemoteCall,
  detail: { readonly notify: boolean } | { readonly outcome: string },
): Draft {
  const type = `remotely-initiated-${group === undefined ? 'private' : 'group'}-call`;
  const specific =
    'outcome' in detail
      ? { responseType: `${type}-response`, outcome: detail.outcome }
      : { requestType: `${type}-request`, notifyRemoteUser: detail.notify };
  return {
    headers: MESSAGE_HEADERS,
    info: { requestUri: group, calledPartyId: callee, ...specific },
    bodies: { list: listOf(user) },
  };
}
