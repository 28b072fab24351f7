import type { ConnectDetails, Connector } from '../../floor-relay/relay.js';
import type { FloorParameters } from '../../mcptt/media-description.js';
import type { Timer } from '../../runtime/clock.js';
import { extend } from '../../runtime/extend.js';
import type { DialogEnd, InviteDialog } from '../../sip/engine.js';
import type { Activity, Ending } from '../activity.js';
import type { Call } from '../calls/call.js';
import type { CallContext } from '../calls/context.js';
import { endingOfDialog } from '../calls/dialog-end.js';
import { Leg, type LegOwner } from '../calls/leg.js';
import { mintToken } from '../calls/session-identity.js';
import type { Inbound } from '../inbound.js';
import type { SessionSummary } from '../operations.js';
import type { Party } from '../party.js';
import type { BoundUser, ReachableClient } from '../users.js';
import { handleInSession } from './in-session.js';
import { dialogKey } from './sessions.js';

/** How long a client has to end a session that an urgent call has replaced (RFC 3891 3). */
const REPLACED_GRACE_MS = 4000;
/** A client that misses so many calls in a row has restarted, or its NAT has closed. SIP may still reach it. */
const MOST_UNANSWERED = 2;
/** TS 24.380 8.3.3: Reason Cause 0. */
const CAUSE_BUSY = 0;

type CallDetails = Omit<ConnectDetails, 'activity' | 'sessionType' | 'sessionIdentity'>;

/** A pre-established session (TS 24.379 8): a client's dialog and ports, lent to one call at a time. */
export class Session implements LegOwner {
  readonly token = mintToken('session');
  readonly keepsFloor = true;
  /** What holds for a REFER that has no offer of its own (6.4): those of the last offer made between calls. */
  floorParameters: FloorParameters | undefined;
  dialogKey: string | undefined;
  readonly #context: CallContext;
  #media: { readonly leg: Leg; readonly connector: Connector } | undefined;
  #call: Call | undefined;
  #stopCarrying: (() => void) | undefined;
  /** Whether the client has heard of the call, and so needs a Disconnect. */
  #clientInCall = false;
  #unanswered = 0;
  #retirement: Timer | undefined;
  #ended = false;

  constructor(
    context: CallContext,
    readonly activity: Activity,
    readonly owner: BoundUser,
  ) {
    this.#context = context;
    context.sessions.add(this);
  }

