/** A KMS and a client's side of a CSK upload, for the lab. It is slow, and keeps its secrets in memory. */
import { randomBytes } from 'node:crypto';
import { randomUint32 } from '../../runtime/random.js';
import { deriveUid, periodNumberAt, type MasterKey } from '../keys/derive.js';
import { eccsiPublicKey, issueSigningKeys, randomEccsiSecret, sign, SIGNATURE_BYTES } from './eccsi.js';
import { identifierOf, type KmsCertificate, type KmsFile } from './kms-file.js';
import { NTP_EPOCH_OFFSET, ROLE, writeUnsignedMikey } from './message.js';
import { encapsulate, issueReceiverKey, randomSakkeSecret, sakkePublicKey } from './sakke.js';

const THIRTY_DAYS = 30 * 24 * 3600;

export interface UploadRequest {
  /** The client's MCPTT ID. */
  readonly user: string;
  /** The identity that the gateway's key sets were issued to. */
  readonly server: string;
  /** Milliseconds since the Unix epoch. */
  readonly now: number;
  /** Name both only by their UIDs (TS 33.180 E.7). */
  readonly hideIdentities?: boolean;
}

const ntpSeconds = (now: number): number => Math.floor(now / 1000) + NTP_EPOCH_OFFSET;

export class TrialKms {
  readonly #signingSecret = randomEccsiSecret();
  readonly #masterSecret = randomSakkeSecret();
  readonly #certificate: KmsCertificate;

  constructor(uidForm: KmsCertificate['uid-form'] = 'raw') {
    this.#certificate = {
      version: 1,
      uri: 'kms.example.org',
      period: THIRTY_DAYS,
      offset: 0,
      'public-encryption-key': sakkePublicKey(this.#masterSecret).toString('hex'),
      'public-authentication-key': eccsiPublicKey(this.#signingSecret).toString('hex'),
      'uid-form': uidForm,
    };
  }

  /** What a gateway's `keys.kms` file holds, for this period and the next. As JSON it is valid YAML. */
  fileFor(server: string, now: number): KmsFile {
    const current = periodNumberAt(this.#certificate, ntpSeconds(now));
    const sets = [current, current + 1].map((number) => {
      const key = issueReceiverKey(this.#masterSecret, identifierOf(server, this.#certificate, number));
      return { uri: server, 'period-number': number, 'decrypt-key': key.toString('hex') };
    });
    return { ...this.#certificate, 'key-sets': sets };
  }

  /** A new CSK, and the `application/mikey` body that uploads it. */
  upload({ user, server, now, hideIdentities }: UploadRequest): {
    csk: Required<MasterKey>;
    message: Buffer;
  } {
    const kms = this.#certificate;
    const csk = { id: 0x20000000 + (randomUint32() >>> 4), key: randomBytes(16), rand: randomBytes(16) };
    const number = periodNumberAt(kms, ntpSeconds(now));
    const named = (uri: string, role: number, hiddenRole: number): [number, Buffer] =>
      hideIdentities === true ? [hiddenRole, deriveUid(uri, kms, number)] : [role, Buffer.from(uri)];
    const identities = new Map([
      named(user, ROLE.initiator, ROLE.initiatorUid),
      named(server, ROLE.responder, ROLE.responderUid),
      [ROLE.initiatorKms, Buffer.from(kms.uri)],
      [ROLE.responderKms, Buffer.from(kms.uri)],
    ]);
    const encryptionKey = Buffer.from(kms['public-encryption-key'], 'hex');
    const encapsulated = encapsulate(csk.key, encryptionKey, identifierOf(server, kms, number));
    const fields = { keyId: csk.id, time: ntpSeconds(now) >>> 0, rand: csk.rand, identities, encapsulated };
    const signed = writeUnsignedMikey(fields, SIGNATURE_BYTES);
    const id = identifierOf(user, kms, number);
    const authenticationKey = Buffer.from(kms['public-authentication-key'], 'hex');
    const signature = sign(signed, authenticationKey, id, issueSigningKeys(this.#signingSecret, id));
    return { csk, message: Buffer.concat([signed, signature]) };
  }
}
