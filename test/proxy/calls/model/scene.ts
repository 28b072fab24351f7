/** One run of the model: the real call core and judge, and the state of all that surrounds them. */
import type { FloorRights } from '../../../../src/floor-relay/relay.js';
import { NO_BODIES } from '../../../../src/mcptt/bodies.js';
import type { RemoteMedia } from '../../../../src/mcptt/media-description.js';
import { Activity } from '../../../../src/proxy/activity.js';
import type { Action } from '../../../../src/proxy/calls/data/actions.js';
import { Board } from '../../../../src/proxy/calls/data/board.js';
import type { Call } from '../../../../src/proxy/calls/data/call.js';
import type { Input } from '../../../../src/proxy/calls/data/inputs.js';
import type { Leg } from '../../../../src/proxy/calls/data/leg.js';
import { Judge } from '../../../../src/proxy/judge.js';
import { Peers } from '../../../../src/proxy/peers.js';
import { Refusal } from '../../../../src/proxy/refusal.js';
import { SipHeaders } from '../../../../src/sip/headers.js';
import type { PolicyDecision } from '../../../../src/telemetry/events.js';
import { CONFIG, DIALECTS, POLICIES, RADIOS, USERS } from './setting.js';
import type { Habits, Terms } from './speech.js';

export class Violation extends Error {}

/** A radio or the server. `life` rises when it restarts, and so forgets its dialogs. */
export interface Machine {
  habits: Habits;
  life: number;
  /** It says nothing at all. */
  off: boolean;
}

export interface Radio extends Machine {
  identity: string;
  user?: string;
  answerMode: 'automatic' | 'manual';
  /** What it calls a call that it leaves before Connect. */
  leavesBy: 'group' | 'session';
}

/** The far end of one leg. */
export interface Far {
  leg: Leg;
  machine: Machine | Radio;
  life: number;
  port: number;
  wish: { sends: boolean; receives: boolean };
  said?: Terms;
  told?: Terms;
  /** Where the relay has been told to send. */
  relayed?: RemoteMedia;
  /** An offer of its own is unanswered. */
  offering?: boolean;
  /** For a session: the call that its client believes it is in, and whether Connect has told it the token. */
  believes?: { call: Call; connected: boolean };
  /** It has refused an offer that the gateway made of its own accord. */
  stubborn?: boolean;
  cancelled?: boolean;
  /** It has at some time asked for less than both ways. */
  hasHeld?: boolean;
}

/** Something that will happen, at a moment that the seed decides. Those with `inOrder` keep their order on their leg. */
export interface Pending {
  what: string;
  leg?: Leg;
  /** For a leave: how many calls have overtaken it. */
  times?: number;
  inOrder?: boolean;
  run(): void;
}

const noTimer = { cancel: () => undefined };
const peers = new Peers(CONFIG, new Map([['all', { ready: true } as never]]), {
  dialects: DIALECTS,
  clock: { now: () => 0, elapsed: () => 0, after: () => noTimer } as never,
  emit: () => undefined,
});

