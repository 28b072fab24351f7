/** Our requests outside a dialog. */
import { randomHex } from '../../runtime/random.js';
import { Subscription } from '../dialogs/dialog.js';
import { Forks } from '../dialogs/forks.js';
import { answerOptions, deferRequest } from '../dialogs/received-request.js';
import { answerChallenge, credentialsIn } from '../digest.js';
import { detached, draftOf, newTag, type Draft } from '../engine-support.js';
import type {
  DialogHandlers,
  InviteDialog,
  Outcome,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  SubscriptionDialog,
} from '../engine.js';
import type { Envelope } from '../envelope.js';
import { isSuccess, type SipResponse } from '../message.js';
import { formatNameAddr } from '../name-addr.js';
import { SessionTimer } from '../session-timer.js';
import { ClientTransaction, type ClientRequest } from './client-transaction.js';
import { newBranch, type RequestIdentity } from './compose.js';
import { ensureContact } from './contact.js';
import type { EmbeddedContext, DialogReceiver } from './context.js';
import { DialogEntry } from './dialog-entry.js';
import { DialogState } from './dialog-state.js';
import { FinishedInvite } from './finished-invite.js';
import type { ServerTransaction } from './server-transaction.js';
import { Session } from './session.js';
import { isReliable } from './transport/flow.js';

/** Each proxy on the way may want a longer session interval than the one before. */
const MOST_INTERVAL_RETRIES = 4;
const MOSTLY_IDLE = { mostlyIdle: true };

function firstIdentity(context: EmbeddedContext, request: OutgoingRequest, tag: string): RequestIdentity {
  const addressing = {
    flow: context.transports.flowTo(request.hop),
    uri: detached(request.uri),
    routes: request.headers?.all('route') ?? [],
    from: detached(`${formatNameAddr({ uri: request.from })};tag=${tag}`),
    to: detached(formatNameAddr({ uri: request.to })),
    callId: request.callId ?? randomHex(16),
  };
  return { addressing, sequence: 1, branch: newBranch() };
}

/** The same request, to be sent again with the next CSeq (RFC 3261 8.1.3.5). */
function repeated(
  context: EmbeddedContext,
  { addressing }: RequestIdentity,
  sequence: number,
): RequestIdentity {
  return {
    addressing: { ...addressing, flow: context.transports.revive(addressing.flow) },
    sequence,
    branch: newBranch(),
  };
}

/** Any request but INVITE. It is sent again with credentials if it is challenged. */
function exchange(
  context: EmbeddedContext,
  request: ClientRequest & { readonly payload: Draft },
  onFinal: (response: SipResponse, envelope?: Envelope) => void,
  onRepeat?: (sequence: number) => void,
): void {
  const { method, identity, payload: draft } = request;
  const { uri, flow } = identity.addressing;
  new ClientTransaction(context, request, {
    onFinal: (response, envelope) => {
      const payload = answerChallenge(context, { method, uri, hop: flow.hop, draft }, response);
      if (payload === undefined) {
        onFinal(response, envelope);
        return;
      }
      const next = repeated(context, identity, identity.sequence + 1);
      onRepeat?.(next.sequence);
      exchange(context, { ...request, identity: next, payload }, onFinal, onRepeat);
    },
  });
}

export function sendRequest(
  context: EmbeddedContext,
  method: string,
  request: OutgoingRequest,
): Promise<SipResponse> {
  const identity = firstIdentity(context, request, newTag());
  const { silenceMs } = request;
  return new Promise((resolve) =>
    exchange(context, { method, identity, payload: draftOf(request), silenceMs }, resolve),
  );
}

export function sendSubscribe(
  context: EmbeddedContext,
  request: OutgoingRequest,
  handlers: DialogHandlers,
): Promise<Outcome<SubscriptionDialog>> {
  const tag = newTag();
  const identity = firstIdentity(context, request, tag);
  const payload = draftOf(request);
  const contact = ensureContact(context, payload.headers, request.hop);
  let dialog: SubscriptionDialog | undefined;
  let { sequence } = identity;

  // RFC 6665 4.1.2.4: a NOTIFY may overtake the 2xx, and then it makes the dialog. Later forks get 481.
  context.pendingDialogs.set(tag, {
    callId: identity.addressing.callId,
    knows: () => true,
    dispose: () => context.pendingDialogs.delete(tag),
    receive: (transaction) => {
      if (transaction.message.method !== 'NOTIFY') {
        transaction.send(481);
        return;
      }
      const state = DialogState.fromRequest(context, transaction, sequence);
      state.remoteSequence = -1;
      const entry = new DialogEntry(context, state, MOSTLY_IDLE);
      dialog = new Subscription(context, entry, contact, handlers);
      entry.receive(transaction);
    },
  });

  return new Promise((resolve) => {
    const onFinal = (response: SipResponse, envelope?: Envelope): void => {
      context.pendingDialogs.delete(tag);
      if (envelope && isSuccess(response)) {
        const tags = { fromTag: tag, toTag: envelope.toTag };
        dialog ??= new Subscription(
          context,
          new DialogEntry(
            context,
            DialogState.fromResponse(context, { ...identity, sequence }, response, tags),
            MOSTLY_IDLE,
          ),
          contact,
          handlers,
        );
        resolve({ response, dialog });
      } else {
        dialog?.close();
        resolve({ response });
      }
    };
    exchange(
      context,
      { method: 'SUBSCRIBE', identity, payload, silenceMs: request.silenceMs },
      onFinal,
      (used) => (sequence = used),
    );
  });
}