  get leg(): Leg {
    if (!this.#media) throw new TypeError('the session has no ports yet');
    return this.#media.leg;
  }

  get call(): Call | undefined {
    return this.#call;
  }

  /** Whether a call to the client may use it. */
  get isIdle(): boolean {
    if (this.#unanswered >= MOST_UNANSWERED) return false;
    return this.#media?.leg.dialog !== undefined && !this.#call && !this.#retirement && !this.#ended;
  }

  hasEnded(): boolean {
    return this.#ended;
  }

  belongsTo({ publicIdentity, party }: Pick<ReachableClient, 'publicIdentity' | 'party'>): boolean {
    return publicIdentity === this.owner.publicIdentity && party.peer === this.leg.party.peer;
  }

  async open(party: Party, source: string): Promise<Leg> {
    const leg = await Leg.open(this.#context, this, party, source);
    this.#media = { leg, connector: this.#context.relay.connector(leg.media) };
    if (this.#ended) leg.close();
    return leg;
  }

  establish(dialog: InviteDialog): void {
    this.leg.attach(dialog);
    this.dialogKey = dialogKey(dialog.id.callId, dialog.id.localTag, dialog.id.remoteTag);
    this.#context.sessions.index(this);
    this.activity.established();
  }

  rekey(): void {
    this.#media?.leg.rekey();
  }

  /** Lends the session to `call` until that ends. */
  carry(call: Call): void {
    this.#call = call;
    this.#clientInCall = false;
    call.session = this;
    call.activity.describe({ session: { activity: this.activity.id, trace: this.activity.trace } });
    // The client has moved on, so a Disconnect for its last call would now end this one.
    this.#media?.connector.stop();
    this.#stopCarrying = call.onEnd(({ by, status }) => {
      this.#call = this.#stopCarrying = undefined;
      if (this.#ended) return;
      if (this.#clientInCall && by !== 'client') {
        const reasonCause = status === 486 ? CAUSE_BUSY : undefined;
        this.#media?.connector.disconnect({ ...this.#identify(call), reasonCause });
      } else if (this.#clientInCall) this.#media?.connector.stop();
      if (this.#context.admission.draining || this.#retirement) this.retire();
    });
  }

  /** The client now waits for this call: it has had the 200 to its REFER, or has accepted a re-INVITE. */
  expectConnect(call: Call): void {
    if (this.#call === call) this.#clientInCall = true;
    // The client's acceptance has crossed our CANCEL.
    else if (!this.#call && !this.#ended) this.#media?.connector.disconnect(this.#identify(call));
  }

  /** TS 24.380 9.3.2. Settles, as true, if the client accepts; what was held for it is then delivered. */
  connect(call: Call, details: CallDetails): Promise<boolean> {
    const startedAt = this.#context.clock.now();
    this.#clientInCall = true;
    return new Promise((resolve) => {
      const keep = call.onEnd(() => resolve(false));
      this.#media?.connector.connect(extend(this.#identify(call), details), (result) => {
        keep();
        resolve(result.kind === 'accepted');
        this.#unanswered = result.kind === 'unanswered' ? this.#unanswered + 1 : 0;
        if (result.kind === 'accepted') {
          call.activity.step({ step: 'connect', startedAt });
          call.bridge?.release();
          call.establish();
          return;
        }
        const refused = result.kind === 'refused';
        const cause = refused
          ? `the client refused Connect with reason code ${result.reasonCode}`
          : 'the client never acknowledged Connect';
        call.activity.step({ step: 'connect', startedAt, error: cause });
        // The connector has done all that the client needs.
        this.#clientInCall = false;
        call.end({ outcome: refused ? 'rejected' : 'failed', cause });
      });
    });
  }

  /** Is offered no more calls, and ends once the client has had time to end it first. A call on it is waited for. */
  retire(): void {
    if (this.#ended) return;
    this.#retirement?.cancel();
    this.#retirement = this.#context.clock.after(REPLACED_GRACE_MS, () => {
      if (!this.#call) this.end({ outcome: 'completed', cause: 'the gateway released the session' });
    });
  }

  /** The client no longer knows it, as after a restart. A call that was only ringing is left to go on demand. */
  lose(): void {
    const call = this.#call;
    if (call?.subject.origin === 'server' && !call.bridge) {
      this.#stopCarrying?.();
      call.session = this.#call = undefined;
    }
    this.end(endingOfDialog({ cause: 'gone' }, this.leg.party));
  }

  /** Ends the call on it too (TS 24.379 8.4). Safe to repeat. */
  end(ending: Ending): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#retirement?.cancel();
    this.#call?.end({ ...ending, cause: `its session ended: ${ending.cause}`, by: 'client' });
    this.#media?.leg.close();
    this.#context.sessions.delete(this);
    this.activity.end(ending);
  }

  onRequest(_leg: Leg, inbound: Inbound): Promise<void> | void {
    return handleInSession(this.#context, this, inbound);
  }

  onDialogEnd({ party }: Leg, end: DialogEnd): void {
    if (end.cause === 'gone') this.lose();
    else this.end(endingOfDialog(end, party));
  }

  summary(): SessionSummary | undefined {
    const party = this.#media?.leg.party;
    return (
      party && {
        activity: this.activity.id,
        user: this.owner.user,
        peer: party.peer.name,
        dialect: party.dialect.name,
        since: this.activity.startedAt,
        call: this.#call?.activity.id,
      }
    );
  }

  #identify(call: Call): Pick<ConnectDetails, 'activity' | 'sessionType' | 'sessionIdentity'> {
    return {
      activity: call.activity.id,
      sessionType: call.callType.session,
      sessionIdentity: call.identityFor(this.leg.party),
    };
  }
}
