import type { Hop } from '../../runtime/address.js';
import type { IncomingRequest, Payload } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { TAKEN_HEADER } from './link.js';

export function marked(payload: Payload = {}): Payload & { readonly headers: SipHeaders } {
  return { ...payload, headers: new SipHeaders().addAll(payload.headers ?? []).add(TAKEN_HEADER, 'yes') };
}

/** A request on the link, with the message and source that the entry node saw. */
export class TakenRequest<R extends IncomingRequest> implements IncomingRequest {
  constructor(
    protected readonly request: R,
    readonly message: SipRequest,
    readonly source: Hop,
  ) {}

  get answered(): boolean {
    return this.request.answered;
  }

  respond(status: number, payload?: Payload): void {
    this.request.respond(status, marked(payload));
  }
}
