import type { Hop } from '../../runtime/address.js';
import type { Clock } from '../../runtime/clock.js';
import { guarded } from '../engine-support.js';
import type {
  DialogHandlers,
  EngineHandlers,
  EngineSettings,
  EngineStats,
  InviteDialog,
  InviteHandlers,
  Outcome,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  Payload,
  Restored,
  SipEngine,
  StartOptions,
  SubscriptionDialog,
} from '../engine.js';
import type { SipResponse } from '../message.js';
import type { SavedDialog } from '../saved-dialog.js';
import { contactUri } from './contact.js';
import type { EmbeddedContext } from './context.js';
import { Dispatcher } from './dispatcher.js';
import { ExpiringMap } from './expiring-map.js';
import { Intake } from './intake.js';
import { NatDetector } from './nat-detector.js';
import { InviteAttempt, sendRequest, sendSubscribe } from './outgoing.js';
import { requestInSaved, restoreInvite, restoreSubscription } from './restore.js';
import { TIMEOUT } from './retransmission.js';
import { loadCredentials } from '../../config/tls-credentials.js';
import type { TransportContext } from './transport/flow.js';
import { Transports } from './transport/transports.js';

export interface EmbeddedEngineOptions extends EngineSettings {
  readonly clock: Clock;
}

/** Messages kept while dialogs are restored. Past this they are dropped, and UDP brings them again. */
const MOST_HELD = 5000;

/** SIP in this process, over UDP, TCP, TLS and WebSocket. */
export class EmbeddedEngine implements SipEngine {
  readonly kind = 'embedded';
  readonly carriesReferOutsideDialog = true;
  readonly #context: EmbeddedContext;
  readonly #directory: string;
  readonly #transportContext: TransportContext;
  /** Present until `holdUntil` has settled. */
  #held: (() => void)[] | undefined;
  #handlers: EngineHandlers | undefined;
  #starting: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #listening = false;

  constructor({ config, directory, timers, limits, clock }: EmbeddedEngineOptions) {
    const handlers = this.#shieldedHandlers();
    const whileOpen = (work: () => void): void => {
      if (this.#held === undefined) {
        if (this.#closing === undefined) guarded(context, work);
      } else if (this.#held.length < MOST_HELD) this.#held.push(() => whileOpen(work));
    };
    const intake = new Intake();
    this.#transportContext = {
      ...handlers,
      config,
      limits,
      clock,
      t1: timers.t1,
      onMessage: (bytes, flow) => intake.take(bytes, () => whileOpen(() => dispatcher.receive(bytes, flow))),
      onUnreadable: (bytes, flow, error) => whileOpen(() => dispatcher.refuseUnreadable(bytes, flow, error)),
    };
    const transactionMs = (): number => TIMEOUT * context.timers.t1;
    const context: EmbeddedContext = {
      clock,
      timers,
      limits,
      handlers,
      contact: config.contact,
      transports: new Transports(this.#transportContext),
      nat: new NatDetector(limits.connections),
      serverTransactions: new Map(),
      clientTransactions: new Map(),
      answered: new ExpiringMap(clock, transactionMs),
      finishedInvites: new ExpiringMap(clock, transactionMs),
      dialogs: new Map(),
      pendingDialogs: new Map(),
      unacknowledged: 0,
    };
    const dispatcher = new Dispatcher(context);
    this.#context = context;
    this.#directory = directory;
  }

  get ready(): boolean {
    return this.#listening && this.#closing === undefined;
  }

  get addresses(): readonly Hop[] {
    return this.#context.transports.addresses;
  }

  async start(handlers: EngineHandlers, { holdUntil }: StartOptions = {}): Promise<void> {
    this.#handlers = handlers;
    if (holdUntil) {
      const held: (() => void)[] = (this.#held = []);
      void Promise.allSettled([holdUntil]).then(() => {
        this.#held = undefined;
        for (const work of held) work();
      });
    }
    await (this.#starting = this.#context.transports.listen(this.#directory));
    this.#listening = true;
  }

  async prepareReload({ config, directory, timers, limits }: EngineSettings): Promise<() => void> {
    const credentials = config.tls && (await loadCredentials(config.tls, directory));
    return () => {
      Object.assign(this.#context, { timers, limits });
      Object.assign(this.#transportContext, { config, limits, t1: timers.t1 });
      this.#context.transports.useCredentials(credentials);
    };
  }

  localUri(user: string, peer: Hop): string {
    return contactUri(this.#context, user, peer);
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

  restoreInvite(saved: SavedDialog, handlers: InviteHandlers): Restored<InviteDialog> {
    return restoreInvite(this.#context, saved, handlers);
  }

  restoreSubscription(saved: SavedDialog, handlers: DialogHandlers): Restored<SubscriptionDialog> {
    return restoreSubscription(this.#context, saved, handlers);
  }

  requestInSaved(saved: SavedDialog, method: string, payload?: Payload): Promise<SipResponse> {
    return requestInSaved(this.#context, saved, method, payload);
  }

  /** Finished transactions, which are remembered only to answer retransmissions, are not counted. */
  stats(): EngineStats {
    const { dialogs, serverTransactions, clientTransactions, transports } = this.#context;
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
    const context = this.#context;
    // A failure to start has been reported by `start`, and has freed what it had bound.
    await this.#starting?.catch(() => undefined);
    const sockets = context.transports.close();
    context.answered.close();
    context.finishedInvites.close();
    for (const transaction of context.serverTransactions.values()) transaction.dispose();
    for (const owner of [...context.dialogs.values(), ...context.pendingDialogs.values()]) owner.dispose();
    for (const transaction of context.clientTransactions.values()) {
      transaction.onSendFailure('transport', 'the interface has closed');
    }
    await sockets;
  }

  /** An observer that throws must not break off the work that it was told of, and a failing `isPeer` means no. */
  #shieldedHandlers(): EngineHandlers {
    const shield = (observe: () => void): void => void guarded(this.#context, observe);
    const network = (): string | undefined => this.#handlers?.network;
    return {
      get network() {
        return network();
      },
      isPeer: (address) => {
        let isPeer = false;
        shield(() => (isPeer = this.#handlers?.isPeer(address) ?? false));
        return isPeer;
      },
      listeningAddress: (source) => this.#handlers?.listeningAddress?.(source),
      credentialsFor: (hop) => this.#handlers?.credentialsFor?.(hop) ?? [],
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
