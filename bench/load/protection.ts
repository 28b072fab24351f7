/** The keys of a protected run, and bodies encrypted and signed under them by the project's own code. */
import { createHash } from 'node:crypto';
import { DEFAULT_LIMITS } from '../../src/config/sections/limits.js';
import { SrtcpSession } from '../../src/floor-relay/srtcp/session.js';
import { LAB_DIALECT } from '../../src/lab/peer/draft.js';
import { readBodies } from '../../src/mcptt/bodies.js';
import { deriveFloorKey, deriveXmlKey, type MasterKey } from '../../src/mcptt/keys/derive.js';
import { compose } from '../../src/rewrite/compose.js';
import { SipHeaders } from '../../src/sip/headers.js';
import type { User } from './cast.js';

const keyWith = (id: number): MasterKey => ({
  id,
  key: createHash('sha256').update(String(id)).digest().subarray(0, 16),
});

export const cskOf = ({ index }: User) => keyWith(0x20000000 + index);
export const spkOf = (generator: number) => keyWith(0x30000000 + generator);

export function srtcpUnder(key: MasterKey) {
  const session = new SrtcpSession();
  session.setKeys([deriveFloorKey(key)]);
  return session;
}

/** A body that goes inside another is only encrypted. One with a `listId` is signed too. */
export function protect(user: User, type: string, text: string, listId?: string) {
  const bodies = readBodies(SipHeaders.of({ 'Content-Type': type }), Buffer.from(text), {
    limits: DEFAULT_LIMITS,
  });
  const key = deriveXmlKey(cskOf(user), user.id);
  const protection = { key, confidentiality: true, integrity: listId !== undefined, tupleIds: true };
  const { headers, body } = compose(
    { method: 'REFER', bodies, listId },
    { dialect: LAB_DIALECT, protection },
  );
  return { type: headers.get('Content-Type') ?? '', text: body.toString() };
}