export class Scene {
  readonly board = new Board();
  readonly radios: Radio[];
  readonly server: Machine;
  readonly affiliations = new Set<string>();
  readonly fars = new Map<string, Far>();
  readonly requests = new Map();
  readonly activities = new Map<string, Activity>();
  readonly bridges = new Map<string, { leg: Leg; rights: FloorRights }>();
  readonly timers = new Map<string, { owner: string; name: string; at: number }>();
  readonly audit: PolicyDecision[] = [];
  readonly history: { input: Input; actions: Action[] }[] = [];
  /** By call: what the checks need to remember of it. */
  readonly notes = new Map();
  pending: Pending[] = [];
  rules = POLICIES[0];
  now = 0;
  readonly judge: Judge;
  readonly world;
  readonly services;
  #state: number;
  #serial = 0;

  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x9e3779b1) || 1;
    this.radios = RADIOS.map((identity, index) => ({
      ...this.#machine(),
      identity,
      user: USERS[index >> 1],
      answerMode: this.chance(0.7) ? 'automatic' : 'manual',
      leavesBy: this.pick(['group', 'session']),
    }));
    this.server = this.#machine();
    this.rules = this.pick(POLICIES.slice(0, 4));
    const rulesNow = () => this.rules.policy;
    const policy = {
      get current() {
        return rulesNow();
      },
      onChange: () => () => undefined,
    };
    const clock = { now: () => 1e12 + this.now, elapsed: () => this.now } as never;
    const emit = (event) => void (event.type === 'policy-decision' && this.audit.push(event));
    this.services = { clock, emit };
    const judge = (this.judge = new Judge({ policy, clock, emit }));
    this.world = {
      config: CONFIG,
      peers,
      policy,
      users: {
        device: ({ user, publicIdentity }, peer) => ({ user, publicIdentity, peer }),
        presentUser: ({ publicIdentity }) => this.radioAt(publicIdentity).user,
      },
      affiliations: {
        clientsIn: (user, group) => (this.affiliations.has(`${user} ${group}`) ? ['client'] : []),
      },
      rules: (id) => {
        const request = this.requests.get(id);
        const activity = request?.activity ?? this.activities.get(id);
        return {
          ...{ config: CONFIG, peers, policy },
          ask: (ask, options) => judge.ask(ask, activity, options),
          review: (ask) => judge.review(ask, activity),
          peek: (ask) => judge.peek(ask),
          aliasesOf: () => [],
          refuse: (ask, cause) => judge.refuse(ask, cause, activity),
          affiliate: () => {
            if (request.atN2) throw Refusal.warning(102, 'past the limit max-affiliations');
            return false;
          },
        };
      },
      destinations: (user) =>
        this.radios
          .filter((radio) => radio.user === user)
          .map((radio) => ({
            device: this.deviceOf(radio),
            requestUri: radio.identity,
            details: radio,
            clientIds: [],
            answerMode: radio.answerMode,
          })),
      ports: () => ({ portsInUse: 0, portsTotal: 1000 }),
      elapsed: () => this.now,
      mint: (kind) => `${kind}-${String(this.serial()).padStart(32, '0')}`,
      newIceCredentials: () => ({ ufrag: 'new', password: 'new' }),
    };
  }

  /** xorshift32. */
  random() {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32;
  }

  chance(share: number) {
    return this.random() < share;
  }

  pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.random() * items.length)];
  }

  serial() {
    return ++this.#serial;
  }

  radioAt(identity: string) {
    return this.radios.find((radio) => radio.identity === identity);
  }

  deviceOf({ user, identity }: Radio) {
    return { user, publicIdentity: identity, peer: 'ims' };
  }

  /** Whether the far end still has this dialog, and can say so. */
  knows({ machine, life }: Far) {
    return !machine.off && machine.life === life;
  }

  later(what: string, run: () => void, more: Partial<Pending> = {}) {
    this.pending.push({ what, run, ...more });
  }

  note(call: { id: string }) {
    if (!this.notes.has(call.id)) this.notes.set(call.id, { asked: new Set() });
    return this.notes.get(call.id);
  }

  /** A request that waits for the gateway's response. */
  request(
    facts: object,
    activity = Activity.start(this.services, {
      kind: 'call',
      procedure: 'model',
      method: 'INVITE',
      origin: 'client',
    }),
  ) {
    const request = `request-${this.serial()}`;
    activity.holdDecisions();
    this.requests.set(request, { activity, ...facts });
    return { request, id: activity.id };
  }

  reply(status: number, { bodies = {}, local = undefined, fork = 'one', contact = undefined } = {}) {
    const response = { status, local, headers: new SipHeaders() };
    const ending = { outcome: local ? 'failed' : 'rejected', cause: `answered ${status}`, status };
    return { response, bodies: { ...NO_BODIES, ...bodies }, ending, fork, contact, clientIds: [] };
  }

  require(holds: unknown, invariant: number | string, what: string) {
    if (!holds) throw new Violation(`invariant ${invariant}: ${what}`);
  }

  #machine(): Machine {
    const framings = this.pick([[false], [false], [false, true], [true, false], [false, true], [true]]);
    const modes = this.pick([undefined, undefined, undefined, '0,1,2', '0,1']);
    return { habits: { framings, modes, renumbers: this.chance(0.15) }, life: 0, off: false };
  }
}
