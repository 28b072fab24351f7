import type { Keyring } from '../../mcptt/keys/keyring.js';
import type { UserRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';

/** Keeps the keyring holding the CSKs that clients have uploaded, to any node and in any run. Gives a remover. */
export function followClientKeys({ users }: Store, keyring: Keyring): () => void {
  const follow = (user: string, record?: UserRecord, previous?: UserRecord): void => {
    for (const { client, csk } of previous?.bindings ?? []) {
      const kept = record?.bindings.some((binding) => binding.client === client && binding.csk);
      if (csk && !kept) keyring.forgetClient(user, client);
    }
    for (const { client, csk } of record?.bindings ?? []) {
      if (csk === undefined) continue;
      const [key, rand] = [Buffer.from(csk.key, 'hex'), Buffer.from(csk.rand, 'hex')];
      keyring.setClientKey(user, client, { id: csk.id, key, rand });
    }
  };
  for (const [user, record] of users.entries()) follow(user, record);
  return users.onChange(follow);
}
