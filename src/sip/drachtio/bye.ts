import type { Timer } from '../../runtime/clock.js';
import { answerChallenge } from '../digest.js';
import { draftOf, type Draft } from '../engine-support.js';
import { inDialog, outsideServerDialog, type Binding } from './binding.js';
import type { DrachtioContext, DialogReceiver } from './context.js';
import type { ServerRequest } from './server-request.js';

/** A BYE must leave even if what it was to carry cannot. */
export function sendBye(context: DrachtioContext, binding: Binding, draft?: Draft): void {
  const { target: uri, hop } = binding.path;
  const request = context.channel.request(inDialog(binding, 'BYE', draft), (response) => {
    if (response.local === 'unsendable' && draft !== undefined) sendBye(context, binding);
    // The server has dropped the dialog at this response, so the BYE with credentials is sent from outside it.
    const authorised = answerChallenge(
      context,
      { method: 'BYE', uri, hop, draft: draft ?? draftOf({}) },
      response,
    );
    const sequence = parseInt(response.headers.get('cseq') ?? '') + 1;
    if (authorised)
      void context.channel.exchange(
        outsideServerDialog(binding, 'BYE', sequence, authorised),
        64 * context.timers.t1,
      );
  });
  request.after(64 * context.timers.t1);
}

/** For a call that was up when the link went. */
export function byeLater({ channel, afterReconnect }: DrachtioContext, binding: Binding): void {
  afterReconnect.push(() => channel.post(inDialog(binding, 'BYE')));
}

/** RFC 3261 15: our BYE waits while a 2xx of ours has no ACK, or it might arrive before the dialog exists. */
export class PendingBye implements DialogReceiver {
  readonly #deadline: Timer;

  constructor(
    private readonly context: DrachtioContext,
    private readonly key: string,
    private readonly binding: Binding,
    private readonly draft: Draft,
  ) {
    context.pendingDialogs.set(key, this);
    this.#deadline = context.clock.after(64 * context.timers.t1, () => this.#send());
  }

  receive(request: ServerRequest): void {
    const { method } = request.message;
    if (method === 'ACK') this.#send();
    else if (method !== 'CANCEL') request.respond(method === 'BYE' ? 200 : 481);
    if (method === 'BYE') this.#dispose();
  }

  endedByServer(): void {
    this.#dispose();
  }

  lose(): void {
    byeLater(this.context, this.binding);
    this.#dispose();
  }

  #send(): void {
    this.#dispose();
    sendBye(this.context, this.binding, this.draft);
  }

  #dispose(): void {
    this.#deadline.cancel();
    this.context.pendingDialogs.delete(this.key);
  }
}
