import type { Bridge, FloorRights } from '../../floor-relay/relay.js';
import type { CallType, Side, Urgency } from '../../mcptt/call.js';
import { withoutAddresses } from '../../rewrite/addresses.js';
import type { Crossing } from '../../rewrite/call-bodies.js';
import type { Timer } from '../../runtime/clock.js';
import type { DialogEnd } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import { endingOf, type Activity, type Ending } from '../activity.js';
import type { Inbound } from '../inbound.js';
import type { CallSummary } from '../operations.js';
import type { Party } from '../party.js';
import type { Session } from '../sessions/session.js';
import type { BoundUser } from '../users.js';
import type { CallContext } from './context.js';
import { endingOfDialog } from './dialog-end.js';
import { handleInCall } from './in-call.js';
import { Leg, type LegOwner } from './leg.js';
import { askAbout, reviewPermit, type CallSubject, type Permit } from './permit.js';
import { mintToken } from './session-identity.js';

export interface CallEnding extends Ending {
  /** The side that already knows that the call is over. */
  readonly by?: Side;
  /** That side's BYE. */
  readonly bye?: SipRequest;
}

export interface CallOptions {
  readonly activity: Activity;
  readonly owner: BoundUser;
  readonly subject: CallSubject & { readonly peer: string };
  readonly permit: Permit;
  /** For a rejoin, the token that the client already knows. */
  readonly token?: string;
}

const URGENCY_RANK: Readonly<Record<Urgency, number>> = { normal: 0, 'imminent-peril': 1, emergency: 2 };

export function outranks(urgency: Urgency, other: Urgency): boolean {
  return URGENCY_RANK[urgency] > URGENCY_RANK[other];
}

/**
 * One user's part in a call. It owns its legs, its bridge and its deadline, and whatever a procedure hands to
 * `onEnd`; `end` releases them all. A pre-established session's leg is only borrowed.
 */
export class Call implements LegOwner {
  readonly activity: Activity;
  readonly owner: BoundUser;
  readonly token: string;
  readonly peer: string;
  /** The controlling server's own session identity. */
  serverIdentity: string | undefined;
  session: Session | undefined;
  /** Set while a re-INVITE is on its way across. */
  modifying = false;
  /** The Resource-Priority to tell a pre-established session's client once the server's INFO comes (warning 149). */
  pendingPriority: string | undefined;
  /** Ends the user's conference subscription to this call. */
  unsubscribe: (() => void) | undefined;
  readonly #context: CallContext;
  readonly #cleanups = new Set<(ending: CallEnding) => void>();
  #subject: CallSubject;
  #callType: CallType;
  #rights: FloorRights;
  #joined: { readonly client: Leg; readonly server: Leg; readonly bridge: Bridge } | undefined;
  #deadline: Timer | undefined;
  #ringing = false;
  #established = false;
  #ending: CallEnding | undefined;

  constructor(context: CallContext, { activity, owner, subject, permit, token }: CallOptions) {
    this.activity = activity;
    this.owner = owner;
    this.token = token ?? mintToken('call');
    this.peer = subject.peer;
    this.#context = context;
    this.#subject = subject;
    this.#callType = subject.callType;
    this.#rights = permit.rights;
    context.calls.add(this);
    if (permit.callsAtOnce.length > 0) this.onEnd(context.judge.countCall(owner.user, permit.callsAtOnce));
    this.#setDeadline('setup');
  }

  get subject(): CallSubject {
    return this.#subject;
  }

  get callType(): CallType {
    return this.#callType;
  }

  get rights(): FloorRights {
    return this.#rights;
  }

  get bridge(): Bridge | undefined {
    return this.#joined?.bridge;
  }

