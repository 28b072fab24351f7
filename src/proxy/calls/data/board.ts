import type { DialogId } from '../../../sip/engine.js';
import { ByUser } from '../../by-user.js';
import type { ActionOf } from './actions.js';
import type { Call } from './call.js';
import type { Opening } from './inputs.js';
import type { Leg } from './leg.js';
import type { Rejoinable } from './requests.js';
import type { Session } from './session.js';

/** A request that would be refused for the user's older dialogs, while those are being tested. */
export interface Waiting {
  readonly input: Opening;
  /** The legs that have not answered yet. */
  legs: readonly Leg[];
}

const REJOINABLE_PER_USER = 8;
/** A participating server's users never log off here, so the least recent are forgotten. */
const MOST_USERS_REMEMBERED = 200_000;

/** Clients disagree on which tag is the local one, so the key is the same either way round. */
export function dialogKey({ callId, localTag, remoteTag }: DialogId): string {
  return localTag < remoteTag ? `${callId} ${localTag} ${remoteTag}` : `${callId} ${remoteTag} ${localTag}`;
}

/** The whole state of the call core: every session and call, and the ways to find them. */
export class Board {
  readonly calls = new Map<string, Call>();
  readonly sessions = new Map<string, Session>();
  /** By request. */
  readonly waiting = new Map<string, Waiting>();
  /** By leg: a 200 that waits until the party has its resources. */
  readonly heldAcceptances = new Map<string, ActionOf<'accept-call' | 'accept-session'>>();
  /** Urgent calls whose user has logged off. They end if someone else logs on at that device. */
  readonly unattended = new Set<Call>();
  /** While set, only urgent calls are let in. */
  draining = false;
  readonly #callsByUser = new ByUser<Call>();
  readonly #sessionsByUser = new ByUser<Session>();
  readonly #sessionsByToken = new Map<string, Session>();
  readonly #sessionsByDialog = new Map<string, Session>();
  readonly #rejoinable = new Map<string, Rejoinable[]>();

  callsOf(user: string): readonly Call[] {
    return this.#callsByUser.of(user);
  }

  sessionsOf(user: string): readonly Session[] {
    return this.#sessionsByUser.of(user);
  }

  sessionWithToken(token: string): Session | undefined {
    return this.#sessionsByToken.get(token);
  }

  sessionWithDialog(dialog: DialogId): Session | undefined {
    return this.#sessionsByDialog.get(dialogKey(dialog));
  }

  callOn({ call }: Session): Call | undefined {
    return call === undefined ? undefined : this.calls.get(call);
  }

  /** The call that owns this leg, or has borrowed it. */
  callUsing(leg: Leg): Call | undefined {
    const session = this.sessions.get(leg.owner);
    return session ? this.callOn(session) : this.calls.get(leg.owner);
  }

  addCall(call: Call): void {
    this.calls.set(call.id, call);
    this.#callsByUser.add(call.subject.user, call);
  }

  deleteCall(call: Call): void {
    this.calls.delete(call.id);
    this.#callsByUser.delete(call.subject.user, call);
    this.unattended.delete(call);
  }

  addSession(session: Session): void {
    this.sessions.set(session.id, session);
    this.#sessionsByToken.set(session.token, session);
    this.#sessionsByUser.add(session.device.user, session);
  }

  /** Lets Target-Dialog find the session, once it has a dialog. */
  indexDialog(session: Session): void {
    if (session.leg.dialog) this.#sessionsByDialog.set(dialogKey(session.leg.dialog), session);
  }

  deleteSession(session: Session): void {
    this.sessions.delete(session.id);
    this.#sessionsByToken.delete(session.token);
    this.#sessionsByUser.delete(session.device.user, session);
    if (session.leg.dialog) this.#sessionsByDialog.delete(dialogKey(session.leg.dialog));
  }

  remember(user: string, session: Rejoinable): void {
    const others = (this.#rejoinable.get(user) ?? []).filter(({ token }) => token !== session.token);
    this.#rejoinable.delete(user);
    this.#rejoinable.set(user, [session, ...others].slice(0, REJOINABLE_PER_USER));
    if (this.#rejoinable.size <= MOST_USERS_REMEMBERED) return;
    const [oldest = user] = this.#rejoinable.keys();
    this.#rejoinable.delete(oldest);
  }

  remembers(user: string): boolean {
    return this.#rejoinable.has(user);
  }

  recall(user: string, token: string): Rejoinable | undefined {
    return this.#rejoinable.get(user)?.find((session) => session.token === token);
  }

  forget(user: string): void {
    this.#rejoinable.delete(user);
  }
}
