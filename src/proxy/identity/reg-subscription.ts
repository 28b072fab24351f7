/** One subscription to the `reg` event of an IMS core (RFC 3680, TS 24.229 5.7.1.1), kept alive until it is closed. */
import { parseXml } from '../../mcptt/xml/parse.js';
import type { Timer } from '../../runtime/clock.js';
import type { IncomingRequest, SubscriptionDialog } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipRequest, type SipResponse } from '../../sip/message.js';
import { readParts } from '../../sip/multipart.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import { parseParameters } from '../../sip/parameters.js';
import { Activity, endingOf } from '../activity.js';
import type { Job, JobQueue } from '../affiliation/job-queue.js';
import { parseSeconds } from '../expires.js';
import { Inbound } from '../inbound.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { endingOn } from '../relayed-response.js';
import type { Services } from '../services.js';
import { readRegInfo, REGINFO_TYPE, type RegInfo } from './reginfo.js';

/** What TS 24.229 5.1.1.3 has a handset ask for. The core shortens it as it likes. */
const ASKED_SECONDS = 600_000;
const RETRY_MS = { first: 5000, longest: 300_000 };
/** RFC 6665 4.1.3: after these a subscriber does not try again. */
const FINAL_REASONS = ['rejected', 'noresource', 'invariant'];

export interface RegSubscriptionOptions {
  readonly party: Party;
  readonly queue: JobQueue;
  /** A public user identity that is registered now. */
  readonly identity: () => string;
  /** The NOTIFY is answered once this has settled. */
  readonly onInfo: (info: RegInfo, activity: Activity) => Promise<void>;
}

/** Replaced for each new subscription, so that what is left of an earlier one is ignored. */
interface Attempt {
  dialog?: SubscriptionDialog;
  version?: number;
}

export class RegSubscription implements Job {
  readonly #services: Services;
  readonly #options: RegSubscriptionOptions;
  /** `refused`: the core has said no, and is asked again only when the user next registers. */
  #state: 'wanted' | 'refused' | 'closed' = 'wanted';
  #attempt: Attempt | undefined;
  #timer: Timer | undefined;
  #retryMs = RETRY_MS.first;

  constructor(services: Services, options: RegSubscriptionOptions) {
    this.#services = services;
    this.#options = options;
    options.queue.add(this, false);
  }

