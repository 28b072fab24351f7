/** Wires a gateway together from its configuration. */
import { resolve } from 'node:path';
import { readCertificate } from '../admin/certificate.js';
import { startAdmin } from '../admin/server.js';
import { configFault } from '../config/load.js';
import { didYouMean } from '../config/nearest.js';
import type { Config } from '../config/schema.js';
import { serverNames } from '../config/sections/peers.js';
import { loadCredentials } from '../config/tls-credentials.js';
import type { Dialect } from '../dialect/dialect.js';
import { loadDialects } from '../dialect/load.js';
import type { RelayStats } from '../floor-relay/relay.js';
import { startInlineRelay } from '../floor-relay/inline-relay.js';
import { startThreadedRelay } from '../floor-relay/thread/threaded-relay.js';
import { History } from '../inspect/history.js';
import { LiveFindings } from '../inspect/live-findings.js';
import { Keyring } from '../mcptt/keys/keyring.js';
import { openPolicy } from '../policy/source.js';
import { openAccounts } from '../proxy/identity/authenticator.js';
import { TokenVerifier } from '../proxy/identity/token.js';
import type { Operations } from '../proxy/operations.js';
import { ParticipatingFunction } from '../proxy/participating-function.js';
import type { Endpoint, Hop } from '../runtime/address.js';
import { systemClock, type Clock } from '../runtime/clock.js';
import { UsageError } from '../runtime/errors.js';
import { DrachtioEngine } from '../sip/drachtio/engine.js';
import { EmbeddedEngine } from '../sip/embedded/engine.js';
import type { EngineStats, SipEngine } from '../sip/engine.js';
import { openStore } from '../store/open.js';
import { EventBus } from '../telemetry/event-bus.js';
import type { Emit, Sink } from '../telemetry/events.js';
import { startTelemetry } from '../telemetry/start.js';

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

