import { randomInt } from 'node:crypto';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { loadConfig } from '../config/load.js';
import type { Config } from '../config/schema.js';
import { formatHop, type Endpoint, type Hop } from '../runtime/address.js';
import { systemClock, type Clock } from '../runtime/clock.js';
import type { GatewayEvent, Sink } from '../telemetry/events.js';
import { SERVER_ID, SERVICE_ID, USER_NAMES, labPolicy, userNamed, type Document } from './cast.js';
import { LabClient, type ClientOptions } from './client/client.js';
import { Issuer } from './client/issuer.js';
import { Log } from './peer/log.js';
import type { Party } from './peer/party.js';
import { Station } from './peer/station.js';
import type { Vendor } from './peer/vendor.js';
import { LabKeys, hopKeys, type ProtectionOptions } from './protection.js';
import { LabServer } from './server/server.js';

/** As much of a running gateway as the lab needs. */
export interface GatewayHandle {
  readonly httpAddress: Endpoint;
  addresses(interfaceName: string): readonly Hop[];
  close(): Promise<void>;
}

export type StartGateway<G extends GatewayHandle = GatewayHandle> = (
  config: Config,
  options: { readonly clock?: Clock; readonly sinks?: readonly Sink[] },
) => Promise<G>;

/** Keys to merge in (a list replaces, `undefined` removes), or a function that changes the document or gives such keys. */
export type Override = Document | ((document: Document, bed: Testbed) => unknown);

export interface TestbedOptions extends ProtectionOptions {
  /** The gateway's public service identity, and the MCPTT IDs that get a CSK. Default: those of the lab's cast. */
  readonly serviceId?: string;
  readonly users?: readonly string[];
  readonly config?: Override;
  readonly policy?: Override;
  /** More files for the configuration's folder, by relative path. */
  readonly files?: Readonly<Record<string, string>>;
  /** The gateway's dialect for each side. Default: that of the side's vendor. */
  readonly dialects?: { readonly client?: string; readonly server?: string };
  readonly vendors?: { readonly client?: Vendor; readonly server?: Vendor };
  readonly transport?: 'udp' | 'tcp';
  /** With `digest`, each client's password is its name and no identity is asserted. */
  readonly authentication?: 'asserted' | 'digest';
  /** The gateway's clock. The simulated endpoints keep real time unless `peersShareClock` is set. */
  readonly clock?: Clock;
  readonly peersShareClock?: boolean;
  readonly sinks?: readonly Sink[];
  /** The longest wait for an expected message. */
  readonly patienceMs?: number;
}

const LOOPBACK = '127.0.0.1';
/** Below every platform's ephemeral ports. The gateway passes over any that another lab holds. */
const MEDIA_PORTS = { lowest: 10_000, ranges: 40, size: 500 };

