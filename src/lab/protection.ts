/** The keys of a lab whose signalling and floor control are protected (TS 24.379 6.6, TS 33.180 9). */
import { randomBytes } from 'node:crypto';
import { deriveFloorKey, deriveXmlKey, type MasterKey } from '../mcptt/keys/derive.js';
import { TrialKms } from '../mcptt/mikey/trial-kms.js';
import { formatKeyId } from '../mcptt/protection/hop.js';
import { randomUint32 } from '../runtime/random.js';
import type { Document } from './cast.js';
import type { LabClient } from './client/client.js';
import type { HopKeys } from './peer/party.js';

export interface ProtectionOptions {
  /** The sides on which protection is required. */
  readonly protect?: 'client' | 'server' | 'both';
  /** With `upload`, a client sends its CSK by MIKEY-SAKKE when it authorises. Default: `provisioned`. */
  readonly csk?: 'provisioned' | 'upload';
  /** Default: a random one. */
  readonly spk?: MasterKey;
}

const PURPOSE = { csk: 2, spk: 3 } as const;

function randomKey(purpose: number): MasterKey {
  return { id: purpose * 2 ** 28 + (randomUint32() >>> 4), key: randomBytes(16), rand: randomBytes(16) };
}

function provisioned({ id, key, rand }: MasterKey, owner: Document): Document {
  return { id: formatKeyId(id), key: key.toString('hex'), rand: rand?.toString('hex'), ...owner };
}

/** XML keys are derived with an identity: the client's, or between servers the sender's. */
export function hopKeys(master: MasterKey, sendAs: string, receiveFrom = sendAs): HopKeys {
  const incoming = deriveXmlKey(master, receiveFrom);
  const find = (id: number): typeof incoming | undefined => (id === master.id ? incoming : undefined);
  return {
    inbound: { find, requireSignatures: true, requireEncryption: true, tupleIds: true },
    outbound: { key: deriveXmlKey(master, sendAs), confidentiality: true, integrity: true, tupleIds: true },
    floor: [deriveFloorKey(master)],
  };
}

/** Makes a key for each protected hop, and tells both the gateway and the simulated endpoints. */
export class LabKeys {
  /** Present if the server's side is protected. */
  readonly spk: MasterKey | undefined;
  readonly #serviceId: string;
  readonly #protectsClients: boolean;
  readonly #csks = new Map<string, MasterKey>();
  readonly #kms: TrialKms | undefined;
  readonly #now: () => number;

  /** `users` are the MCPTT IDs to provision a CSK for. */
  constructor(
    { protect, csk, spk }: ProtectionOptions,
    serviceId: string,
    users: readonly string[],
    now: () => number,
  ) {
    this.#serviceId = serviceId;
    this.#now = now;
    this.#protectsClients = protect === 'client' || protect === 'both';
    if (protect === 'server' || protect === 'both') this.spk = spk ?? randomKey(PURPOSE.spk);
    if (this.#protectsClients && csk === 'upload') this.#kms = new TrialKms();
    else if (this.#protectsClients) for (const user of users) this.#csks.set(user, randomKey(PURPOSE.csk));
  }

  /** What the gateway's configuration needs. */
  config(): Document {
    const keys = [...this.#csks].map(([user, key]) => provisioned(key, { user }));
    if (this.spk) keys.push(provisioned(this.spk, { peer: 'county' }));
    const peer = (required: boolean): Document => (required ? { protection: { required } } : {});
    return {
      keys: { provisioned: keys, kms: this.#kms && 'kms.yaml' },
      peers: { 'metro-ims': peer(this.#protectsClients), county: peer(this.spk !== undefined) },
    };
  }

  files(): Record<string, string> {
    return this.#kms ? { 'kms.yaml': JSON.stringify(this.#kms.fileFor(this.#serviceId, this.#now())) } : {};
  }

  equip(client: LabClient): void {
    const upload = this.#kms?.upload({ user: client.id, server: this.#serviceId, now: this.#now() });
    const csk = upload?.csk ?? this.#csks.get(client.id);
    client.keyUpload = upload?.message;
    client.keys = csk && hopKeys(csk, client.id);
  }
}
