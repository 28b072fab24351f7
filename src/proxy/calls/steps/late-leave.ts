/** A client's request to leave a call may arrive after that call has ended, when its session carries the next. */
import { canonicalUri } from '../../../sip/uri.js';
import { isUrgent, type Call } from '../data/call.js';
import type { Session } from '../data/session.js';
import type { Turn } from './turn.js';

const MOST_FORMER_CALLS = 8;

/** What a client may call this call when it leaves. Before Connect it knows only the group's or the callee's ID. */
export function namesOf({ token, subject: { group, other }, serverIdentity }: Call): string[] {
  return [token, group, other, serverIdentity && canonicalUri(serverIdentity)].filter(
    (name) => name !== undefined,
  );
}

/** The call has ended without its client's request to leave, so one may be on its way. */
export function expectLateLeave({ world }: Turn, session: Session, call: Call): void {
  const now = world.elapsed();
  // A request is sent again for as long as this (RFC 3261 17.1.2.2).
  const former = { names: namesOf(call), until: now + 64 * world.config.timers.t1 };
  session.former = [...session.former.filter(({ until }) => until > now), former].slice(-MOST_FORMER_CALLS);
}

/**
 * Which call a request to leave is for. `name` is absent if it names only the session. Where it could be for either and
 * the present call is urgent, it is taken for the former, once: an emergency must not end on a guess.
 */
export function whoseLeave(
  { world }: Turn,
  session: Session,
  name: string | undefined,
  present: Call | undefined,
): 'former' | 'present' | 'either' {
  if (present && name === present.token) return 'present';
  const former = session.former.filter(({ until }) => until > world.elapsed());
  const late = name === undefined ? former[0] : former.find(({ names }) => names.includes(name));
  if (!late) return 'present';
  if (present && !isUrgent(present) && (name === undefined || namesOf(present).includes(name)))
    return 'either';
  session.former = former.filter((each) => each !== late);
  return 'former';
}
