/** Wires a gateway together from its configuration. */
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { nodeAddresses } from '../config/node-addresses.js';
import type { Config } from '../config/schema.js';
import type { RelayStats } from '../floor-relay/relay.js';
import { startInlineRelay } from '../floor-relay/inline-relay.js';
import { startThreadedRelay } from '../floor-relay/thread/threaded-relay.js';
import { Inspector } from '../inspect/inspector.js';
import { Keyring } from '../mcptt/keys/keyring.js';
import type { Operations } from '../proxy/operations.js';
import { ParticipatingFunction } from '../proxy/participating-function.js';
import type { Endpoint, Hop } from '../runtime/address.js';
import { systemClock, type Clock } from '../runtime/clock.js';
import { DrachtioEngine } from '../sip/drachtio/engine.js';
import { EmbeddedEngine } from '../sip/embedded/engine.js';
import type { EngineStats, SipEngine } from '../sip/engine.js';
import { openOtherNodes, openStore } from '../store/open.js';
import { EventBus } from '../telemetry/event-bus.js';
import type { Emit, Sink } from '../telemetry/events.js';
import { startTelemetry } from '../telemetry/start.js';
import { dialectsOf, policyOf } from './config-files.js';
import { Reloader, type ReloadResult } from './reload.js';
import { checkPortsAreFree } from './standby.js';

export interface GatewayOptions {
  readonly clock?: Clock;
  readonly sinks?: readonly Sink[];
}

export interface GatewayStats extends EngineStats, RelayStats {
  readonly sessions: number;
  readonly calls: number;
  readonly subscriptions: number;
  readonly nodes: number;
  /** 1 while the store answers. */
  readonly storeUp: number;
}

/**
 * `end` sends BYE on every dialog. `keep` sends nothing, and leaves what is in progress in the store for the next process
 * on these addresses; if the store cannot take it, it ends it after all. `abandon` sends nothing in any case.
 */
export type WayToClose = 'end' | 'keep' | 'abandon';

export interface Gateway {
  readonly bus: EventBus;
  readonly operations: Operations;
  readonly httpAddress: Endpoint;
  readonly consoleUrl: string;
  /** Settles if a part fails that only a restart can bring back. */
  readonly failed: Promise<void>;
  /** Settles if another process has taken over its calls. It must then be abandoned. */
  readonly replaced: Promise<void>;
  addresses(interfaceName: string): readonly Hop[];
  stats(): GatewayStats;
  /** Reads the configuration, the policy, keys and certificates again. What is broken leaves the old in force. */
  reload(): Promise<ReloadResult>;
  /** Settles when the last call has ended, or once the deadline has passed and no call is urgent. */
  drain(): Promise<void>;
  /** Frees everything. Safe to repeat. Default: `end`. */
  close(way?: WayToClose): Promise<void>;
}

function createEngines(config: Config, clock: Clock): Map<string, SipEngine> {
  const { directory, timers, limits } = config;
  return new Map(
    Object.entries(config.interfaces).map(([name, section]) => {
      const options = { config: section, directory, timers, limits, clock };
      return [name, section.drachtio ? new DrachtioEngine(options) : new EmbeddedEngine(options)];
    }),
  );
}

type Own = <T extends { close(): Promise<void> | void }>(part: T) => T;

/** Cuts the gateway off from its peers and its stored calls, so that closing the rest changes nothing outside. */
type LetGo = (way: Exclude<WayToClose, 'end'>) => Promise<void>;

