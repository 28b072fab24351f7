import type { IncomingRequest, Payload } from '../sip/engine.js';
import type { SipRequest } from '../sip/message.js';
import { endingOf, type Activity } from './activity.js';
import { noteCharging } from './ims-headers.js';
import type { Draft, Party } from './party.js';
import type { Refusal } from './refusal.js';
import type { Services } from './services.js';

/** Whom a request says it is from, for the audit log when no user could be identified. */
function claimedSender({ headers }: SipRequest): string {
  const written = headers.get('P-Asserted-Identity') ?? headers.get('From') ?? '';
  return /(?:sips?|tel):[^\s>;,]{1,200}/i.exec(written)?.[0] ?? 'unknown';
}

/** A request from a known peer, with the party that sent it and the activity that it belongs to. */
export class Inbound<R extends IncomingRequest = IncomingRequest> {
  readonly #services: Services;

  constructor(
    services: Services,
    readonly request: R,
    /** Replaced by one that knows its user once the sender is identified. */
    public party: Party,
    readonly activity: Activity,
  ) {
    noteCharging(activity, party.peer, request.message);
    this.#services = services;
  }

  get message(): SipRequest {
    return this.request.message;
  }

  /** A response in the sender's dialect, for the engine's `accept` or `progress`. */
  payload(status: number, draft: Draft = {}): Payload {
    return this.party.compose(this.activity, { method: this.message.method, status, ...draft });
  }

  respond(status: number, draft?: Draft): void {
    if (!this.request.answered) this.request.respond(status, this.payload(status, draft));
  }

  /** Answers with what `error` calls for. The activity goes on. */
  refuse(error: unknown): Refusal {
    const refusal = this.activity.refusalFor(error);
    this.#services.judge.recordRefusal(this.activity, refusal, claimedSender(this.message));
    const headers = refusal.headers(this.#services.host);
    try {
      this.respond(refusal.status, { headers, bodies: refusal.details.bodies });
    } catch {
      // The body could not be protected. The status and the warning say enough.
      this.request.respond(refusal.status, { headers });
    }
    return refusal;
  }

  /** Runs the procedure that this request starts. If it throws, the request is refused and the activity ends. */
  run(procedure: (inbound: this) => Promise<void> | void): void {
    this.activity.holdDecisions();
    void (async (): Promise<void> => {
      try {
        await procedure(this);
      } catch (error) {
        this.activity.end(endingOf(this.refuse(error)));
      }
    })();
  }
}
