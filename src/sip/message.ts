import type { SipHeaders } from './headers.js';

export interface SipRequest {
  readonly kind: 'request';
  readonly method: string;
  readonly uri: string;
  readonly headers: SipHeaders;
  readonly body: Buffer;
}

export interface SipResponse {
  readonly kind: 'response';
  readonly status: number;
  readonly reason: string;
  readonly headers: SipHeaders;
  readonly body: Buffer;
  /**
   * Set when no peer sent this response and the engine made it up (RFC 3261 8.1.3.1):
   * 408 for `timeout`, 503 for `transport`, 415 or 513 for `unsendable`, a message that the engine cannot carry whole.
   */
  readonly local?: 'timeout' | 'transport' | 'unsendable';
}

export type SipMessage = SipRequest | SipResponse;

export const NO_BODY: Buffer = Buffer.alloc(0);

export function isSuccess(response: SipResponse): boolean {
  return response.status >= 200 && response.status < 300;
}
