/** XML protection is hop by hop (TS 24.379 6.6.1): these say how one party's bodies are opened and sealed. */

/** What TS 33.180 F.1.4 derives from a CSK or SPK. */
export interface XmlKey {
  /** The CSK-ID or SPK-ID. */
  readonly id: number;
  /** A CSK's owner. */
  readonly user?: string;
  readonly encryption: Buffer;
  readonly signing: Buffer;
}

export interface InboundProtection {
  /** Finds only keys that this sender may use. */
  find(keyId: number): XmlKey | undefined;
  readonly requireSignatures: boolean;
  readonly requireEncryption: boolean;
  /** Whether a presence tuple's id counts as an identity. */
  readonly tupleIds: boolean;
}

export interface OutboundProtection {
  /** Absent when the party requires protection and has no key. No XML can then be sent. */
  readonly key?: XmlKey;
  readonly confidentiality: boolean;
  readonly integrity: boolean;
  readonly tupleIds: boolean;
}

export interface ProtectedBy {
  readonly keyId: number;
  readonly user?: string;
}

/** Answered with 403 and the warning: 139 for integrity, 140 for confidentiality. */
export class ProtectionFailure extends Error {
  override readonly name = 'ProtectionFailure';

  constructor(
    readonly warning: 139 | 140,
    message: string,
  ) {
    super(message);
  }
}

export function formatKeyId(id: number): string {
  return id.toString(16).padStart(8, '0');
}

/** A key's name on the wire: base64 of the four bytes of its id. */
export function keyName(key: XmlKey): string {
  return Buffer.from(formatKeyId(key.id), 'hex').toString('base64');
}

/** The keys that one message is opened with. They must all have one owner. */
export class KeysInUse {
  #first: XmlKey | undefined;

  constructor(readonly protection: InboundProtection | undefined) {}

  get protectedBy(): ProtectedBy | undefined {
    return this.#first && { keyId: this.#first.id, user: this.#first.user };
  }

  take(name: string | undefined, warning: 139 | 140): XmlKey {
    const bytes = Buffer.from(name ?? '', 'base64');
    if (bytes.length !== 4) throw new ProtectionFailure(warning, 'a key name must be base64 of four bytes');
    const id = bytes.readUInt32BE();
    const key = this.protection?.find(id);
    if (key === undefined || (this.#first !== undefined && this.#first.user !== key.user)) {
      throw new ProtectionFailure(warning, `the sender has no key with the id ${formatKeyId(id)}`);
    }
    this.#first ??= key;
    return key;
  }
}