export interface Gateway {
  readonly bus: EventBus;
  readonly operations: Operations;
  readonly httpAddress: Endpoint;
  readonly consoleUrl: string;
  /** Settles if a part fails that only a restart can bring back. */
  readonly failed: Promise<void>;
  addresses(interfaceName: string): readonly Hop[];
  stats(): GatewayStats;
  /** Reads the policy and the keys again. What is broken leaves the old in force. */
  reload(): Promise<{ revision: string; faults: readonly string[] }>;
  /** Settles when the last call has ended, or at the deadline. */
  drain(): Promise<void>;
  /** Ends what is left and frees everything. Safe to repeat. */
  close(): Promise<void>;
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

function pathIn({ directory }: Config, file: string | undefined): string | undefined {
  return file && resolve(directory, file);
}

function policyOf(config: Config, clock: Clock, emit: Emit): ReturnType<typeof openPolicy> {
  const path = resolve(config.directory, config.policy);
  const peers = serverNames(config.peers);
  return openPolicy({ path, candidatePath: pathIn(config, config['candidate-policy']), peers, clock, emit });
}

/** The dialects, once every name that the configuration uses is known to be among them. */
async function dialectsOf(config: Config): Promise<ReadonlyMap<string, Dialect>> {
  const dialects = await loadDialects(pathIn(config, config.dialects));
  const known = [...dialects.keys()];
  const check = (path: (string | number)[], name: string): void => {
    if (dialects.has(name)) return;
    throw configFault(
      config,
      path,
      `expected one of the dialects ${known.join(', ')}${didYouMean(name, known)}`,
    );
  };
  for (const [name, peer] of Object.entries(config.peers)) {
    check(['peers', name, 'dialect'], peer.dialect);
    if (peer.role !== 'access') continue;
    peer.clients.forEach((client, index) =>
      check(['peers', name, 'clients', index, 'dialect'], client.dialect),
    );
  }
  return dialects;
}

/** Reads the files that a configuration names, as a start would. Gives the policy's revision. */
export async function checkConfig(config: Config): Promise<string> {
  await dialectsOf(config);
  await (await Keyring.open(config, { clock: systemClock })).close();
  const quietly = { clock: systemClock, emit: (): void => undefined };
  await TokenVerifier.open(config.authorisation, config.directory, quietly);
  await openAccounts(config, quietly);
  for (const { tls, drachtio } of Object.values(config.interfaces)) {
    if (tls && !drachtio) await loadCredentials(tls, config.directory);
  }
  await readCertificate(config);
  const policy = await policyOf(config, quietly.clock, quietly.emit);
  policy.close();
  return policy.current.revision;
}

type Own = <T extends { close(): Promise<void> | void }>(part: T) => T;

async function assemble(config: Config, options: GatewayOptions, own: Own): Promise<Omit<Gateway, 'close'>> {
  const { clock = systemClock, sinks = [] } = options;
  const dialects = await dialectsOf(config);

  const bus = new EventBus(clock);
  const { emit } = bus;
  const history = new History(config.http.history, clock);
  for (const sink of [...sinks, history.sink]) bus.subscribe(sink);
  bus.subscribe(own(new LiveFindings({ history, clock, emit })).sink);
  // Nothing asks for a gauge before the admin API is up, and by then all that `stats` reads exists.
  const telemetry = own(await startTelemetry({ config, bus, clock, gauges: () => stats() }));

  const policy = own(await policyOf(config, clock, emit));
  const keyring = own(await Keyring.open(config, { clock }));
  const store = own(await openStore({ config, clock, emit }));
  // Another thread cannot follow a clock that is not the system's.
  const threaded = config.media.thread && clock === systemClock;
  const relay = own(
    threaded ? await startThreadedRelay({ config, emit }) : await startInlineRelay({ config, clock, emit }),
  );
  const engines = createEngines(config, clock);
  for (const engine of engines.values()) own(engine);
  const proxy = own(
    await ParticipatingFunction.create({
      config,
      clock,
      emit,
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
  const reload: Gateway['reload'] = async () => {
    const result = await policy.reload();
    const faults = [...result.faults];
    for (const [kept, readAgain] of [
      ['the old keys stay', () => keyring.reload()],
      ["the console's old certificate stays", () => admin.reloadCertificate()],
    ] as const) {
      try {
        await readAgain();
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        emit({ type: 'notice', level: 'warn', message: `${kept} in force: ${error.message}` });
        faults.push(...error.message.split('\n'));
      }
    }
    return { ...result, faults };
  };
  let drained: Promise<void> | undefined;
  const drain = (): Promise<void> => (drained ??= proxy.drain());

  const admin = own(
    await startAdmin({
      config,
      clock,
      bus,
      history,
      store,
      operations: proxy,
      readiness: () => {
        const reasons = proxy.obstacles();
        return { ready: reasons.length === 0, reasons };
      },
      metricsText: () => telemetry.metricsText(),
      explain: (question) =>
        policy.current.explain({ ...question, peer: question.peer ?? proxy.peerOf(question) }),
      reload,
      drain,
      keys: keyring,
    }),
  );
  await proxy.start();
  const addresses = (name: string): readonly Hop[] => engines.get(name)?.addresses ?? [];
  return {
    bus,
    operations: proxy,
    httpAddress: admin.address,
    consoleUrl: admin.url,
    failed: relay.lost,
    addresses,
    stats,
    reload,
    drain,
  };
}

/** If any part cannot start, those before it are closed again. Parts close in the reverse of their order. */
export async function startGateway(config: Config, options: GatewayOptions = {}): Promise<Gateway> {
  const parts: Parameters<Own>[0][] = [];
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closed ??= (async (): Promise<void> => {
      for (const part of parts.reverse()) await part.close();
    })());
  try {
    const gateway = await assemble(config, options, (part) => {
      parts.push(part);
      return part;
    });
    return { ...gateway, close };
  } catch (error) {
    await close();
    throw error;
  }
}
