import type { Config } from '../config/schema.js';
import type { Dialect } from '../dialect/dialect.js';
import type { MediaRelay } from '../floor-relay/relay.js';
import type { Keyring } from '../mcptt/keys/keyring.js';
import type { PolicySource, Question } from '../policy/question.js';
import type { Clock } from '../runtime/clock.js';
import type { SipEngine } from '../sip/engine.js';
import { parseUri } from '../sip/uri.js';
import { Listeners } from '../store/listeners.js';
import type { Store } from '../store/store.js';
import type { Emit } from '../telemetry/events.js';
import { callRoutes } from './calls/routes.js';
import { Switchboard } from './calls/runner/switchboard.js';
import { checkLink, Cluster } from './cluster/cluster.js';
import { LINK_INTERFACE } from './cluster/link.js';
import { Door } from './door.js';
import { Drain } from './drain.js';
import { aliasesHeld } from './holdings/holdings.js';
import { checkDigest } from './identity/authenticator.js';
import { Judge } from './judge.js';
import type {
  AffiliationSummary,
  CallSummary,
  Operations,
  PeerSummary,
  SessionSummary,
} from './operations.js';
import { Overload } from './overload.js';
import { Peers } from './peers.js';
import { startPresence } from './presence.js';
import { constituentsOf } from './regroup/regroups.js';
import type { Services } from './services.js';

export interface Parts {
  readonly config: Config;
  readonly clock: Clock;
  readonly emit: Emit;
  /** By interface name, not yet started. */
  readonly engines: ReadonlyMap<string, SipEngine>;
  readonly dialects: ReadonlyMap<string, Dialect>;
  readonly relay: MediaRelay;
  readonly policy: PolicySource;
  readonly keyring: Keyring;
  readonly store: Store;
}

type Presence = Awaited<ReturnType<typeof startPresence>>;

/** The participating MCPTT function of TS 24.379: every procedure, behind one door for each interface. */
export class ParticipatingFunction implements Operations {
  readonly #context: Services;
  readonly #calls: Switchboard;
  readonly #engines: Parts['engines'];
  readonly #presence: Presence;
  readonly #store: Store;
  readonly #cluster: Cluster | undefined;
  readonly #drain: Drain;
  readonly #overload: Overload;
  #started = false;

  private constructor(parts: Parts, services: Services, presence: Presence) {
    const { config, clock, engines, relay, store } = parts;
    const { users, affiliations } = presence;
    this.#context = services;
    this.#calls = new Switchboard({ ...services, relay, users, affiliations }, store.live);
    this.#engines = engines;
    this.#presence = presence;
    this.#store = store;
    this.#cluster = Cluster.open({ ...services, calls: this.#calls }, store, engines);
    this.#drain = new Drain(services, this.#calls, this.#cluster);
    this.#overload = new Overload(config.limits, clock);
  }

  static async create(parts: Parts): Promise<ParticipatingFunction> {
    const { config, clock, emit, engines, dialects, policy, keyring, store } = parts;
    checkLink(config);
    const peers = new Peers(config, engines, { dialects, clock, emit });
    const services: Services = {
      config,
      host: parseUri(config.identity).host,
      clock,
      emit,
      peers,
      policy,
      judge: new Judge({
        policy,
        clock,
        emit,
        isWatched: (ask) => peers.isWatched(ask),
        aliasesOf: (user) => aliasesHeld(store, user),
        constituentsOf: (group) => constituentsOf(store, group),
      }),
      keyring,
      lostAffiliations: new Listeners(emit),
    };
    return new ParticipatingFunction(parts, services, await startPresence(services, store));
  }

