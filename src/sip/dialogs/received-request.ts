/** A peer's request as an engine holds it, and the answers that an engine gives by itself. */
import { randomUint32 } from '../../runtime/random.js';
import { addCapabilities } from '../capabilities.js';
import type { Draft } from '../engine-support.js';
import type { IncomingRequest, Payload } from '../engine.js';
import { SipHeaders } from '../headers.js';

export interface ReceivedRequest extends IncomingRequest {
  readonly envelope: { readonly sequence: number };
  /** Unlike `respond`, it keeps the headers that only an engine may write. */
  send(status: number, draft: Draft): void;
}

export function answerOptions(request: ReceivedRequest): void {
  const headers = new SipHeaders();
  addCapabilities(headers);
  request.send(200, { headers });
}

/** RFC 3261 14.2: the request came at a bad moment, and may be sent again. */
export function deferRequest(request: ReceivedRequest): void {
  request.send(500, { headers: SipHeaders.of({ 'Retry-After': String(1 + (randomUint32() % 10)) }) });
}

/** `request` as the application sees it, with its answer going through `respond`. */
export function intercepted(
  request: IncomingRequest,
  respond: (status: number, payload?: Payload) => void,
): IncomingRequest {
  return {
    message: request.message,
    source: request.source,
    get answered() {
      return request.answered;
    },
    respond(status, payload) {
      if (!request.answered) respond(status, payload);
    },
  };
}
