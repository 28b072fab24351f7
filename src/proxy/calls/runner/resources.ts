/** The sockets, dialogs and timers behind the board's plain data, found by the same ids. */
import type { Bridge, Connector, MediaLeg, MediaRelay } from '../../../floor-relay/relay.js';
import type { Timer } from '../../../runtime/clock.js';
import type { InviteDialog, OutgoingInvite } from '../../../sip/engine.js';
import type { Activity } from '../../activity.js';
import type { Inbound } from '../../inbound.js';
import type { Party } from '../../party.js';
import type { Services } from '../../services.js';
import type { Affiliations, ImplicitAffiliation, Users } from '../../users.js';
import { Board } from '../data/board.js';
import type { Input, TimerName } from '../data/inputs.js';
import type { Leg } from '../data/leg.js';
import type { ConferenceRecords } from './conference-records.js';

/** What calls and pre-established sessions need of the rest of the gateway. */
export interface CallServices extends Services {
  readonly relay: MediaRelay;
  readonly users: Users;
  readonly affiliations: Affiliations;
}

export interface LiveLeg {
  readonly leg: Leg;
  /** That of the session or call that owns it. */
  readonly activity: Activity;
  party: Party;
  /** Where the party's first request came from, if it sent one. */
  readonly source?: string;
  media?: MediaLeg;
  connector?: Connector;
  dialog?: InviteDialog;
  invite?: OutgoingInvite;
  /** Cancels our re-INVITE. */
  abort?: AbortController;
}

/** Something that lasts no longer than a call, such as a conference subscription. */
export interface CallWatcher {
  onReviewed(): void;
  onEnded(): void;
}

/** Of a session or a call. */
export interface LiveOwner {
  readonly activity: Activity;
  bridge?: Bridge;
  watcher?: CallWatcher;
}

export class Resources {
  readonly board = new Board();
  readonly legs = new Map<string, LiveLeg>();
  readonly owners = new Map<string, LiveOwner>();
  /** By call: the affiliation that the server's acceptance would make. */
  readonly affiliations = new Map<string, ImplicitAffiliation>();
  readonly #requests = new Map<string, Inbound>();
  readonly #timers = new Map<string, Map<TimerName, Timer>>();
  #lastRequest = 0;

  constructor(
    readonly services: CallServices,
    /** Gives an input to the core. */
    readonly dispatch: (input: Input) => void,
    /** Says that what is stored of this session or call is out of date. */
    readonly changed: (owner: string) => void,
    readonly conferences: ConferenceRecords,
  ) {}

  /** Keeps a request until it is answered, and gives the name that the core knows it by. */
  keep(inbound: Inbound): string {
    const id = `request-${++this.#lastRequest}`;
    this.#requests.set(id, inbound);
    return id;
  }

  request(id: string): Inbound | undefined {
    return this.#requests.get(id);
  }

  forget(id: string): void {
    this.#requests.delete(id);
  }

  liveLeg({ id }: Leg): LiveLeg {
    const live = this.legs.get(id);
    if (!live) throw new TypeError('the leg is not open');
    return live;
  }

  owner({ id }: { readonly id: string }): LiveOwner {
    const live = this.owners.get(id);
    if (!live) throw new TypeError('the session or call has ended');
    return live;
  }

  startTimer(owner: string, name: TimerName, ms: number): void {
    this.stopTimer(owner, name);
    const timer = this.services.clock.after(ms, () => {
      this.stopTimer(owner, name);
      this.dispatch({ type: 'timer', owner, name });
    });
    this.#timers.set(owner, (this.#timers.get(owner) ?? new Map<TimerName, Timer>()).set(name, timer));
  }

  /** Without a name, all of the owner's timers. */
  stopTimer(owner: string, name?: TimerName): void {
    const timers = this.#timers.get(owner);
    if (!timers) return;
    for (const each of name ? [name] : timers.keys()) {
      timers.get(each)?.cancel();
      timers.delete(each);
    }
    if (timers.size === 0) this.#timers.delete(owner);
  }
}
