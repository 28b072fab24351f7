import type { Timer } from '../../runtime/clock.js';
import type { Payload } from '../engine.js';
import { inDialog, type Binding } from './binding.js';
import type { Core, Owner } from './core.js';
import type { ServerRequest } from './server-request.js';

/** A BYE must leave even if what it was to carry cannot. */
export function sendBye(core: Core, binding: Binding, payload?: Payload): void {
  const request = core.channel.request(inDialog(binding, 'BYE', payload), ({ local }) => {
    if (local === 'unsendable' && payload !== undefined) sendBye(core, binding);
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
    private readonly payload: Payload,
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
    sendBye(this.core, this.binding, this.payload);
  }

  #dispose(): void {
    this.#deadline.cancel();
    this.core.transients.delete(this.key);
  }
}
