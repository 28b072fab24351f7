/** A SIP engine on a drachtio server, which keeps the transactions, route sets and sockets. docs/reference/engines.md has its limits. */
import { isIP } from 'node:net';
import type { TimersConfig } from '../../config/sections/timers.js';
import { formatHostPort, type Hop } from '../../runtime/address.js';
import { systemClock, type Clock } from '../../runtime/clock.js';
import { guarded } from '../engine-support.js';
import type {
  DialogHandlers,
  EngineHandlers,
  EngineSettings,
  EngineStats,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  Outcome,
  Payload,
  SipEngine,
  SubscriptionDialog,
  Unrestorable,
} from '../engine.js';
import type { SipResponse } from '../message.js';
import type { SavedDialog } from '../saved-dialog.js';
import { contactUri, facing, readAddresses } from './addresses.js';
import { Channel, readReport } from './channel.js';
import type { DrachtioContext } from './context.js';
import { Inbound } from './inbound.js';
import { ControlLink } from './link.js';
import { InviteAttempt } from './outgoing-invite.js';
import { sendRequest, sendSubscribe } from './outgoing.js';
import { probeRefer, type ReferSupport } from './refer-probe.js';
import { CANNOT_RESTORE, requestInSaved } from './saved.js';
import { SHORTEST_SESSION_MS } from './session.js';

export interface DrachtioEngineOptions extends Omit<EngineSettings, 'directory'> {
  readonly clock: Clock;
}

const FIRST_ATTEMPT_MS = 1000;

const REMEDY =
  'so pre-established sessions cannot be served on this interface. If clients need them here, use the embedded ' +
  'engine (listen), or a drachtio server built to pass REFER; see docs/reference/engines.md';

const REFER_NOTES: Readonly<Record<ReferSupport, string>> = {
  passed: '',
  dropped: `. This server drops a REFER sent outside a dialog, ${REMEDY}`,
  unknown:
    '. Test requests that it sent to itself were lost, so pre-established sessions cannot be served on this ' +
    'interface. It may be giving requests to a dead connection: restart it, and check that it can reach its own address',
};

function withinServerLimits(timers: TimersConfig): TimersConfig {
  return { ...timers, 'min-session-expires': Math.max(timers['min-session-expires'], SHORTEST_SESSION_MS) };
}

export class DrachtioEngine implements SipEngine {
  readonly kind = 'drachtio';
  readonly #options: DrachtioEngineOptions;
  #started: DrachtioContext | undefined;
  #ready = false;
  #refer: ReferSupport | undefined;
  /** Why the link is down, as last reported. */
  #outage: string | undefined;
  #onFirstState: (() => void) | undefined;

  constructor(options: DrachtioEngineOptions) {
    this.#options = options;
  }

  get ready(): boolean {
    return this.#ready;
  }

  /** Empty until it has first been ready. */
  get addresses(): readonly Hop[] {
    return this.#refer === undefined ? [] : this.#context.channel.addresses;
  }

  get carriesReferOutsideDialog(): boolean {
    return this.#refer === 'passed';
  }

  get #context(): DrachtioContext {
    if (this.#started === undefined) throw new Error('the engine has not been started');
    return this.#started;
  }

