/** The headers that stay inside an operator's trust domain: P-Charging-Vector (RFC 7315) and P-Served-User (RFC 5502). */
import { randomHex } from '../runtime/random.js';
import { readChargingVector, setChargingVector } from '../sip/charging.js';
import type { SipHeaders } from '../sip/headers.js';
import type { SipRequest } from '../sip/message.js';
import { formatNameAddr, parseNameAddr } from '../sip/name-addr.js';
import { mayOriginate } from '../sip/next-hop.js';
import type { Activity } from './activity.js';
import type { Peer } from './peer.js';

/** Keeps the icid of a request for the requests that it causes in the same trust domain. */
export function noteCharging(activity: Activity, { config }: Peer, { headers }: SipRequest): void {
  const domain = config['trust-domain'];
  if (domain === undefined) return;
  const icid = readChargingVector(headers)?.icid;
  if (icid !== undefined) (activity.icids ??= new Map()).set(domain, icid);
}

/**
 * Completes a request that we start toward a peer in a trust domain (TS 24.229 5.7.3). An icid never leaves its
 * domain: a request that came from outside it gets a new one.
 */
export function addImsHeaders(
  activity: Activity,
  { config }: Peer,
  request: { readonly from: string; readonly headers: SipHeaders },
  network: string,
): void {
  const domain = config['trust-domain'];
  if (domain === undefined) return;
  const { headers, from } = request;
  const icids = (activity.icids ??= new Map<string, string>());
  const icid = icids.get(domain) ?? randomHex(16);
  icids.set(domain, icid);
  setChargingVector(headers, { icid, origIoi: network });
  if (!config.orig || !mayOriginate(headers)) return;
  const [asserted] = headers.list('P-Asserted-Identity');
  const uri = asserted === undefined ? from : parseNameAddr(asserted).uri;
  headers.set('P-Served-User', `${formatNameAddr({ uri })};sescase=orig`);
}
