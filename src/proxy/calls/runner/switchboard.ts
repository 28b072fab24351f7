import type { SipRequest } from '../../../sip/message.js';
import type { Live } from '../../../store/live.js';
import type { CallSummary, SessionSummary } from '../../operations.js';
import { Refusal } from '../../refusal.js';
import type { Action } from '../data/actions.js';
import type { Board } from '../data/board.js';
import type { CallEnding } from '../data/call.js';
import type { Input } from '../data/inputs.js';
import { SAVED_VERSION } from '../data/saved.js';
import { isAvailable, type Session } from '../data/session.js';
import { endingOfRefusal } from '../steps/ending.js';
import { step } from '../steps/step.js';
import type { World } from '../steps/turn.js';
import { keepBooks, reportFault } from './books.js';
import { ConferenceRecords } from './conference-records.js';
import { rekey } from './dialog-requests.js';
import { driveMedia } from './drive-media.js';
import { Keeper, type CallRecord } from './keeper.js';
import { sessionNamedBy } from './read-requests.js';
import { Resources, type CallServices } from './resources.js';
import { respond } from './respond.js';
import { sendRequest } from './send-requests.js';
import { worldOf } from './world.js';

/** Runs the call core: gives each input to `step`, one at a time, and does the actions that come back. */
export class Switchboard {
  /** Set in a cluster, whose other nodes need to know where a user's sessions are. */
  onSessionChange: ((user: string, change: 'established' | 'ended') => void) | undefined;
  readonly resources: Resources;
  readonly board: Board;
  readonly #world: World;
  readonly #keeper: Keeper;
  readonly #inputs: Input[] = [];
  readonly #removers: (() => void)[];
  #onEmpty: (() => void)[] = [];

