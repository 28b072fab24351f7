/** Which keys protect each hop: a server's SPKs, or a user's CSKs (TS 24.379 6.6.2.2). */
import { randomBytes } from 'node:crypto';
import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { check, formatPath } from '../../config/schema-issues.js';
import type { Config } from '../../config/schema.js';
import type { LimitsConfig } from '../../config/sections/limits.js';
import type { PeerConfig } from '../../config/sections/peers.js';
import { keySchema, type KeyInput } from '../../config/sections/protection.js';
import type { Clock } from '../../runtime/clock.js';
import { UsageError } from '../../runtime/errors.js';
import type { SipHeaders } from '../../sip/headers.js';
import { readParts } from '../../sip/multipart.js';
import { uriPattern } from '../../sip/uri.js';
import { MEDIA_TYPES } from '../media-types.js';
import { Uploads, type UploadContext } from '../mikey/uploads.js';
import {
  formatKeyId,
  ProtectionFailure,
  type InboundProtection,
  type OutboundProtection,
  type XmlKey,
} from '../protection/hop.js';
import { deriveFloorKey, type MasterKey, type SrtcpKey } from './derive.js';
import { HeldKey, KeyTable, ownerName, type KeyDetails, type KeyOwner } from './key-table.js';
import { configuredKeys, keysInFile, provision } from './provisioning.js';

export { UploadsUnavailable } from '../mikey/worker-queue.js';
export type { KeyOwner } from './key-table.js';

export interface Party {
  readonly peer: string;
  /** A client's MCPTT ID, once it is known. */
  readonly user?: string;
  /** These two pick among a user's CSKs: the key that this client last used, else the one that it uploaded. */
  readonly keyId?: number;
  readonly clientId?: string;
}

/** All that may be shown of a key. */
export interface KeySummary extends KeyDetails {
  readonly id: string;
  readonly kind: 'spk' | 'csk';
}

export interface CskUpload {
  /** Who signed it. The access token must be this user's. */
  readonly user: string;
  readonly keyId: number;
  readonly key: Buffer;
  readonly rand: Buffer;
  /** For reading the message that carried it. */
  readonly keys: InboundProtection;
}

function summarise({ id, details }: HeldKey): KeySummary {
  return { id: formatKeyId(id), kind: details.peer === undefined ? 'csk' : 'spk', ...details };
}

export class Keyring {
  readonly #config: Config;
  readonly #table = new KeyTable();
  readonly #uploads: Uploads;
  readonly #listeners = new Set<(owner: KeyOwner) => void>();
  /** A peer that a reload removes stays here, since its calls still have to be ended. */
  readonly #peers = new Map<string, PeerConfig>();
  readonly #served = new Map<string, ((user: string) => boolean)[]>();
  /** Nobody else has this key. It stands in where protection is required and the party has none. */
  readonly #noKey = deriveFloorKey({ id: 0, key: randomBytes(16) });
  #provisioned: Config['keys']['provisioned'] = [];
  #reloading: Promise<unknown> = Promise.resolve();

  private constructor(config: Config, clock: Clock) {
    this.#config = config;
    const { 'upload-window': windowMs, 'upload-queue': queueLength } = config.keys;
    this.#uploads = new Uploads({ clock, windowMs, queueLength });
    this.prepareReload(config)();
  }

  /** Throws `UsageError`. */
  static async open(config: Config, { clock }: { readonly clock: Clock }): Promise<Keyring> {
    const keyring = new Keyring(config, clock);
    try {
      await keyring.reload();
    } catch (error) {
      await keyring.close();
      throw error;
    }
    return keyring;
  }

  close(): Promise<void> {
    this.#listeners.clear();
    return this.#uploads.close();
  }

