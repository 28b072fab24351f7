/** P-Charging-Vector (RFC 7315 4.6, TS 24.229 5.7.1.2), by which an IMS core ties together the records of one call. */
import type { SipHeaders } from './headers.js';
import { formatParameters, parseParameters } from './parameters.js';

const HEADER = 'P-Charging-Vector';
/** Longer values are not ones that a core made, and are not repeated. */
const LONGEST_VALUE = 256;

export interface ChargingVector {
  readonly icid: string;
  /** The networks that sent the request, and that answered it. */
  readonly origIoi?: string | undefined;
  readonly termIoi?: string | undefined;
}

export function readChargingVector(headers: SipHeaders): ChargingVector | undefined {
  const text = headers.get(HEADER);
  if (text === undefined) return undefined;
  const { parameters } = parseParameters(`;${text}`);
  const read = (name: string): string | undefined => {
    const value = parameters.get(name);
    return value && value.length <= LONGEST_VALUE ? value : undefined;
  };
  const icid = read('icid-value');
  return icid === undefined ? undefined : { icid, origIoi: read('orig-ioi'), termIoi: read('term-ioi') };
}

export function setChargingVector(
  headers: SipHeaders,
  { icid, origIoi, termIoi }: ChargingVector,
): SipHeaders {
  const parameters = { 'icid-value': icid, 'orig-ioi': origIoi, 'term-ioi': termIoi };
  return headers.set(HEADER, formatParameters('', parameters).slice(1));
}

/** Gives a response the request's icid and orig-ioi, with our own network as term-ioi. */
export function echoChargingVector(
  request: SipHeaders,
  response: SipHeaders,
  network: string | undefined,
): void {
  const vector = readChargingVector(request);
  if (vector) setChargingVector(response, { ...vector, termIoi: network });
}
