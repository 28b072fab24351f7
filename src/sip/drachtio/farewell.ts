import type { Timer } from '../../runtime/clock.js';
import { answerChallenge } from '../digest.js';
import { draftOf, type Draft } from '../engine-support.js';
import { inDialog, outsideServerDialog, type Binding } from './binding.js';
import type { Core, Owner } from './core.js';
import type { ServerRequest } from './server-request.js';

/** A BYE must leave even if what it was to carry cannot. */
export function sendBye(core: Core, binding: Binding, draft?: Draft): void {
  const { target: uri, hop } = binding.path;
  const request = core.channel.request(inDialog(binding, 'BYE', draft), (response) => {
    if (response.local === 'unsendable' && draft !== undefined) sendBye(core, binding);
    // The server has dropped the dialog at this response, so the BYE with credentials is sent from outside it.
    const authorised = answerChallenge(
      core,
      { method: 'BYE', uri, hop, draft: draft ?? draftOf({}) },
      response,
    );
    const sequence = parseInt(response.headers.get('cseq') ?? '') + 1;
    if (authorised)
      void core.channel.exchange(
        outsideServerDialog(binding, 'BYE', sequence, authorised),
        64 * core.timers.t1,
      );
  });
  request.after(64 * core.timers.t1);
}

/** For a call that was up when the link went. */
export function byeLater({ channel, stranded }: Core, binding: Binding): void {
  stranded.push(() => channel.post(inDialog(binding, 'BYE')));
}

/** RFC 3261 15: our BYE waits while a 2xx of ours has no ACK, or it might arrive before the dialog exists. */
export class Farewell implements Owner {
  readonly #deadline: Timer;

  constructor(
    private readonly core: Core,
    private readonly key: string,
    private readonly binding: Binding,
    private readonly draft: Draft,
  ) {
    core.transients.set(key, this);
    this.#deadline = core.clock.after(64 * core.timers.t1, () => this.#send());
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
    byeLater(this.core, this.binding);
    this.#dispose();
  }

  #send(): void {
    this.#dispose();
    sendBye(this.core, this.binding, this.draft);
  }

  #dispose(): void {
    this.#deadline.cancel();
    this.core.transients.delete(this.key);
  }
}