/** An INVITE of ours until its outcome, with its early dialogs (RFC 3261 13.2). */
export class InviteAttempt implements OutgoingInvite, DialogReceiver {
  readonly outcome: Promise<Outcome<InviteDialog>>;
  readonly callId: string;
  readonly #context: EmbeddedContext;
  readonly #handlers: OutgoingInviteHandlers;
  readonly #tag = newTag();
  readonly #timer: SessionTimer;
  /** These three are let go at the outcome: the application may keep this object for as long as the call. */
  #request: OutgoingRequest | undefined;
  #transaction: ClientTransaction | undefined;
  #forks: Forks | undefined;
  #resolve: (outcome: Outcome<InviteDialog>) => void = () => undefined;
  #sequence = 1;
  #retries = 0;
  #cancelled = false;

  constructor(context: EmbeddedContext, request: OutgoingRequest, handlers: OutgoingInviteHandlers) {
    this.#context = context;
    this.#request = request;
    this.#handlers = handlers;
    this.#timer = new SessionTimer(context.clock, context.timers);
    this.outcome = new Promise((resolve) => (this.#resolve = resolve));
    const identity = firstIdentity(context, request, this.#tag);
    this.callId = identity.addressing.callId;
    context.pendingDialogs.set(this.#tag, this);
    this.#send(request, identity, draftOf(request));
  }

  cancel(): void {
    this.#cancelled = true;
    this.#transaction?.cancel();
  }

  knows(): boolean {
    return true;
  }

  /** A request in an early dialog, or one that has overtaken the 2xx. */
  receive(transaction: ServerTransaction): void {
    const { method } = transaction.message;
    if (method === 'OPTIONS') answerOptions(transaction);
    else if (method === 'UPDATE') this.#forks?.receiveUpdate(transaction, transaction.envelope.fromTag);
    else if (method === 'INVITE') transaction.send(491);
    // Over UDP the request is dropped. By the time that it is retransmitted, the 2xx should have made its dialog.
    else if (!isReliable(transaction.flow)) transaction.dispose();
    else deferRequest(transaction);
  }

  dispose(): void {
    this.#context.pendingDialogs.delete(this.#tag);
    this.#request = this.#transaction = this.#forks = undefined;
  }

  #send(request: OutgoingRequest, identity: RequestIdentity, payload: Draft): void {
    const context = this.#context;
    const contact = ensureContact(context, payload.headers, request.hop);
    this.#timer.prepareRequest(payload.headers);
    const forks = (this.#forks = new Forks(context, contact, this.#handlers));
    this.#transaction = new ClientTransaction(
      context,
      { method: 'INVITE', identity, payload, silenceMs: request.silenceMs },
      {
        onProvisional: (response, envelope) => {
          if (response.status === 100) return;
          const id = { callId: this.callId, localTag: this.#tag, remoteTag: envelope.toTag };
          forks.receiveProvisional(response, id, (method, draft) => {
            const state = this.#dialogOf(identity, response, envelope);
            // All forks count together, so the one that answers starts above every CSeq used.
            this.#sequence++;
            return state.exchange(method, draft);
          });
        },
        onFinal: (response, envelope) => this.#conclude(identity, payload, response, envelope),
      },
    );
  }

  #dialogOf(identity: RequestIdentity, response: SipResponse, { toTag }: Envelope): DialogState {
    const state = DialogState.fromResponse(this.#context, identity, response, { fromTag: this.#tag, toTag });
    state.sequence = this.#sequence;
    return state;
  }

  #conclude(identity: RequestIdentity, draft: Draft, response: SipResponse, envelope?: Envelope): void {
    const context = this.#context;
    const wanted = envelope !== undefined && isSuccess(response) && !this.#cancelled;
    const state = wanted ? this.#dialogOf(identity, response, envelope) : undefined;
    this.#forks?.close(state?.id.remoteTag);
    const result = {
      isReinvite: false,
      dialog: state,
      lastSequence: this.#sequence,
      credentials: credentialsIn(draft),
    };
    const finished = new FinishedInvite(context, identity, response, result);
    if (envelope) finished.receive(response, envelope);

    const { uri, flow } = identity.addressing;
    const longer = this.#timer.noteResponse(response) && this.#retries++ < MOST_INTERVAL_RETRIES;
    const again = longer
      ? draft
      : answerChallenge(context, { method: 'INVITE', uri, hop: flow.hop, draft }, response);
    if (again && this.#request && !this.#cancelled) {
      this.#send(this.#request, repeated(context, identity, ++this.#sequence), again);
      return;
    }
    this.dispose();
    const contact = draft.headers.get('contact') ?? '';
    const dialog =
      state &&
      new Session(context, state, {
        contact,
        handlers: this.#handlers,
        timer: this.#timer,
        ownsCallId: true,
      });
    this.#resolve(dialog ? { response, dialog } : { response });
  }
}
