/** The receiving side of a CSK upload (TS 33.180 5.4, 9.2.1.3). */
import { FileFaults } from '../../config/faults.js';
import { readYamlFile } from '../../config/yaml-file.js';
import type { Clock } from '../../runtime/clock.js';
import { deriveUid, periodNumberAt, type MasterKey } from '../keys/derive.js';
import { ProtectionFailure } from '../protection/hop.js';
import { readIdentity } from '../values.js';
import { sha256 } from './integers.js';
import { identifierOf, kmsFileSchema, type KmsFile } from './kms-file.js';
import { NTP_EPOCH_OFFSET, parseMikey, ROLE, type MikeyMessage } from './message.js';
import { UploadsUnavailable, WorkerQueue } from './worker-queue.js';
import type { ReceiverKeys } from './worker.js';

const CSK_PURPOSE = 2;

export interface UploadsOptions {
  readonly clock: Clock;
  readonly windowMs: number;
  readonly queueLength: number;
}

export interface UploadContext {
  /** Who sent the SIP request. The same sender may repeat an upload, as it does in REGISTER and then PUBLISH. */
  readonly sender?: string;
  /** MCPTT IDs that the signer may have, for an upload that names it only by its hashed UID. */
  readonly candidates?: Iterable<string>;
}

export interface OpenedUpload extends Required<MasterKey> {
  /** Canonical. */
  readonly user: string;
}

const refuse = (cause: string): ProtectionFailure => new ProtectionFailure(140, `the key upload ${cause}`);

function receiverKeys(kms: KmsFile, set: KmsFile['key-sets'][number]): ReceiverKeys {
  return {
    encryptionKey: kms['public-encryption-key'],
    authenticationKey: kms['public-authentication-key'],
    id: identifierOf(set.uri, kms, set['period-number']).toString('hex'),
    decryptKey: set['decrypt-key'],
  };
}

/** Whether an IDR payload holds `uri` or its UID. Senders differ on which role a UID takes, and on its form. */
function names(given: Buffer, uri: string, kms: KmsFile, periodNumber: number): boolean {
  const uid = deriveUid(uri, kms, periodNumber);
  return given.equals(uid) || [uri, uid.toString('base64')].includes(given.toString());
}

function signerOf(message: MikeyMessage, kms: KmsFile, periodNumber: number, context: UploadContext): string {
  const given = message.identities.get(ROLE.initiator) ?? message.identities.get(ROLE.initiatorUid);
  if (given === undefined) throw refuse('does not name its sender');
  if (/^(sips?|tel):/i.test(given.toString())) return given.toString();
  for (const candidate of context.candidates ?? []) {
    if (names(given, candidate, kms, periodNumber)) return candidate;
  }
  throw refuse('hides its sender behind a UID that is not that of any user whom the request could be from');
}

/** The part is binary, but some clients send the base64 that SDP would carry. */
function messageIn(part: Buffer): MikeyMessage {
  return parseMikey(part[0] === 1 ? part : Buffer.from(part.toString().replace(/^mikey /i, ''), 'base64'));
}

export class Uploads {
  readonly #options: UploadsOptions;
  readonly #queue = new WorkerQueue();
  /** Uploads that were opened and are not yet stale, by digest, oldest first. */
  readonly #seen = new Map<string, { readonly until: number; readonly sender?: string }>();
  #kms: KmsFile | undefined;

  constructor(options: UploadsOptions) {
    this.#options = options;
  }

  /** Throws `FileFaults`, and then keeps the keys that it had. */
  async load(path: string): Promise<void> {
    const file = await readYamlFile(path, kmsFileSchema, { environment: process.env });
    const kms = file.value;
    const current = periodNumberAt(kms, this.#ntpNow());
    for (const [index, set] of kms['key-sets'].entries()) {
      // Validating takes a pairing. A set for another period is validated when it is first used.
      if (set['period-number'] !== current) continue;
      const { kind } = await this.#queue.run({ receiver: receiverKeys(kms, set) });
      if (kind === 'valid') continue;
      const message = 'expected the key that this KMS issued for this uri and period-number';
      throw new FileFaults([file.fault(['key-sets', index, 'decrypt-key'], message)]);
    }
    this.#kms = kms;
  }

  /** Throws `MalformedInput`, `ProtectionFailure` or `UploadsUnavailable`. */
  async open(part: Buffer, context: UploadContext): Promise<OpenedUpload> {
    const kms = this.#kms;
    if (kms === undefined) throw new UploadsUnavailable('no KMS keys are loaded');
    const message = messageIn(part);
    if (message.keyId >>> 28 !== CSK_PURPOSE) throw refuse('carries a key that is not a CSK');
    const periodNumber = periodNumberAt(kms, this.#timeOf(message));
    const signer = signerOf(message, kms, periodNumber, context);
    const user = readIdentity("the key upload's sender", signer);
    const responder = message.identities.get(ROLE.responder) ?? message.identities.get(ROLE.responderUid);
    const set = kms['key-sets'].find(
      (own) =>
        own['period-number'] === periodNumber && (!responder || names(responder, own.uri, kms, periodNumber)),
    );
    if (set === undefined) throw refuse(`is for an identity that has no key set for period ${periodNumber}`);

    // ECCSI signatures are malleable, so a replay is known by what was signed.
    const digest = sha256(message.signed).toString('base64');
    this.#refuseReplay(digest, context);
    const { queueLength, clock, windowMs } = this.#options;
    if (this.#queue.length >= queueLength) {
      throw new UploadsUnavailable(`past the limit keys.upload-queue (${queueLength})`);
    }
    const upload = {
      signer: identifierOf(signer, kms, periodNumber).toString('hex'),
      signed: message.signed.toString('hex'),
      signature: message.signature.toString('hex'),
      encapsulated: message.encapsulated.toString('hex'),
    };
    const outcome = await this.#queue.run({ receiver: receiverKeys(kms, set), upload });
    if (outcome.kind === 'bad-signature')
      throw new ProtectionFailure(139, "the key upload's signature does not verify");
    if (outcome.kind === 'bad-keys')
      throw refuse(`needs the key set for period ${periodNumber}, which is not valid`);
    if (outcome.kind !== 'opened') throw refuse("is not encrypted to the gateway's identity");
    this.#refuseReplay(digest, context);
    if (!this.#seen.has(digest))
      this.#seen.set(digest, { until: clock.now() + 2 * windowMs, sender: context.sender });
    return {
      user,
      id: message.keyId,
      key: Buffer.from(outcome.secret, 'hex'),
      rand: Buffer.from(message.rand),
    };
  }

  close(): Promise<void> {
    return this.#queue.close();
  }

  #ntpNow(): number {
    return Math.floor(this.#options.clock.now() / 1000) + NTP_EPOCH_OFFSET;
  }

  /** The timestamp wraps in 2036, so it is read as a distance from now. */
  #timeOf(message: MikeyMessage): number {
    const now = this.#ntpNow();
    const ahead = (message.time - now) | 0;
    if (Math.abs(ahead) * 1000 <= this.#options.windowMs) return now + ahead;
    throw refuse(`is dated ${Math.abs(ahead)} s ${ahead > 0 ? 'after' : 'before'} the gateway's clock`);
  }

  #refuseReplay(digest: string, { sender }: UploadContext): void {
    const now = this.#options.clock.now();
    for (const [old, { until }] of this.#seen) {
      if (until >= now) break;
      this.#seen.delete(old);
    }
    const earlier = this.#seen.get(digest);
    if (earlier && (sender === undefined || sender !== earlier.sender)) throw refuse('is a replay');
  }
}
