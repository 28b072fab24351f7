import type { SubscriptionDialog } from '../../sip/engine.js';
import { FOR_EVER, ICSI, TAGS, type Draft, type Tweaks } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import type { Log } from '../peer/log.js';
import { succeeded } from '../peer/refused.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { Device } from './device.js';

export interface Subscriber extends Device {
  readonly subscriptions: Set<Subscription>;
}

/** The status of each group in a NOTIFY of affiliations, for one client or for any. */
export function affiliationsIn(notify: SipRecord, clientId?: string): Record<string, string | undefined> {
  const tuples =
    notify.bodies.pidf?.tuples.filter(({ id }) => clientId === undefined || id === clientId) ?? [];
  return Object.fromEntries(
    tuples.flatMap(({ affiliations }) =>
      affiliations.map(({ group, status }) => [group ?? '', status] as const),
    ),
  );
}

/** A client's subscription (RFC 6665). */
export class Subscription {
  readonly notifications: Log<SipRecord>;
  /** The 2xx that made it. */
  response: SipRecord | undefined;
  readonly #client: Subscriber;
  readonly #headers: Draft['headers'];
  #dialog: SubscriptionDialog | undefined;
  #isOver = false;

  /** Throws `Refused`. */
  static async open(client: Subscriber, draft: Draft, tweaks: Tweaks): Promise<Subscription> {
    const subscription = new Subscription(client, draft.headers);
    const headers = { Contact: client.contact(TAGS), 'P-Preferred-Service': ICSI, ...draft.headers };
    const request = client.address(client.write('SUBSCRIBE', { ...draft, headers }, tweaks), tweaks);
    const response = await client.attempt('SUBSCRIBE', request, async (signed) => {
      const outcome = await client.station.engine.subscribe(signed, {
        onRequest: (notify) => client.receive(notify, (exchange) => subscription.#onNotify(exchange)),
        onEnd: () => subscription.#forget(),
      });
      subscription.#dialog = outcome.dialog;
      return outcome.response;
    });
    subscription.response = succeeded(response);
    if (subscription.#isOver) subscription.#forget();
    else client.subscriptions.add(subscription);
    return subscription;
  }

  private constructor(client: Subscriber, headers: Draft['headers']) {
    this.#client = client;
    this.#headers = headers;
    this.notifications = client.newLog('subscription');
  }

  /** The next NOTIFY that matches. */
  next(matches?: (notify: SipRecord) => boolean): Promise<SipRecord> {
    return this.notifications.next(matches, `NOTIFY ${String(matches ?? '')}`.trim());
  }

  /** A SUBSCRIBE in the dialog. Gives the final response, whatever that is. */
  refresh(expires = FOR_EVER, tweaks: Tweaks = {}): Promise<SipRecord> {
    const dialog = this.#dialog;
    if (!dialog) throw new Error('the subscription has no dialog');
    const payload = this.#client.write(
      'SUBSCRIBE',
      { headers: { ...this.#headers, Expires: expires } },
      tweaks,
    );
    return this.#client.attempt('SUBSCRIBE', payload, (signed) => dialog.request('SUBSCRIBE', signed));
  }

  end(): Promise<SipRecord> {
    this.#client.subscriptions.delete(this);
    return this.refresh('0');
  }

  #onNotify(exchange: Exchange): void {
    exchange.reply(200);
    if (/^terminated/i.test(exchange.request.header('Subscription-State') ?? '')) this.#forget();
    this.notifications.add(exchange.request);
  }

  #forget(): void {
    this.#isOver = true;
    this.#dialog?.close();
    this.#client.subscriptions.delete(this);
  }
}