  constructor(services: CallServices, live: Live) {
    const { policy, peers, keyring, users } = services;
    this.resources = new Resources(
      services,
      (input) => this.#dispatch(input),
      (owner) => this.#keeper.changed(owner),
      new ConferenceRecords(live, peers),
    );
    this.board = this.resources.board;
    this.#world = worldOf(this.resources);
    this.#keeper = new Keeper(this.resources, live.collection<CallRecord>('calls', SAVED_VERSION));
    this.#removers = [
      policy.onChange(() => this.#dispatch({ type: 'rules-changed' })),
      keyring.onChange(({ user }) => this.#rekey(user)),
      peers.onChange(() => this.#dispatch({ type: 'rules-changed' })),
    ];
    users.onChange((user) => this.#dispatch({ type: 'user-changed', user }));
  }

  /** Whether only urgent calls are let in. */
  get draining(): boolean {
    return this.board.draining;
  }

  /** Takes up what the last process left, or ends it. Call it once the engines have started. */
  restore(): Promise<void> {
    this.resources.conferences.endInherited();
    return this.#keeper.restore();
  }

  sessionNamedBy(message: SipRequest): Session | undefined {
    return sessionNamedBy(this.board, message);
  }

  hasSession(user: string): boolean {
    return this.board.sessionsOf(user).some(({ leg }) => leg.dialog !== undefined);
  }

  /** Whether a call to the user could use a session here. */
  hasIdleSession(user: string): boolean {
    return this.board.sessionsOf(user).some(isAvailable);
  }

  /** Gives false if there is no such call. */
  endCall(id: string, ending: CallEnding): boolean {
    const call = this.board.calls.get(id);
    if (call) this.#dispatch({ type: 'end-call', call, ending });
    return call !== undefined;
  }

  /** Ends idle sessions, and from now on takes only urgent calls. */
  drain(): void {
    this.#dispatch({ type: 'drain' });
  }

  /** Settles once there is no call. */
  emptied(): Promise<void> {
    return this.board.calls.size === 0
      ? Promise.resolve()
      : new Promise((resolve) => this.#onEmpty.push(resolve));
  }

  /** Ends every call and session, with BYE on each leg. */
  close(): void {
    for (const remove of this.#removers) remove();
    this.#dispatch({ type: 'shut-down' });
  }

  sessionSummaries(): SessionSummary[] {
    return [...this.board.sessions.values()].flatMap(({ id, device: { user }, leg, call }) => {
      const live = this.resources.legs.get(leg.id);
      if (!live?.media) return [];
      return [
        {
          activity: id,
          user,
          peer: leg.peer,
          dialect: live.party.dialect.name,
          since: live.activity.startedAt,
          call,
        },
      ];
    });
  }

  callSummaries(): CallSummary[] {
    return [...this.board.calls.values()].map((call) => {
      const { origin, user, other, group, peer } = call.subject;
      const { id, trace, startedAt } = this.resources.owner(call).activity;
      const state = call.state === 'established' ? 'established' : 'setting-up';
      const { callType, session } = call;
      return {
        activity: id,
        traceId: trace.traceId,
        origin,
        state,
        user,
        other,
        group,
        callType,
        peer,
        since: startedAt,
        session: session?.id,
      };
    });
  }

  /** An input that an action causes waits until the step before it has had all its actions done. */
  #dispatch(input: Input): void {
    if (this.#inputs.push(input) > 1) return;
    for (const next of this.#inputs) {
      for (const action of step(this.board, this.#world, next)) {
        try {
          this.#perform(action);
        } catch (error) {
          this.#recover(action, error);
        }
        this.#noteChange(action);
      }
      if (next.type === 'final' || next.type === 'accepted' || next.type === 'refresh')
        this.#keeper.changed(next.leg.owner);
    }
    this.#inputs.length = 0;
    if (this.board.calls.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  #perform(action: Action): void {
    switch (action.do) {
      case 'refuse':
      case 'relay-failure':
      case 'respond':
      case 'accept-refer':
      case 'progress':
      case 'answer-early':
      case 'accept-session':
      case 'accept-call':
        respond(this.resources, action);
        return;
      case 'invite-server':
      case 'invite-client':
      case 'reinvite':
      case 'cancel-reinvite':
      case 'send-info':
      case 'probe':
      case 'close-leg':
        sendRequest(this.resources, action);
        return;
      case 'open-leg':
      case 'set-remote':
      case 'bridge':
      case 'release':
      case 'unbridge':
      case 'set-rights':
      case 'grant-floor':
      case 'connect':
      case 'disconnect':
      case 'stop-connector':
        driveMedia(this.resources, action);
        return;
      default:
        keepBooks(this.resources, action);
        return;
    }
  }

  /** Tells the store, and the cluster, of what an action shows to have changed. */
  #noteChange(action: Action): void {
    if (action.do === 'set-remote' || action.do === 'respond') this.#keeper.changed(action.leg.owner);
    else if (action.do === 'describe' || action.do === 'reviewed') this.#keeper.changed(action.call.id);
    else if (action.do === 'established' || action.do === 'finish') {
      const { owner } = action;
      const hasEnded = action.do === 'finish';
      if (hasEnded) this.#keeper.ended(owner.id);
      else this.#keeper.changed(owner.id);
      if ('leg' in owner && owner.leg.dialog)
        this.onSessionChange?.(owner.device.user, hasEnded ? 'ended' : 'established');
    }
  }

  /** An action that cannot be done ends what needed it. The step's other actions are still done, so nothing is left held. */
  #recover(action: Action, error: unknown): void {
    const refusal = Refusal.from(error) ?? new Refusal(500, 'internal error');
    if (!Refusal.from(error)) reportFault(this.resources, action.do, error);
    const call =
      'call' in action ? action.call : 'session' in action ? this.board.callOn(action.session) : undefined;
    if ('leg' in action) {
      this.#inputs.push({
        type: 'failed',
        leg: action.leg,
        refusal,
        reinvite: action.do === 'reinvite' ? action.reinvite : undefined,
      });
    } else if (call && action.do !== 'relay-failure') {
      this.#inputs.push({ type: 'end-call', call, ending: endingOfRefusal(refusal, 'request') });
    }
  }

  /** For one user, or for everyone. */
  #rekey(user: string | undefined): void {
    const { board, legs } = this.resources;
    if (user === undefined) {
      legs.forEach((live) => rekey(live));
      return;
    }
    const own = [
      ...board.sessionsOf(user).map(({ leg }) => leg),
      ...board.callsOf(user).flatMap(({ client }) => client ?? []),
    ];
    for (const { id } of new Set(own)) {
      const live = legs.get(id);
      if (live) rekey(live);
    }
  }
}
