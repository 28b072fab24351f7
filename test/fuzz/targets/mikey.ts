/** A CSK upload. One in a thousand of those that parse goes on to the arithmetic, which is slow. */
import assert from 'node:assert/strict';
import { eccsiPublicKey, SIGNATURE_BYTES, verify } from '../../../src/mcptt/mikey/eccsi.js';
import { parseMikey, ROLE, writeUnsignedMikey } from '../../../src/mcptt/mikey/message.js';
import {
  encapsulate,
  issueReceiverKey,
  sakkePublicKey,
  SakkeReceiver,
} from '../../../src/mcptt/mikey/sakke.js';
import { ALICE } from '../../mcptt/fixtures.js';
import { choiceOf, latin1 } from '../mutator.js';
import { unlessRefused, type Target } from '../target.js';

const SECRET = 24_379n;
const ID = Buffer.alloc(32, 3);
const CSK = Buffer.alloc(16, 4);
const signingKey = eccsiPublicKey(SECRET);
const encryptionKey = sakkePublicKey(SECRET);
const receiver = SakkeReceiver.validated(encryptionKey, ID, issueReceiverKey(SECRET, ID));

/** Well formed, with a point that is on the curve, but not a signature of anything. */
const signature = Buffer.concat([Buffer.alloc(64, 5), signingKey]);
const upload = (encapsulated: Buffer, identities) =>
  Buffer.concat([
    writeUnsignedMikey(
      { keyId: 0x20000001, time: 1, rand: CSK, identities: new Map(identities), encapsulated },
      SIGNATURE_BYTES,
    ),
    signature,
  ]);

const grammar = {
  unit: /[^]{1,6}/g,
  words: [
    '\x04',
    '\x05',
    '\x06',
    '\x07',
    '\x0a',
    '\x0b',
    '\x0e',
    '\x15',
    '\x1a',
    '\x0a\0\0\0\0',
    '\x15\0\0\0',
    '\xff\xff',
    '\x20\0',
  ],
  samples: [
    upload(encapsulate(CSK, encryptionKey, ID), [[ROLE.initiator, Buffer.from(ALICE)]]),
    upload(Buffer.of(4), [
      [ROLE.initiatorUid, ID],
      [ROLE.responderKms, Buffer.from('kms')],
    ]),
  ].map(latin1),
};

export const target: Target = {
  // A pairing, on the thread that is kept for it.
  slowMs: 1000,
  make: (mutator) => mutator.mutate(grammar),

  check(input) {
    const message = unlessRefused(() => parseMikey(input));
    if (message === undefined) return false;
    const end = message.signed.length + message.signature.length;
    assert.ok(
      Buffer.concat([message.signed, message.signature]).equals(input.subarray(0, end)),
      'all that is read is signed',
    );
    if (choiceOf(input).chance(0.001)) {
      assert.equal(verify(message.signed, message.signature, signingKey, ID), false);
      assert.ok((receiver.decapsulate(message.encapsulated) ?? CSK).equals(CSK), 'no other key comes out');
    }
    return true;
  },
};
