/** Every CSK and SPK that the gateway holds, by owner and by id. */
import type { XmlKey } from '../protection/hop.js';
import { deriveFloorKey, deriveXmlKey, type MasterKey, type SrtcpKey } from './derive.js';

export type KeySource = 'configuration' | 'file' | 'api' | 'upload';

/** One of the two. */
export interface KeyOwner {
  readonly peer?: string;
  readonly user?: string;
}

export interface KeyDetails extends KeyOwner {
  readonly source: KeySource;
  readonly send: boolean;
  /** The client that uploaded it. */
  readonly clientId?: string;
}

/** The key's bytes are private fields, so that no log or serialiser can show them. */
export class HeldKey {
  readonly id: number;
  readonly #master: MasterKey;
  #xml: Map<string, XmlKey> | undefined;
  #floor: SrtcpKey | undefined;

  constructor(
    master: MasterKey,
    readonly details: KeyDetails,
  ) {
    this.id = master.id;
    this.#master = master;
  }

  get floor(): SrtcpKey {
    return (this.#floor ??= deriveFloorKey(this.#master));
  }

  xml(identity: string): XmlKey {
    this.#xml ??= new Map();
    const key = this.#xml.get(identity) ?? {
      ...deriveXmlKey(this.#master, identity),
      user: this.details.user,
    };
    this.#xml.set(identity, key);
    return key;
  }

  /** The same id, bytes and owner. */
  isSameAs(other: HeldKey): boolean {
    return (
      this.id === other.id &&
      ownerName(this.details) === ownerName(other.details) &&
      this.#master.key.equals(other.#master.key) &&
      this.#master.rand?.toString('hex') === other.#master.rand?.toString('hex')
    );
  }
}

export function ownerName({ peer, user }: KeyOwner): string {
  return user ?? `peer ${peer ?? ''}`;
}

const NONE: readonly HeldKey[] = [];

function append<K>(index: Map<K, readonly HeldKey[]>, name: K, key: HeldKey): void {
  index.set(name, [...(index.get(name) ?? NONE), key]);
}

function takeOut<K>(index: Map<K, readonly HeldKey[]>, name: K, key: HeldKey): void {
  const rest = (index.get(name) ?? NONE).filter((other) => other !== key);
  if (rest.length === 0) index.delete(name);
  else index.set(name, rest);
}

/** Lists are oldest first. Clients choose the ids of the keys that they upload, so two users may have the same one. */
export class KeyTable {
  readonly #byOwner = new Map<string, readonly HeldKey[]>();
  readonly #byId = new Map<number, readonly HeldKey[]>();

  all(): HeldKey[] {
    return [...this.#byOwner.values()].flat();
  }

  of(owner: KeyOwner): readonly HeldKey[] {
    return this.#byOwner.get(ownerName(owner)) ?? NONE;
  }

  withId(id: number): readonly HeldKey[] {
    return this.#byId.get(id) ?? NONE;
  }

  add(key: HeldKey): void {
    append(this.#byOwner, ownerName(key.details), key);
    append(this.#byId, key.id, key);
  }

  delete(key: HeldKey): void {
    takeOut(this.#byOwner, ownerName(key.details), key);
    takeOut(this.#byId, key.id, key);
  }
}