  /** Starts the engines. */
  async start(): Promise<void> {
    const all = [callRoutes(this.#calls.resources), this.#presence.routes];
    const routes = {
      invites: all.flatMap(({ invites }) => invites ?? []),
      subscribes: all.flatMap(({ subscribes }) => subscribes ?? []),
      requests: all.flatMap(({ requests }) => requests ?? []),
    };
    const cluster = this.#cluster;
    const options = {
      routes,
      cluster,
      overload: this.#overload,
      isReady: () => this.obstacles().length === 0,
    };
    const doors = new Map<string, Door>();
    // A request in a stored dialog must not be refused before that dialog is back.
    let release = (): void => undefined;
    const holdUntil = new Promise<void>((resolve) => (release = resolve));
    for (const [name, engine] of this.#engines) {
      if (cluster && name === LINK_INTERFACE) continue;
      const door = new Door(this.#context, name, options);
      doors.set(name, door);
      await engine.start(door, { holdUntil });
    }
    await cluster?.start(doors);
    await this.#calls.restore();
    this.#presence.restore();
    release();
    this.#started = true;
    this.#context.peers.start();
    this.#announceWatching();
    this.#presence.start();
  }

  /** Checks a changed configuration, and gives the step that puts its peers in force. Throws `UsageError`. */
  prepareReload(next: Config, dialects: Parts['dialects']): () => void {
    checkLink(next);
    checkDigest(next);
    const apply = this.#context.peers.prepareReload(next.peers, dialects);
    return () => {
      apply();
      this.#announceWatching();
    };
  }

  /** Why it cannot take calls now. Empty when it is ready. */
  obstacles(): string[] {
    if (!this.#started) return ['starting'];
    const down = [...this.#engines]
      .filter(([, engine]) => !engine.ready)
      .map(([name]) => `interface ${name} is down`);
    return this.#calls.draining ? ['draining', ...down] : down;
  }

  /** Takes no new work but urgent calls, and settles when the gateway may stop. */
  drain(): Promise<void> {
    return this.#drain.wait();
  }

  /** Ends every call and session, with BYE on each leg. */
  async close(): Promise<void> {
    this.#calls.close();
    await Promise.all([this.#presence.close(), this.#cluster?.close()]);
    this.#context.peers.close();
    this.#overload.close();
  }

  stats(): { sessions: number; calls: number; subscriptions: number; nodes: number; storeUp: number } {
    return {
      sessions: this.#calls.board.sessions.size,
      calls: this.#calls.board.calls.size,
      nodes: this.#cluster?.size ?? 1,
      storeUp: Number(this.#store.available),
      ...this.#presence.stats(),
    };
  }

  sessions(): SessionSummary[] {
    return this.#calls.sessionSummaries();
  }

  calls(): CallSummary[] {
    return this.#calls.callSummaries();
  }

  affiliations(user?: string): Promise<AffiliationSummary[]> {
    return this.#presence.summaries(user);
  }

  peers(): PeerSummary[] {
    return this.#context.peers.summaries();
  }

  /** The question with the peers and aliases that the gateway would ask it with, where it does not give them. */
  complete(question: Question): Question {
    const { peers, judge } = this.#context;
    const { user, peer = this.#peerOf(question), userPeer = peers.participatingFor(user)?.name } = question;
    const held = judge.aliasesOf(user);
    return {
      ...question,
      peer,
      userPeer,
      heldAliases: question.heldAliases ?? (held.length > 0 ? held : undefined),
    };
  }

  endCall(activity: string): boolean {
    return this.#calls.endCall(activity, { outcome: 'completed', cause: 'an operator ended the call' });
  }

  /** The server that the request would go to, if the user made it. */
  #peerOf({ action, group, alias, other }: Question): string | undefined {
    const { peers } = this.#context;
    const owned = group ?? alias;
    if (owned !== undefined) return peers.controllingFor(owned)?.name;
    if (other === undefined) return undefined;
    const isOfAffiliations = action === 'query-affiliation' || action === 'affiliate-other';
    return (isOfAffiliations ? peers.participatingFor(other) : peers.forPrivateCall(other))?.name;
  }

  #announceWatching(): void {
    const { peers, emit } = this.#context;
    for (const { name } of peers.summaries().filter(({ mode }) => mode === 'watch')) {
      const message = `peer ${name} has mode: watch, so the policy's refusals are recorded and NOT enforced`;
      emit({ type: 'notice', level: 'warn', message });
    }
  }
}
