import { ByUser } from '../by-user.js';
import type { Call } from './call.js';

/** A session at a controlling server that a user has been in. */
export interface KnownSession {
  /** The user part of the session identity that the client was given. */
  readonly token: string;
  /** The controlling server's own session identity. */
  readonly serverIdentity: string;
  readonly group: string;
  readonly type: 'prearranged' | 'chat';
}

const KNOWN_SESSIONS_PER_USER = 8;

/** The calls under way, and the group sessions that each user could rejoin. */
export class Calls implements Iterable<Call> {
  readonly #byActivity = new Map<string, Call>();
  readonly #byUser = new ByUser<Call>();
  readonly #known = new Map<string, KnownSession[]>();
  #onEmpty: (() => void)[] = [];

  get size(): number {
    return this.#byActivity.size;
  }

  [Symbol.iterator](): Iterator<Call> {
    return [...this.#byActivity.values()][Symbol.iterator]();
  }

  get(activity: string): Call | undefined {
    return this.#byActivity.get(activity);
  }

  of(user: string): readonly Call[] {
    return this.#byUser.of(user);
  }

  add(call: Call): void {
    this.#byActivity.set(call.activity.id, call);
    this.#byUser.add(call.owner.user, call);
  }

  delete(call: Call): void {
    this.#byActivity.delete(call.activity.id);
    this.#byUser.delete(call.owner.user, call);
    if (this.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  /** Settles once there is no call. */
  emptied(): Promise<void> {
    return this.size === 0 ? Promise.resolve() : new Promise((resolve) => this.#onEmpty.push(resolve));
  }

  remember(user: string, session: KnownSession): void {
    const others = (this.#known.get(user) ?? []).filter(({ token }) => token !== session.token);
    this.#known.set(user, [session, ...others].slice(0, KNOWN_SESSIONS_PER_USER));
  }

  recall(user: string, token: string): KnownSession | undefined {
    return this.#known.get(user)?.find((session) => session.token === token);
  }

  forget(user: string): void {
    this.#known.delete(user);
  }
}