  get crossing(): Crossing {
    const { user, other, group } = this.#subject;
    const { stripLocation, hideTalker } = this.#rights;
    return { user, other, group, callType: this.#callType, stripLocation, hideTalker };
  }

  /** A method, since the answer changes across an `await`. */
  hasEnded(): boolean {
    return this.#ending !== undefined;
  }

  leg(side: Side): Leg | undefined {
    return this.#joined?.[side];
  }

  /** The session identity as this party knows it. */
  identityFor(party: Party): string {
    // The token lets its holder rejoin, so the controlling server is given the activity's id instead.
    return party.peer.engine.localUri(
      party.side === 'client' ? this.token : `leg-${this.activity.id}`,
      party.hop,
    );
  }

  /** Runs `cleanup` when the call ends, or at once if it has. Gives a function that takes it back. */
  onEnd(cleanup: (ending: CallEnding) => void): () => void {
    if (this.#ending) cleanup(this.#ending);
    else this.#cleanups.add(cleanup);
    return () => this.#cleanups.delete(cleanup);
  }

  /** A leg that is closed with the call. */
  async openLeg(party: Party, source?: string): Promise<Leg> {
    const leg = await Leg.open(this.#context, this, party, source);
    this.onEnd(({ bye }) => {
      const headers = SipHeaders.of({
        'P-Asserted-Identity': formatNameAddr({ uri: this.#context.config.identity }),
        Reason: bye?.headers.all('Reason').map(withoutAddresses),
      });
      leg.close({ headers });
    });
    return leg;
  }

  /** Starts relaying. With `hold`, nothing reaches the client until the bridge is released. */
  join(client: Leg, server: Leg, { hold = false } = {}): void {
    const options = { activity: this.activity.id, callType: this.#callType, rights: this.#rights, hold };
    this.#joined = {
      client,
      server,
      bridge: this.#context.relay.bridge(client.media, server.media, options),
    };
  }

  /** Someone is being alerted, which may take longer than set-up may. */
  ring(): void {
    if (this.#ringing || this.#established || this.hasEnded()) return;
    this.#ringing = true;
    this.#setDeadline('ringing');
  }

  establish(): void {
    if (this.#established || this.hasEnded()) return;
    this.#established = true;
    this.#deadline?.cancel();
    const { user, group, callType } = this.#subject;
    const { token, serverIdentity } = this;
    if (group !== undefined && serverIdentity !== undefined && callType.session !== 'private') {
      this.#context.calls.remember(user, { token, serverIdentity, group, type: callType.session });
    }
    this.activity.established();
  }

  /** The user has raised the call's urgency, and the policy and the server have agreed. */
  upgrade(subject: CallSubject, permit: Permit): void {
    this.#subject = subject;
    this.#setRights(permit.rights);
    this.setUrgency(subject.callType.urgency);
  }

  /** A call that was let through only for its urgency does not outlast it. */
  setUrgency(urgency: Urgency): void {
    if (this.hasEnded() || urgency === this.#callType.urgency) return;
    const callType = { ...this.#callType, urgency };
    this.#callType = callType;
    this.bridge?.setCallType(callType);
    this.activity.describe({ callType });
    if (!outranks(this.#subject.callType.urgency, urgency)) return;
    this.#subject = { ...this.#subject, callType, raised: 'normal' };
    this.review({ endIfForbidden: true });
  }

  /** Asks the policy again, and applies the limits that it now sets. */
  review({
    endIfForbidden,
    affiliated = this.#subject.affiliated,
  }: {
    endIfForbidden: boolean;
    affiliated?: boolean;
  }): void {
    if (this.hasEnded()) return;
    this.#subject = { ...this.#subject, affiliated };
    const { judge } = this.#context;
    const result = reviewPermit(judge, this.#subject, this.activity);
    if ('rights' in result) this.#setRights(result.rights);
    else if (endIfForbidden)
      this.end({ outcome: 'refused', cause: `no longer allowed: ${result.why}`, status: 403 });
    if (!this.unsubscribe || this.hasEnded()) return;
    const { allowed, limits } = judge.review(askAbout(this.#subject, 'see-participants'), this.activity);
    if (!allowed || limits.hideTalker || this.#rights.hideTalker) this.unsubscribe();
  }

  /** Runs a part of the call's procedure. If it throws, the call ends, and `inbound` is refused if it still can be. */
  async attempt(inbound: Inbound, procedure: () => Promise<void> | void): Promise<void> {
    try {
      await procedure();
    } catch (error) {
      this.end(endingOf(inbound.refuse(error)));
    }
  }

  /** Only the first ending counts. */
  end(ending: CallEnding): void {
    if (this.#ending) return;
    this.#ending = ending;
    this.#deadline?.cancel();
    this.bridge?.close();
    for (const cleanup of this.#cleanups) {
      try {
        cleanup(ending);
      } catch (error) {
        this.activity.refusalFor(error);
      }
    }
    this.#cleanups.clear();
    const { outcome, cause, status, warning } = ending;
    const gaveUp = outcome === 'completed' && !this.#established;
    this.activity.end({ outcome: gaveUp ? 'abandoned' : outcome, cause, status, warning });
    this.#context.calls.delete(this);
  }

  onRequest(leg: Leg, inbound: Inbound): Promise<void> {
    return handleInCall(this.#context, this, leg, inbound);
  }

  onDialogEnd(leg: Leg, end: DialogEnd): void {
    const { party } = leg;
    // One of several invited clients, whose answer was no use, does not speak for the others.
    if (this.leg(party.side) !== leg) return;
    this.end({ ...endingOfDialog(end, party), by: party.side, bye: end.bye });
  }

  summary(): CallSummary {
    const { origin, user, other, group } = this.#subject;
    const { id, trace, startedAt } = this.activity;
    return {
      activity: id,
      traceId: trace.traceId,
      origin,
      state: this.#established ? 'established' : 'setting-up',
      user,
      other,
      group,
      callType: this.#callType,
      peer: this.peer,
      since: startedAt,
      session: this.session?.activity.id,
    };
  }

  #setRights(rights: FloorRights): void {
    this.#rights = rights;
    this.bridge?.setRights(rights);
  }

  #setDeadline(timer: 'setup' | 'ringing'): void {
    const { clock, config } = this.#context;
    const delayMs = config.timers[timer];
    this.#deadline?.cancel();
    this.#deadline = clock.after(delayMs, () =>
      this.end({
        outcome: 'failed',
        cause: `no answer within ${delayMs / 1000} s (timers.${timer})`,
        status: 408,
      }),
    );
  }
}