  /** Until a client's `user` is known, any of its peer's users' keys opens a body, and `protectedBy` says whose. */
  inbound(party: Party): InboundProtection {
    const peer = this.#peer(party);
    return this.#inbound(peer, (id) => {
      const key =
        peer.role === 'access' && party.user === undefined
          ? this.#table.withId(id).find(({ details }) => this.#serves(party.peer, details.user))
          : this.#owned(party, peer).findLast((held) => held.id === id);
      if (peer.role === 'access') return key?.xml(key.details.user ?? '');
      return key?.xml(peer.protection['key-identity'] ?? peer.identity);
    });
  }

  /** `undefined` where XML is sent in clear. */
  outbound(party: Party): OutboundProtection | undefined {
    const peer = this.#peer(party);
    const { required, confidentiality, integrity } = peer.protection;
    const key = confidentiality || integrity ? this.#sending(party, peer) : undefined;
    if (key === undefined && !required) return undefined;
    const identity = key?.details.user ?? peer.protection['key-identity'] ?? this.#config.identity;
    const tupleIds = peer.protection['tuple-ids'] === 'encrypted';
    return { key: key?.xml(identity), confidentiality, integrity, tupleIds };
  }

  /** The first sends, and any receives. With none, floor control is in clear. */
  floorKeys(party: Party): SrtcpKey[] {
    const peer = this.#peer(party);
    if (!peer.protection.floor) return [];
    const sending = this.#sending(party, peer);
    if (sending === undefined) return peer.protection.required ? [this.#noKey] : [];
    const others = this.#owned(party, peer).filter(({ id }) => id !== sending.id);
    return [sending, ...others].map((key) => key.floor);
  }

  /** Gives the function that removes `listener`. */
  onChange(listener: (owner: KeyOwner) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  list(): KeySummary[] {
    return this.#table.all().map(summarise);
  }

  /** The key lasts until the gateway stops. Adding a key again changes its `send`. Throws `UsageError`. */
  add(input: KeyInput): KeySummary {
    const blame = (field: string, message: string): UsageError => new UsageError(`${field}: ${message}`);
    const checked = check(keySchema, input);
    if (checked.issues) {
      const [issue] = checked.issues;
      throw blame(formatPath(issue?.path ?? []) || 'the key', issue?.message ?? 'is not valid');
    }
    const key = provision(checked.value, 'api', this.#config, blame);
    const earlier = this.#table.withId(key.id);
    if (!earlier.every((held) => held.isSameAs(key))) throw blame('id', 'another key has this id');
    this.#replace(earlier, [key]);
    return summarise(key);
  }

  /** Whether there was a key with this id. One from a file comes back when the file is next read. */
  remove(id: string): boolean {
    const found = /^[\da-f]{8}$/i.test(id) ? this.#table.withId(parseInt(id, 16)) : [];
    this.#replace(found, []);
    return found.length > 0;
  }

  /** Checks the peers' and keys' sections, and gives the step that takes them in. Throws `UsageError`. */
  prepareReload(config: Config): () => void {
    const fresh = configuredKeys(config);
    return () => {
      for (const [name, peer] of Object.entries(config.peers)) {
        this.#peers.set(name, peer);
        this.#served.set(name, peer.serves.map(uriPattern));
      }
      if (isDeepStrictEqual(config.keys.provisioned, this.#provisioned)) return;
      this.#provisioned = config.keys.provisioned;
      // The other keys are put back last, since the last key that may send is the one that does.
      const ids = new Set(fresh.map(({ id }) => id));
      const held = this.#table.all().filter(({ details }) => details.source !== 'upload');
      const kept = held.filter(({ id, details }) => details.source !== 'configuration' && !ids.has(id));
      this.#replace(held, [...fresh, ...kept]);
    };
  }

  /** Reads the key file and the KMS file again. If either has a fault, it throws `UsageError` and nothing changes. */
  reload(): Promise<void> {
    const done = this.#reloading.then(async () => {
      const { keys, directory } = this.#config;
      const fresh = await keysInFile(this.#config);
      if (keys.kms !== undefined) await this.#uploads.load(resolve(directory, keys.kms));
      const ids = new Set(fresh.map(({ id }) => id));
      const isReplaced = ({ id, details: { source } }: HeldKey): boolean =>
        source === 'file' || (source === 'api' && ids.has(id));
      // Keys from the API are put back last, so that reading the file does not undo a rotation made there.
      const kept = this.#table.all().filter((key) => key.details.source === 'api' && !isReplaced(key));
      this.#replace([...this.#table.all().filter(isReplaced), ...kept], [...fresh, ...kept]);
    });
    this.#reloading = done.catch(() => undefined);
    return done;
  }

  /**
   * Opens a message's `application/mikey` part, if it has one and the gateway has KMS keys. The key is not held until
   * `setClientKey`. Throws `MalformedInput`, `ProtectionFailure` or `UploadsUnavailable`.
   */
  async openUpload(
    headers: SipHeaders,
    body: Buffer,
    options: UploadContext & { readonly peer: string; readonly limits: LimitsConfig },
  ): Promise<CskUpload | undefined> {
    if (this.#config.keys.kms === undefined) return undefined;
    const part = readParts(headers, body, options.limits).find(({ type }) => type === MEDIA_TYPES.mikey);
    if (part === undefined) return undefined;
    const { user, id, key, rand } = await this.#uploads.open(part.body, options);
    if (!this.#serves(options.peer, user)) {
      throw new ProtectionFailure(140, 'the key upload is from a user whom this peer does not serve');
    }
    const uploaded = new HeldKey({ id, key, rand }, { user, source: 'upload', send: true });
    const held = this.inbound({ peer: options.peer, user });
    const keys = this.#inbound(this.#peer(options), (wanted) =>
      wanted === id ? uploaded.xml(user) : held.find(wanted),
    );
    return { user, keyId: id, key, rand, keys };
  }

  /** Holds the CSK that a client uploaded. Its previous one still receives, so that a call outlives the change. */
  setClientKey(user: string, clientId: string, master: MasterKey): void {
    const key = new HeldKey(master, { user, clientId, source: 'upload', send: true });
    const earlier = this.#uploadedBy(user, clientId);
    const latest = earlier.at(-1);
    if (latest?.isSameAs(key) === true) return;
    this.#replace(
      earlier.filter((held) => held !== latest || held.id === key.id),
      [key],
    );
  }

  forgetClient(user: string, clientId: string): void {
    this.#replace(this.#uploadedBy(user, clientId), []);
  }

  #peer({ peer }: Party): PeerConfig {
    const found = this.#peers.get(peer);
    if (found === undefined) throw new TypeError(`there is no peer ${peer}`);
    return found;
  }

  #serves(peer: string, user: string | undefined): boolean {
    return user !== undefined && this.#served.get(peer)?.some((matches) => matches(user)) === true;
  }

  #inbound({ protection }: PeerConfig, find: (id: number) => XmlKey | undefined): InboundProtection {
    return {
      find,
      requireSignatures: protection.required && protection.integrity,
      requireEncryption: protection.required && protection.confidentiality,
      tupleIds: protection['tuple-ids'] === 'encrypted',
    };
  }

  #owned({ peer: name, user }: Party, peer: PeerConfig): readonly HeldKey[] {
    if (peer.role !== 'access') return this.#table.of({ peer: name });
    return user === undefined ? [] : this.#table.of({ user });
  }

  #uploadedBy(user: string, clientId: string): HeldKey[] {
    return this.#table.of({ user }).filter(({ details }) => details.clientId === clientId);
  }

  #sending(party: Party, peer: PeerConfig): HeldKey | undefined {
    const keys = this.#owned(party, peer);
    const used = peer.role === 'access' ? keys.findLast(({ id }) => id === party.keyId) : undefined;
    if (used !== undefined && used.details.clientId === undefined) return used;
    // One client cannot read what is sent under the key that another uploaded.
    const clientId = used?.details.clientId ?? party.clientId;
    if (clientId === undefined) return keys.findLast(({ details }) => details.send);
    return (
      keys.findLast(({ details }) => details.clientId === clientId) ??
      keys.findLast(({ details }) => details.send && details.clientId === undefined)
    );
  }

  /** Listeners hear only of the finished change, so no leg is ever between keys. */
  #replace(removed: readonly HeldKey[], added: readonly HeldKey[]): void {
    for (const key of removed) this.#table.delete(key);
    for (const key of added) this.#table.add(key);
    const owners = new Map([...removed, ...added].map(({ details }) => [ownerName(details), details]));
    for (const { peer, user } of owners.values())
      for (const listener of this.#listeners) listener({ peer, user });
  }
}
