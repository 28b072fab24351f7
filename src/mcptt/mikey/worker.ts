/** The thread that does MIKEY-SAKKE's arithmetic, which would hold up calls. */
import { parentPort } from 'node:worker_threads';
import { isEccsiPoint, verify } from './eccsi.js';
import { SakkeReceiver } from './sakke.js';

/** All in hex. */
export interface ReceiverKeys {
  readonly encryptionKey: string;
  readonly authenticationKey: string;
  readonly id: string;
  readonly decryptKey: string;
}

/** Without `upload`, the keys are only validated. */
export interface Job {
  readonly receiver: ReceiverKeys;
  readonly upload?: {
    readonly signer: string;
    readonly signed: string;
    readonly signature: string;
    readonly encapsulated: string;
  };
}

export type Outcome =
  | { readonly kind: 'opened'; readonly secret: string }
  | { readonly kind: 'valid' | 'bad-keys' | 'bad-signature' | 'bad-encapsulation' };

/** A gateway has a key set or two for each period, so this many means that most are long gone. */
const MOST_RECEIVERS = 64;
const receivers = new Map<string, SakkeReceiver | undefined>();

const bytes = (hex: string): Buffer => Buffer.from(hex, 'hex');

function receiverFor({ encryptionKey, id, decryptKey }: ReceiverKeys): SakkeReceiver | undefined {
  const name = `${encryptionKey} ${id} ${decryptKey}`;
  if (!receivers.has(name)) {
    if (receivers.size >= MOST_RECEIVERS) receivers.clear();
    receivers.set(name, SakkeReceiver.validated(bytes(encryptionKey), bytes(id), bytes(decryptKey)));
  }
  return receivers.get(name);
}

function run({ receiver: keys, upload }: Job): Outcome {
  const receiver = receiverFor(keys);
  const kmsKey = bytes(keys.authenticationKey);
  if (receiver === undefined || !isEccsiPoint(kmsKey)) return { kind: 'bad-keys' };
  if (upload === undefined) return { kind: 'valid' };
  // The signature comes first: it is far cheaper, and only a KMS's own users get past it.
  if (!verify(bytes(upload.signed), bytes(upload.signature), kmsKey, bytes(upload.signer))) {
    return { kind: 'bad-signature' };
  }
  const secret = receiver.decapsulate(bytes(upload.encapsulated));
  return secret === undefined
    ? { kind: 'bad-encapsulation' }
    : { kind: 'opened', secret: secret.toString('hex') };
}

parentPort?.on('message', (job: Job) => parentPort?.postMessage(run(job)));
