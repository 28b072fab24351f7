import type { Sdp } from '../../mcptt/sdp.js';
import { speechAgrees } from '../../rewrite/sdp.js';
import type { SipRequest } from '../../sip/message.js';
import { parseParameters } from '../../sip/parameters.js';
import { ByUser } from '../by-user.js';
import { tokenIn } from '../calls/session-identity.js';
import type { ReachableClient } from '../users.js';
import type { Session } from './session.js';

/** The pre-established sessions that this gateway holds. */
export class Sessions implements Iterable<Session> {
  /** Set in a cluster, whose other nodes need to know where a user's sessions are. */
  onChange: ((user: string, change: 'established' | 'ended') => void) | undefined;
  readonly #byToken = new Map<string, Session>();
  readonly #byDialog = new Map<string, Session>();
  readonly #byUser = new ByUser<Session>();

  get size(): number {
    return this.#byToken.size;
  }

  [Symbol.iterator](): Iterator<Session> {
    return [...this.#byToken.values()][Symbol.iterator]();
  }

  of(user: string): readonly Session[] {
    return this.#byUser.of(user);
  }

  add(session: Session): void {
    this.#byToken.set(session.token, session);
    this.#byUser.add(session.owner.user, session);
  }

  /** Lets Target-Dialog find it, once it has a dialog. */
  index(session: Session): void {
    if (session.dialogKey !== undefined && this.#byToken.has(session.token)) {
      this.#byDialog.set(session.dialogKey, session);
      this.onChange?.(session.owner.user, 'established');
    }
  }

  delete(session: Session): void {
    this.#byToken.delete(session.token);
    this.#byUser.delete(session.owner.user, session);
    if (session.dialogKey === undefined) return;
    this.#byDialog.delete(session.dialogKey);
    this.onChange?.(session.owner.user, 'ended');
  }

  /** The session that a REFER outside its dialog names, by Target-Dialog (RFC 4538) or else by its Request-URI. */
  namedBy({ uri, headers }: SipRequest): Session | undefined {
    const token = tokenIn(uri, 'session');
    const target = headers.get('Target-Dialog');
    if (target === undefined) return token === undefined ? undefined : this.#byToken.get(token);
    const { value: callId, parameters } = parseParameters(target);
    const session = this.#byDialog.get(
      dialogKey(callId, parameters.get('local-tag'), parameters.get('remote-tag')),
    );
    return token === undefined || token === session?.token ? session : undefined;
  }

  /** The latest idle session of one of these clients whose media can carry `offer` (TS 24.379 6.3.2.2.2). */
  idleFor(
    clients: readonly ReachableClient[],
    offer: Sdp,
  ): { session: Session; client: ReachableClient } | undefined {
    for (const client of clients) {
      const session = this.of(client.user).findLast(
        (each) =>
          each.isIdle && each.belongsTo(client) && each.leg.local && speechAgrees(each.leg.local, offer),
      );
      if (session) return { session, client };
    }
    return undefined;
  }
}

/** Clients disagree on which tag is the local one, so the key is the same either way round. */
export function dialogKey(callId: string, one = '', other = ''): string {
  return one < other ? `${callId} ${one} ${other}` : `${callId} ${other} ${one}`;
}
