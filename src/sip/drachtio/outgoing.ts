/** Requests of ours outside a dialog, and the dialogs that they make. */
import { describeError } from '../../runtime/errors.js';
import { randomHex, randomUint32 } from '../../runtime/random.js';
import { Subscription } from '../dialogs/dialog.js';
import { answerChallenge } from '../digest.js';
import { draftOf, guarded, localResponse, newTag, type Draft } from '../engine-support.js';
import type { DialogHandlers, DialogId, OutgoingRequest, Outcome, SubscriptionDialog } from '../engine.js';
import { SipHeaders } from '../headers.js';
import { isSuccess, type SipResponse } from '../message.js';
import { parseNameAddr } from '../name-addr.js';
import { percentEncode } from '../percent.js';
import { pathOf } from './addresses.js';
import type { Binding } from './binding.js';
import type { RequestToSend, ReportedMessage } from './channel.js';
import { dialogKey, type DrachtioContext, type DialogReceiver } from './context.js';
import { DialogEntry } from './dialog-entry.js';
import type { ServerRequest } from './server-request.js';

function escapeUri(uri: string): string {
  return /[^!-~]/.test(uri) ? percentEncode(Buffer.from(uri), /[^!-~]/g) : uri;
}

/** A request's Call-ID, tag and CSeq. They are ours, so that we know them before the server has sent it. */
export class OutgoingIdentity {
  readonly callId: string;
  readonly tag = newTag();
  /** Random: the server cannot tell two INVITEs apart if they share a Call-ID and CSeq, as after a fail-over. */
  sequence = 1 + (randomUint32() >>> 2);
  readonly #from: string;
  /** That of the INVITE or SUBSCRIBE, once it has been sent. */
  contact = '';

  constructor(
    private readonly context: DrachtioContext,
    readonly request: OutgoingRequest,
  ) {
    this.callId = request.callId ?? randomHex(16);
    this.#from = `<${escapeUri(request.from)}>;tag=${this.tag}`;
  }

  get key(): string {
    return dialogKey('caller', this.callId, this.tag);
  }

  answerChallenge(method: string, draft: Draft, response: SipResponse): Draft | undefined {
    const { uri, hop } = this.request;
    return answerChallenge(this.context, { method, uri: escapeUri(uri), hop, draft }, response);
  }

  dispatch(method: string, draft: Draft): RequestToSend {
    const { uri, to, hop } = this.request;
    const routes = this.request.headers?.all('route') ?? [];
    const { callId } = this;
    const headers = SipHeaders.of({
      From: this.#from,
      To: `<${escapeUri(to)}>`,
      'Call-ID': callId,
      CSeq: `${++this.sequence} ${method}`,
    }).addAll(draft.headers);
    if (method === 'INVITE' || method === 'SUBSCRIBE') {
      if (!headers.has('contact')) headers.add('Contact', this.context.contactFor(hop));
      this.contact = headers.get('contact') ?? '';
    }
    return { method, uri: escapeUri(uri), routes, callId, hop, headers, body: draft.body };
  }

  /** The dialog that a response makes, or the failure to give in its place if the server cannot be trusted with it. */
  bind(response: SipResponse, report: ReportedMessage): Binding | SipResponse {
    let detail;
    try {
      const { hop } = this.request;
      const path = pathOf(
        response,
        report.source ?? hop,
        (host) => host === hop.host || this.context.mayReach(host),
      );
      const { dialogId: serverId, transactionId } = report;
      if (path.foreignRoute === undefined) {
        const { contact, sequence } = this;
        const names = { id: this.idOf(response), from: this.#from, to: response.headers.get('to') ?? '' };
        return { role: 'caller', ...names, serverId, transactionId, path, contact, sequence };
      }
      detail = `its route leads to ${path.foreignRoute}, which is neither a peer nor in route-names`;
    } catch (error) {
      detail = `its Contact or Record-Route cannot be read: ${describeError(error)}`;
    }
    this.context.handlers.onDrop('route', `${response.status} in call ${this.callId}: ${detail}`);
    return localResponse(503, 'transport', 'the dialog cannot be routed');
  }

  /** Throws `MalformedInput`. */
  idOf(response: SipResponse): DialogId {
    const remoteTag = parseNameAddr(response.headers.get('to') ?? '').parameters.get('tag') ?? '';
    return { callId: this.callId, localTag: this.tag, remoteTag };
  }
}

/** Gives the final response, after answering any challenge. */
function exchange(
  context: DrachtioContext,
  origin: OutgoingIdentity,
  method: string,
  done: (final: SipResponse, report?: ReportedMessage) => void,
  draft = draftOf(origin.request),
): void {
  const limitMs = 64 * context.timers.t1;
  const sent = context.channel.request(origin.dispatch(method, draft), (response, report) => {
    const authorised = origin.answerChallenge(method, draft, response);
    if (response.status < 200) sent.after(limitMs);
    else if (authorised) exchange(context, origin, method, done, authorised);
    else done(response, report);
  });
  sent.after(Math.min(origin.request.silenceMs ?? limitMs, limitMs));
}

export function sendRequest(
  context: DrachtioContext,
  method: string,
  request: OutgoingRequest,
): Promise<SipResponse> {
  return new Promise((resolve) => exchange(context, new OutgoingIdentity(context, request), method, resolve));
}

export function sendSubscribe(
  context: DrachtioContext,
  request: OutgoingRequest,
  handlers: DialogHandlers,
): Promise<Outcome<SubscriptionDialog>> {
  const origin = new OutgoingIdentity(context, request);
  // RFC 6665 4.1.2.4: a NOTIFY may overtake the 2xx.
  const early: DialogReceiver = {
    receive(notify: ServerRequest) {
      if (notify.message.method !== 'NOTIFY') notify.refuse(NO_DIALOG);
      else if (!guarded(context, () => handlers.onRequest(notify))) notify.respond(500);
    },
    endedByServer: () => undefined,
    lose: () => undefined,
  };
  context.pendingDialogs.set(origin.key, early);
  return new Promise((resolve) => {
    exchange(context, origin, 'SUBSCRIBE', (response, report) => {
      context.pendingDialogs.delete(origin.key);
      const made = isSuccess(response) && report ? origin.bind(response, report) : response;
      if ('status' in made) resolve({ response: made });
      else {
        const entry = new DialogEntry(context, made);
        // The server holds an INVITE's dialog to the peer by itself, but not a SUBSCRIBE's.
        entry.bypassesServerDialog = made.path.pinned;
        resolve({ response, dialog: new Subscription(context, entry, made.contact, handlers) });
      }
    });
  });
}

export const NO_DIALOG = { status: 481, cause: 'no-dialog', detail: 'there is no such dialog' } as const;