async function assemble(
  config: Config,
  options: GatewayOptions,
  own: Own,
  onStarted: (letGo: LetGo) => void,
): Promise<Omit<Gateway, 'close'>> {
  const { clock = systemClock, sinks = [] } = options;
  const dialects = await dialectsOf(config);

  const bus = new EventBus(clock);
  const { emit } = bus;
  const folder = resolve(config.directory, config.state.directory, 'history');
  const inspector = own(new Inspector({ config: config.http.history, folder, clock, emit }));
  for (const sink of [...sinks, ...inspector.sinks]) bus.subscribe(sink);
  // Nothing asks for a gauge before the admin API is up, and by then all that `stats` reads exists.
  const telemetry = own(await startTelemetry({ config, bus, clock, gauges: () => stats() }));

  const policy = own(await policyOf(config, clock, emit));
  const keyring = own(await Keyring.open(config, { clock }));
  // In Redis, opening the store takes over from whichever node had these addresses.
  if (config.state.redis) await checkPortsAreFree(config);
  const store = own(await openStore({ config, addresses: nodeAddresses(config), clock, emit }));
  // Another thread cannot follow a clock that is not the system's.
  const threaded = config.media.thread && clock === systemClock;
  const relay = own(
    threaded ? await startThreadedRelay({ config, emit }) : await startInlineRelay({ config, clock, emit }),
  );
  const engines = createEngines(config, clock);
  for (const engine of engines.values()) own(engine);
  let hasLetGo = false;
  // Calls that go on in another process must not be reported as ended.
  const emitUntilLetGo: Emit = (event) => {
    if (!hasLetGo) relay.emitInOrder(event);
  };
  const proxy = own(
    await ParticipatingFunction.create({
      config,
      clock,
      emit: emitUntilLetGo,
      engines,
      dialects,
      relay,
      policy,
      keyring,
      store,
    }),
  );

  const stats = (): GatewayStats => {
    const each = [...engines.values()].map((engine) => engine.stats());
    const total = (key: keyof EngineStats): number => each.reduce((sum, one) => sum + one[key], 0);
    return {
      ...proxy.stats(),
      ...relay.stats(),
      dialogs: total('dialogs'),
      transactions: total('transactions'),
      connections: total('connections'),
    };
  };
  const reloadConsoleCertificate = (): Promise<void> => admin.reloadCertificate();
  const reloader = new Reloader({
    config,
    emit,
    engines,
    relay,
    keyring,
    policy,
    proxy,
    reloadConsoleCertificate,
  });
  const reload = (): Promise<ReloadResult> => reloader.reload();
  const letGo: LetGo = async (way) => {
    if (way === 'keep' && !(await store.live.flush())) {
      emit({ type: 'notice', level: 'error', message: 'the store cannot keep the calls, so they are ended' });
      return;
    }
    hasLetGo = true;
    // In one turn, so that no request is answered after the last snapshot.
    await Promise.all([store.live.freeze(), ...[...engines.values(), relay].map((part) => part.close())]);
  };
  const drain = (): Promise<void> => proxy.drain();

  // Calls come first: after a restart, speech is silent until they are back.
  await proxy.start();
  // If the rest cannot start, the calls that were taken up must wait for the next attempt.
  onStarted(letGo);
  const { startAdmin } = await import('../admin/server.js');
  inspector.start(() => ({ gauges: stats(), peers: proxy.peers(), obstacles: proxy.obstacles() }));
  const others = await openOtherNodes(config, store);
  const admin = own(
    await startAdmin({
      config,
      clock,
      bus,
      inspector,
      cluster: others && {
        name: `${hostname()}:${config.http.listen.port || store.node}`,
        others: own(others),
        store,
      },
      store,
      operations: proxy,
      readiness: () => {
        const reasons = proxy.obstacles();
        const degraded = [store.trouble, telemetry.auditTrouble()].filter((trouble) => trouble !== undefined);
        return { ready: reasons.length === 0, reasons, degraded };
      },
      metricsText: () => telemetry.metricsText(),
      explain: (question) => policy.current.explain(proxy.complete(question)),
      reload,
      drain,
      keys: keyring,
    }),
  );
  const addresses = (name: string): readonly Hop[] => engines.get(name)?.addresses ?? [];
  return {
    bus,
    operations: proxy,
    httpAddress: admin.address,
    consoleUrl: admin.url,
    failed: relay.lost,
    replaced: store.live.replaced,
    addresses,
    stats,
    reload,
    drain,
  };
}

/** If any part cannot start, those before it are closed again. Parts close in the reverse of their order. */
export async function startGateway(config: Config, options: GatewayOptions = {}): Promise<Gateway> {
  const parts: Parameters<Own>[0][] = [];
  const closeParts = async (): Promise<void> => {
    for (const part of parts.reverse()) await part.close();
  };
  const own: Own = (part) => {
    parts.push(part);
    return part;
  };
  let letGo: LetGo = () => Promise.resolve();
  let closed: Promise<void> | undefined;
  const close = (way: WayToClose = 'end'): Promise<void> =>
    (closed ??= way === 'end' ? closeParts() : letGo(way).then(closeParts));
  try {
    return { ...(await assemble(config, options, own, (given) => (letGo = given))), close };
  } catch (error) {
    await close('keep');
    throw error;
  }
}