function isDocument(value: unknown): value is Document {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function merge(base: Document, changes: Document): Document {
  const merged = { ...base };
  for (const [key, value] of Object.entries(changes)) {
    const old = merged[key];
    merged[key] = isDocument(old) && isDocument(value) ? merge(old, value) : value;
  }
  return merged;
}

/** A real gateway between simulated clients and a simulated server, all on loopback, with its files in a temp folder. */
export class Testbed<G extends GatewayHandle = GatewayHandle> {
  readonly events: Log<GatewayEvent>;
  readonly issuer: Issuer;
  readonly keys: LabKeys;
  readonly serviceId: string;
  /** The address that the clients share, as they would share an IMS core. */
  readonly core: Station;
  readonly server: LabServer;
  readonly parties: Party[] = [];
  directory = '';
  readonly #options: TestbedOptions;
  readonly #startGateway: StartGateway<G>;
  readonly #clients = new Map<string, LabClient>();
  /** The gateway's interface that each station talks to. */
  readonly #stations = new Map<Station, string>();
  #gateway: G | undefined;

  constructor(startGateway: StartGateway<G>, options: TestbedOptions = {}) {
    this.#startGateway = startGateway;
    this.#options = options;
    this.events = new Log("the gateway's events", options.patienceMs);
    this.issuer = new Issuer(options.clock);
    this.serviceId = options.serviceId ?? SERVICE_ID;
    const users = options.users ?? USER_NAMES.map((name) => userNamed(name).id);
    this.keys = new LabKeys(options, this.serviceId, users, () => (options.clock ?? systemClock).now());
    this.core = this.#newStation('access');
    this.server = this.#newServer(SERVER_ID, 'boundary');
  }

  get gateway(): G {
    if (!this.#gateway) throw new Error('the gateway is not running');
    return this.#gateway;
  }

  get configFile(): string {
    return join(this.directory, 'gateway.yaml');
  }

  /** Faults of the simulated endpoints themselves. */
  get errors(): unknown[] {
    return [...this.#stations.keys()].flatMap(({ errors }) => errors);
  }

  get violations(): string[] {
    return this.parties.flatMap(({ name, violations }) =>
      violations.map((violation) => `${name}: ${violation}`),
    );
  }

  /** If it fails, everything is closed again. */
  async start(): Promise<this> {
    try {
      this.directory = await mkdtemp(join(tmpdir(), 'mcptt-lab-'));
      await Promise.all([this.core.start(), this.server.station.start()]);
      await this.writePolicy(this.#options.policy);
      const files = {
        'token-keys.json': this.issuer.keySet,
        ...this.#digestFiles(),
        ...this.keys.files(),
        ...this.#options.files,
      };
      for (const [name, text] of Object.entries(files)) await this.writeFile(name, text);
      await this.writeFile(
        'gateway.yaml',
        await this.#render(merge(this.#usualConfig(), this.keys.config()), this.#options.config),
      );
      await this.restart();
      return this;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Stops the gateway if it runs, and starts one from the same files. */
  async restart(): Promise<void> {
    await this.#gateway?.close();
    this.#gateway = undefined;
    const { clock, sinks = [] } = this.#options;
    const config = await loadConfig(this.configFile);
    this.#gateway = await this.#startGateway(config, {
      clock,
      sinks: [(event) => this.events.add(event), ...sinks],
    });
    this.connect();
  }

  /** Points every simulated endpoint at the gateway, or at another one. */
  connect(gateway: Pick<GatewayHandle, 'addresses'> = this.gateway): void {
    for (const [station, name] of this.#stations) {
      const hop = gateway.addresses(name).find(({ transport }) => transport === station.address.transport);
      if (hop) station.gateway = hop;
    }
  }

  /** The client of the metro user with this name. It is made on first use. */
  client(name: string): LabClient {
    const client = this.#clients.get(name) ?? this.addClient(name);
    this.#clients.set(name, client);
    return client;
  }

  /** A new client, though the user may have one already. */
  addClient(name: string, options: Partial<ClientOptions> & { readonly station?: Station } = {}): LabClient {
    const client = new LabClient(options.station ?? this.core, {
      ...userNamed(name),
      serviceId: this.serviceId,
      issuer: this.issuer,
      vendor: this.#options.vendors?.client,
      digest: this.#options.authentication === 'digest' ? { password: name } : undefined,
      ...options,
    });
    this.keys.equip(client);
    this.parties.push(client);
    return client;
  }

  /** Another SIP address for clients. */
  async addStation(interfaceName = 'access'): Promise<Station> {
    const station = await this.#newStation(interfaceName).start();
    if (this.#gateway) this.connect();
    return station;
  }

  /** Another server. Call it from a `config` function, which must name its address. */
  async addServer(id = SERVER_ID, interfaceName = 'boundary'): Promise<LabServer> {
    const server = this.#newServer(id, interfaceName);
    await server.station.start();
    if (this.#gateway) this.connect();
    return server;
  }

  async writeFile(name: string, text: string): Promise<void> {
    const path = join(this.directory, name);
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, text);
  }

  /** Writes the lab's policy with these changes. It does not tell a running gateway. */
  async writePolicy(changes?: Override): Promise<void> {
    await this.writeFile('policy.yaml', await this.#render(labPolicy(), changes));
  }

  /** Safe to repeat. */
  async close(): Promise<void> {
    await this.#gateway?.close();
    for (const party of this.parties) party.close();
    await Promise.all([...this.#stations.keys()].map((station) => station.close()));
    if (this.directory) await rm(this.directory, { recursive: true, force: true });
  }

  #newStation(interfaceName: string): Station {
    const { transport = 'udp', clock, peersShareClock, patienceMs } = this.#options;
    const listen = { transport, host: LOOPBACK, port: 0 };
    const station = new Station({ listen, clock: peersShareClock ? clock : undefined, patienceMs });
    this.#stations.set(station, interfaceName);
    return station;
  }

  #newServer(id: string, interfaceName: string): LabServer {
    const options = { id, serviceId: this.serviceId, vendor: this.#options.vendors?.server };
    const server = new LabServer(this.#newStation(interfaceName), options);
    server.keys = this.keys.spk && hopKeys(this.keys.spk, id, this.serviceId);
    this.parties.push(server);
    return server;
  }

  async #render(usual: Document, override: Override = {}): Promise<string> {
    const changes = typeof override === 'function' ? await override(usual, this) : override;
    return stringify(isDocument(changes) ? merge(usual, changes) : usual, { aliasDuplicateObjects: false });
  }

  #digestFiles(): Record<string, string> {
    if (this.#options.authentication !== 'digest') return {};
    const users = Object.fromEntries(USER_NAMES.map((name) => [userNamed(name).sipId, { password: name }]));
    return { 'credentials.yaml': stringify({ version: 1, users }) };
  }

  #usualConfig(): Document {
    const { transport = 'udp', authentication = 'asserted', dialects, vendors } = this.#options;
    const firstPort = MEDIA_PORTS.lowest + MEDIA_PORTS.size * randomInt(MEDIA_PORTS.ranges);
    const listen = (): Document => ({ listen: [`${transport}://${LOOPBACK}:0`] });
    const isDigest = authentication === 'digest';
    return {
      version: 1,
      identity: this.serviceId,
      interfaces: { access: listen(), boundary: listen() },
      media: { address: LOOPBACK, ports: `${firstPort}-${firstPort + MEDIA_PORTS.size - 1}` },
      http: { listen: `${LOOPBACK}:0`, history: { days: 0 } },
      peers: {
        'metro-ims': {
          role: 'access',
          interface: 'access',
          sources: [LOOPBACK],
          address: isDigest ? undefined : formatHop(this.core.address),
          serves: ['sip:*@metro.example.org'],
          authentication,
          probe: '0s',
          dialect: dialects?.client ?? vendors?.client?.name,
        },
        county: {
          role: 'controlling',
          interface: 'boundary',
          sources: [LOOPBACK],
          address: formatHop(this.server.station.address),
          identity: SERVER_ID,
          serves: ['sip:*@county.example.org'],
          'private-calls': true,
          probe: '0s',
          dialect: dialects?.server ?? vendors?.server?.name,
        },
      },
      policy: 'policy.yaml',
      authorisation: {
        keys: 'token-keys.json',
        digest: isDigest ? { credentials: 'credentials.yaml' } : undefined,
      },
      // The simulated endpoints share the gateway's thread, so its lag says nothing of the gateway's load.
      limits: { 'event-loop-lag': '0s' },
      log: { level: 'silent' },
    };
  }
}