  onRegistered(): void {
    if (this.#state !== 'refused') return;
    this.#state = 'wanted';
    this.#options.queue.add(this, false);
  }

  /** Subscribes, or refreshes the subscription. Either brings a NOTIFY with the full state. */
  async run(): Promise<void> {
    if (this.#state !== 'wanted') return;
    const attempt = (this.#attempt ??= {});
    const isRefresh = attempt.dialog !== undefined;
    const response = await this.#subscribe(attempt, ASKED_SECONDS);
    if (this.#attempt !== attempt) attempt.dialog?.close();
    else if (response && isSuccess(response)) {
      this.#refreshWithin(parseSeconds(response.headers.get('Expires')) ?? ASKED_SECONDS);
    } else {
      const status = response?.status ?? 500;
      this.#lose(attempt, isRefresh || status === 408 || (status >= 500 && status !== 501 && status < 600));
    }
  }

  /** Ends the subscription on the wire. The core's last NOTIFY gets 481, which ends it there too. */
  end(): void {
    const attempt = this.#attempt;
    if (attempt?.dialog) void this.#subscribe(attempt, 0);
    this.close();
  }

  /** Forgets the subscription and sends nothing. */
  close(): void {
    this.#state = 'closed';
    this.#forget();
  }

  #forget(): void {
    this.#timer?.cancel();
    this.#attempt?.dialog?.close();
    this.#attempt = undefined;
  }

  #lose(attempt: Attempt, triesAgain: boolean): void {
    if (this.#attempt !== attempt) return;
    this.#forget();
    if (!triesAgain) {
      this.#state = 'refused';
      return;
    }
    this.#runAfter(this.#retryMs);
    this.#retryMs = Math.min(2 * this.#retryMs, RETRY_MS.longest);
  }

  /** TS 24.229 5.1.1.3: at half time, or ten minutes before the end of a long one. */
  #refreshWithin(seconds: number): void {
    this.#runAfter(1000 * Math.max(1, seconds / 2, seconds - 600));
  }

  #runAfter(delayMs: number): void {
    this.#timer?.cancel();
    this.#timer = this.#services.clock.after(delayMs, () => this.#options.queue.add(this, false));
  }

  #activity(method: string): Activity {
    const procedure = `registration-${method === 'SUBSCRIBE' ? 'subscribe' : 'notify'}`;
    return Activity.start(this.#services, { kind: 'request', procedure, method, origin: 'client' });
  }

  /** Gives `undefined` if the request could not be made. */
  async #subscribe(attempt: Attempt, seconds: number): Promise<SipResponse | undefined> {
    const { party, identity } = this.#options;
    const from = this.#services.config.identity;
    const activity = this.#activity('SUBSCRIBE');
    const headers = SipHeaders.of({
      Event: 'reg',
      Accept: REGINFO_TYPE,
      Expires: String(seconds),
      'P-Asserted-Identity': formatNameAddr({ uri: from }),
    });
    try {
      let response: SipResponse;
      if (attempt.dialog) {
        activity.addLeg(party, attempt.dialog.id.callId);
        response = await attempt.dialog.request(
          'SUBSCRIBE',
          party.compose(activity, { method: 'SUBSCRIBE', headers }),
        );
      } else {
        headers.add('Contact', `<${party.peer.engine.localUri('reg', party.hop)}>`);
        const outcome = await party.subscribe(
          activity,
          { uri: identity(), from, headers },
          {
            onRequest: (request) => this.#onRequest(attempt, request),
            onEnd: () => this.#lose(attempt, true),
          },
        );
        ({ response, dialog: attempt.dialog } = outcome);
      }
      activity.end(endingOn(response, party));
      return response;
    } catch (error) {
      activity.end({ ...endingOf(activity.refusalFor(error)), outcome: 'failed' });
      return undefined;
    }
  }

  #read({ headers, body }: SipRequest): RegInfo | undefined {
    const { limits } = this.#services.config;
    const part = readParts(headers, body, limits).find(({ type }) => type === REGINFO_TYPE);
    return part && readRegInfo(parseXml(part.body, limits['xml-depth']), limits['list-entries']);
  }

  #onRequest(attempt: Attempt, request: IncomingRequest): void {
    const { party } = this.#options;
    const { message } = request;
    const activity = this.#activity('NOTIFY');
    activity.addLeg(party, message.headers.get('Call-ID') ?? '');
    new Inbound(this.#services, request, party, activity).run(async (inbound) => {
      if (this.#attempt !== attempt) throw new Refusal(481, 'the subscription has ended');
      if (message.method !== 'NOTIFY') {
        throw new Refusal(405, 'a subscription takes only NOTIFY', {
          headers: SipHeaders.of({ Allow: 'NOTIFY' }),
        });
      }
      const { value, parameters } = parseParameters(message.headers.get('Subscription-State') ?? 'active');
      const state = value.toLowerCase();
      const seconds = parseSeconds(parameters.get('expires'));
      if (state === 'terminated')
        this.#lose(attempt, !FINAL_REASONS.includes(parameters.get('reason') ?? ''));
      else if (seconds !== undefined) this.#refreshWithin(seconds);
      try {
        await this.#take(attempt, this.#read(message), activity);
      } catch (error) {
        // A notifier drops a subscription whose NOTIFY is refused. A new one brings the state again.
        this.#lose(attempt, true);
        throw error;
      }
      if (state === 'active') this.#retryMs = RETRY_MS.first;
      inbound.respond(200);
      activity.end({ outcome: 'completed', cause: `the subscription is ${state}`, status: 200 });
    });
  }

  /** RFC 3680 5.2: an older document is discarded, and a gap before a partial one calls for the full state. */
  async #take(attempt: Attempt, info: RegInfo | undefined, activity: Activity): Promise<void> {
    const last = attempt.version ?? -1;
    if (info === undefined || (info.version <= last && !info.full)) return;
    attempt.version = info.version;
    if (!info.full && info.version > last + 1 && this.#attempt === attempt)
      this.#options.queue.add(this, false);
    await this.#options.onInfo(info, activity);
  }
}