  /** Waits a moment for its first attempt, so that with a server at hand the first requests do not fail. */
  start(handlers: EngineHandlers): Promise<void> {
    const { config, timers, limits, clock } = this.#options;
    const { drachtio } = config;
    if (drachtio === undefined) return Promise.reject(new Error('the interface names no drachtio server'));
    const server = `drachtio at ${formatHostPort(drachtio.host, drachtio.port)}`;
    const link = new ControlLink(drachtio, {
      onUp: (greeting) => this.#connected(server, greeting),
      onDown: (cause) => this.#disconnected(`${server} is not connected: ${cause}. Trying again`),
      onSip: (frame) => inbound.receive(readReport(frame)),
      onError: (error) => handlers.onError(error),
    });
    this.#started = {
      clock,
      timers: withinServerLimits(timers),
      limits,
      handlers,
      channel: new Channel(link, clock, handlers),
      dialogs: new Map(),
      pendingDialogs: new Map(),
      afterReconnect: [],
      contactFor: (peer) => `<${this.localUri('gateway', peer)}>`,
      mayReach: (host) => (isIP(host) === 0 ? drachtio['route-names'].includes(host) : handlers.isPeer(host)),
    };
    const inbound = new Inbound(this.#started);
    link.connect();
    return new Promise((resolve) => {
      const limit = systemClock.after(FIRST_ATTEMPT_MS, resolve);
      this.#onFirstState = () => {
        limit.cancel();
        resolve();
      };
    });
  }

  /** Certificates and connections are the server's. */
  prepareReload({ timers, limits }: EngineSettings): Promise<() => void> {
    return Promise.resolve(
      () => void Object.assign(this.#context, { timers: withinServerLimits(timers), limits }),
    );
  }

  localUri(user: string, peer: Hop): string {
    return contactUri(this.#options.config, facing(this.#context.channel.addresses, peer), user, peer);
  }

  request(method: string, request: OutgoingRequest): Promise<SipResponse> {
    return sendRequest(this.#context, method, request);
  }

  invite(request: OutgoingRequest, handlers: OutgoingInviteHandlers): OutgoingInvite {
    return new InviteAttempt(this.#context, request, handlers);
  }

  subscribe(request: OutgoingRequest, handlers: DialogHandlers): Promise<Outcome<SubscriptionDialog>> {
    return sendSubscribe(this.#context, request, handlers);
  }

  restoreInvite(): Unrestorable {
    return CANNOT_RESTORE;
  }

  restoreSubscription(): Unrestorable {
    return CANNOT_RESTORE;
  }

  requestInSaved(saved: SavedDialog, method: string, payload?: Payload): Promise<SipResponse> {
    return requestInSaved(this.#context, saved, method, payload);
  }

  /** The only connection that it sees is the control link. */
  stats(): EngineStats {
    const context = this.#started;
    let transactions = context?.pendingDialogs.size ?? 0;
    for (const request of context?.channel.open ?? []) if (!request.abandoned) transactions++;
    return {
      dialogs: context?.dialogs.size ?? 0,
      transactions,
      connections: context?.channel.link.up ? 1 : 0,
    };
  }

  async close(): Promise<void> {
    this.#ready = false;
    if (this.#started === undefined) return;
    await this.#started.channel.link.close();
    this.#release(true);
  }

  #connected(server: string, [advertised = '', version = '', bound = '']: readonly string[]): void {
    const context = this.#context;
    const { channel } = context;
    channel.addresses = readAddresses(advertised);
    const own = readAddresses(bound || advertised);
    const hop = own.find(({ transport }) => transport === 'udp') ?? own[0];
    if (hop === undefined) {
      channel.link.drop('it lists no SIP address yet');
      return;
    }
    this.#outage = undefined;
    channel.self = hop;
    channel.link.takeRequests();
    // If only the link was lost, the server still holds these calls, and their peers must be told.
    for (const end of context.afterReconnect.splice(0)) end();
    probeRefer(channel, (support) => {
      if (!channel.link.up) return;
      const note = support === this.#refer ? '' : REFER_NOTES[support];
      this.#refer = support;
      this.#ready = true;
      this.#report(`${server} (${version}) is connected${note}`);
    });
  }

  #disconnected(outage: string): void {
    this.#ready = false;
    if (outage !== this.#outage) this.#report(outage);
    this.#outage = outage;
    this.#release(false);
  }

  #report(detail: string): void {
    guarded(this.#context, () => this.#context.handlers.onStateChange(detail));
    this.#onFirstState?.();
  }

  #release(quietly: boolean): void {
    const { dialogs, pendingDialogs, channel } = this.#context;
    for (const owner of [...dialogs.values(), ...pendingDialogs.values()]) owner.lose(quietly);
    channel.failAll();
  }
}
