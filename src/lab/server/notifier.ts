import type { SubscriptionDialog } from '../../sip/engine.js';
import type { Draft, Tweaks } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { Log } from '../peer/log.js';
import type { Host } from './host.js';

export interface NotifierHost extends Host {
  readonly subscriptions: Log<Notifier>;
}

/** The server's end of one subscription (RFC 6665). It is in `group` for as long as it lives. */
export class Notifier {
  readonly subscribe: SipRecord;
  readonly #server: NotifierHost;
  readonly #group: Set<Notifier>;
  readonly #state: () => Draft;
  #dialog: SubscriptionDialog | undefined;
  #expires = '0';

  /** `state` gives the bodies of a NOTIFY. */
  static async accept(
    server: NotifierHost,
    exchange: Exchange,
    group: Set<Notifier>,
    state: () => Draft,
  ): Promise<void> {
    const notifier = new Notifier(server, exchange.request, group, state);
    const headers = {
      Contact: `<${server.localUri('notifier')}>`,
      Expires: notifier.#grant(exchange.request),
    };
    notifier.#dialog = await exchange.acceptSubscription(
      { headers },
      {
        onRequest: (request) => server.receive(request, (refresh) => notifier.#onRefresh(refresh)),
        onEnd: () => group.delete(notifier),
      },
    );
    if (!notifier.#dialog) return;
    group.add(notifier);
    notifier.#report();
    server.subscriptions.add(notifier);
  }

  private constructor(server: NotifierHost, subscribe: SipRecord, group: Set<Notifier>, state: () => Draft) {
    this.#server = server;
    this.subscribe = subscribe;
    this.#group = group;
    this.#state = state;
  }

  notify(tweaks: Tweaks = {}): void {
    this.#send(`active;expires=${this.#expires}`, tweaks);
  }

  terminate(reason: string, tweaks: Tweaks = {}): void {
    this.#send(`terminated;reason=${reason}`, tweaks);
    this.forget();
  }

  /** Loses the subscription without a word, as a server that restarts would. */
  forget(): void {
    this.#dialog?.close();
    this.#group.delete(this);
  }

  #grant(request: SipRecord): string {
    return (this.#expires = this.#server.grantedExpiry(request));
  }

  #report(): void {
    if (this.#expires === '0') this.terminate('timeout');
    else this.notify();
  }

  #onRefresh(exchange: Exchange): void {
    exchange.reply(200, { headers: { Expires: this.#grant(exchange.request) } });
    this.#report();
  }

  #send(state: string, tweaks: Tweaks): void {
    const headers = { Event: this.subscribe.header('Event'), 'Subscription-State': state };
    void this.#dialog?.request('NOTIFY', this.#server.write('NOTIFY', { ...this.#state(), headers }, tweaks));
  }
}
