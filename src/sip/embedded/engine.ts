import type { InterfaceConfig } from '../../config/sections/interfaces.js';
import type { LimitsConfig } from '../../config/sections/limits.js';
import type { TimersConfig } from '../../config/sections/timers.js';
import type { Hop } from '../../runtime/address.js';
import type { Clock } from '../../runtime/clock.js';
import { guarded } from '../engine-support.js';
import type {
  DialogHandlers,
  EngineHandlers,
  EngineStats,
  Outcome,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  SipEngine,
  SubscriptionDialog,
} from '../engine.js';
import type { SipResponse } from '../message.js';
import { contactUri } from './contact.js';
import type { Core } from './core.js';
import { Dispatcher } from './dispatcher.js';
import { ExpiringMap } from './expiring-map.js';
import { NatDetector } from './nat-detector.js';
import { InviteAttempt, sendRequest, sendSubscribe } from './outgoing.js';
import { TIMEOUT } from './retransmission.js';
import { Transports } from './transport/transports.js';

export interface EmbeddedEngineOptions {
  readonly config: InterfaceConfig;
  /** What relative paths in `config` are relative to. */
  readonly directory: string;
  readonly timers: TimersConfig;
  readonly limits: LimitsConfig;
  readonly clock: Clock;
}

/** SIP in this process, over UDP, TCP, TLS and WebSocket. */
export class EmbeddedEngine implements SipEngine {
  readonly kind = 'embedded';
  readonly carriesReferOutsideDialog = true;
  readonly #core: Core;
  readonly #directory: string;
  #handlers: EngineHandlers | undefined;
  #starting: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #listening = false;

  constructor({ config, directory, timers, limits, clock }: EmbeddedEngineOptions) {
    const handlers = this.#shieldedHandlers();
    const whileOpen = (work: () => void): void => {
      if (this.#closing === undefined) guarded(core, work);
    };
    const core: Core = {
      clock,
      timers,
      handlers,
      contact: config.contact,
      transports: new Transports({
        ...handlers,
        config,
        limits,
        clock,
        t1: timers.t1,
        onMessage: (bytes, flow) => whileOpen(() => dispatcher.receive(bytes, flow)),
        onUnreadable: (bytes, flow, error) =>
          whileOpen(() => dispatcher.refuseUnreadable(bytes, flow, error)),
      }),
      nat: new NatDetector(limits.connections),
      serverTransactions: new Map(),
      clientTransactions: new Map(),
      answered: new ExpiringMap(clock, TIMEOUT * timers.t1),
      finishedInvites: new ExpiringMap(clock, TIMEOUT * timers.t1),
      dialogs: new Map(),
      transients: new Map(),
      unacknowledged: 0,
    };
    const dispatcher = new Dispatcher(core, limits);
    this.#core = core;
    this.#directory = directory;
  }

  get ready(): boolean {
    return this.#listening && this.#closing === undefined;
  }

  get addresses(): readonly Hop[] {
    return this.#core.transports.addresses;
  }

  async start(handlers: EngineHandlers): Promise<void> {
    this.#handlers = handlers;
    await (this.#starting = this.#core.transports.listen(this.#directory));
    this.#listening = true;
  }

  localUri(user: string, peer: Hop): string {
    return contactUri(this.#core, user, peer);
  }

  request(method: string, request: OutgoingRequest): Promise<SipResponse> {
    return sendRequest(this.#core, method, request);
  }

  invite(request: OutgoingRequest, handlers: OutgoingInviteHandlers): OutgoingInvite {
    return new InviteAttempt(this.#core, request, handlers);
  }

  subscribe(request: OutgoingRequest, handlers: DialogHandlers): Promise<Outcome<SubscriptionDialog>> {
    return sendSubscribe(this.#core, request, handlers);
  }

  /** Finished transactions, which are remembered only to answer retransmissions, are not counted. */
  stats(): EngineStats {
    const { dialogs, serverTransactions, clientTransactions, transports } = this.#core;
    return {
      dialogs: dialogs.size,
      transactions: serverTransactions.size + clientTransactions.size,
      connections: transports.connections,
    };
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    const core = this.#core;
    // A failure to start has been reported by `start`, and has freed what it had bound.
    await this.#starting?.catch(() => undefined);
    const sockets = core.transports.close();
    core.answered.close();
    core.finishedInvites.close();
    for (const transaction of core.serverTransactions.values()) transaction.dispose();
    for (const owner of [...core.dialogs.values(), ...core.transients.values()]) owner.dispose();
    for (const transaction of core.clientTransactions.values()) {
      transaction.onSendFailure('transport', 'the interface has closed');
    }
    await sockets;
  }

  /** An observer that throws must not break off the work that it was told of, and a failing `isPeer` means no. */
  #shieldedHandlers(): EngineHandlers {
    const shield = (observe: () => void): void => void guarded(this.#core, observe);
    return {
      isPeer: (address) => {
        let isPeer = false;
        shield(() => (isPeer = this.#handlers?.isPeer(address) ?? false));
        return isPeer;
      },
      onInvite: (request) => this.#handlers?.onInvite(request),
      onSubscribe: (request) => this.#handlers?.onSubscribe(request),
      onRequest: (request) => this.#handlers?.onRequest(request),
      onStateChange: (detail) => shield(() => this.#handlers?.onStateChange(detail)),
      onTraffic: (traffic) => shield(() => this.#handlers?.onTraffic(traffic)),
      onDrop: (reason, detail) => shield(() => this.#handlers?.onDrop(reason, detail)),
      onError: (error) => this.#handlers?.onError(error),
    };
  }
}
