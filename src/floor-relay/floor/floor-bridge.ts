/** Joins two legs' floor control for one call (TS 24.380 6.4). It relays and translates; the controlling server decides who talks. */
import type { CallType } from '../../mcptt/call.js';
import { Backlog } from '../plane/backlog.js';
import { fieldValue, type Field, type Message } from '../codec/index.js';
import { contain, type FloorContext } from '../plane/context.js';
import type { Received } from './floor-channel.js';
import type { FloorLeg, FloorListener } from './floor-leg.js';
import type { Bridge, BridgeOptions, FloorRights } from '../relay.js';
import { lacksIndicator } from '../translate/indicator.js';
import type { Crossing, Draft, History, Party } from '../translate/stage.js';
import { compose, translate, type Translated } from '../translate/translate.js';

const NO_PERMISSION_TO_SEND = 3;
const NO_BYTES = Buffer.alloc(0);

/** What goes toward a leg: a datagram from the other one, or a message of the gateway's own. */
type FloorItem = Received | { readonly bytes: Buffer; readonly draft: Draft };

/** One direction of the call. */
interface Flow {
  readonly from: FloorLeg;
  readonly to: FloorLeg;
  readonly held: Backlog<FloorItem>;
  /** False while packets must wait. */
  open: boolean;
  history: History;
}

function holds(item: FloorItem, test: (message: Message) => boolean): boolean {
  return 'messages' in item && item.messages.some(test);
}

export class FloorBridge implements Bridge, FloorListener {
  readonly activity: string;
  readonly #id: number;
  readonly #context: FloorContext;
  readonly #client: FloorLeg;
  readonly #up: Flow;
  readonly #down: Flow;
  #callType: CallType;
  #rights: FloorRights;
  #holding: boolean;
  #closed = false;
  /** Whether a Floor Granted, the server's or one made for it, stands for the client's present turn. */
  #granted = false;
  #implicitGrant: Draft | undefined;
  /** Whether the client was last told that it has the floor. */
  #talking = false;
  #requestedPriority: number | undefined;
  /** Whether a Floor Release waits for the speech that came before it. */
  #behindSpeech = false;
  #warned = false;

  constructor(id: number, client: FloorLeg, server: FloorLeg, options: BridgeOptions, context: FloorContext) {
    this.activity = options.activity;
    this.#id = id;
    this.#context = context;
    this.#client = client;
    this.#callType = { ...options.callType };
    this.#rights = { ...options.rights };
    this.#holding = options.hold;
    this.#up = this.#flow(client, server);
    this.#down = this.#flow(server, client);
    client.call = server.call = this;
    this.onRemote();
    client.beginCall();
    server.beginCall();
  }

  release(): void {
    this.#holding = false;
    this.onRemote();
    this.#context.askSpeech(['release', this.#id]);
  }

  setCallType(callType: CallType): void {
    this.#callType = { ...callType };
  }

  setRights(rights: FloorRights): void {
    const silenced = rights.listenOnly && !this.#rights.listenOnly && this.#talking;
    this.#rights = { ...rights };
    // The user must not go on talking to nobody. The client's Floor Release then frees the floor.
    const fields: Field[] = [{ name: 'rejectCause', value: { cause: NO_PERMISSION_TO_SEND, phrase: '' } }];
    if (silenced) this.#pass(this.#down, { bytes: NO_BYTES, draft: { type: 'FloorRevoke', fields } });
  }

  grantImplicitly({ speechSsrc, priority }: Parameters<Bridge['grantImplicitly']>[0]): void {
    if (this.#granted) return;
    const { defaults } = this.#client.options.dialect.floor;
    const fields: Field[] = [{ name: 'duration', value: defaults.duration }];
    if (speechSsrc !== undefined) fields.push({ name: 'ssrc', value: speechSsrc });
    fields.push({ name: 'floorPriority', value: Math.min(0xff, priority ?? defaults['floor-priority']) });
    const draft: Draft = { type: 'FloorGranted', fields };
    if (this.#down.open) {
      this.#granted = true;
      this.#pass(this.#down, { bytes: NO_BYTES, draft });
      return;
    }
    // The grant was made with the 200, so it goes before all that overtook the 200, but for the floor's first Idle.
    const held = this.#down.held.drain();
    const idle = held.every((item) => holds(item, ({ type }) => type === 'FloorIdle'));
    held.splice(idle ? held.length : 0, 0, { bytes: NO_BYTES, draft });
    for (const item of held) this.#down.held.push(item);
    this.#implicitGrant = draft;
  }

  close(): void {
    if (this.#behindSpeech) this.onSpeechCaughtUp();
    this.#closed = true;
    for (const flow of [this.#up, this.#down]) {
      flow.open = false;
      flow.held.drain();
      flow.from.endCall();
    }
  }

  onRemote(): void {
    this.#open(this.#up, !this.#behindSpeech);
    this.#open(this.#down, !this.#holding);
  }

  onSpeechCaughtUp(): void {
    this.#behindSpeech = false;
    this.onRemote();
  }

  onFloor(from: FloorLeg, received: Received): void {
    const upward = from === this.#client;
    for (const message of received.messages) {
      const { type } = message;
      if (upward) {
        if (type === 'FloorRequest') this.#requestedPriority = fieldValue(message, 'floorPriority');
        if (type === 'FloorRelease') this.#onRelease();
      } else if (type === 'FloorGranted') {
        this.#granted = true;
      } else if ((type === 'FloorIdle' || type === 'FloorTaken') && this.#speechSsrc !== undefined) {
        // Until the client has spoken, these may have overtaken the very 200 that holds a grant.
        this.#granted = false;
      }
    }
    this.#pass(upward ? this.#up : this.#down, received);
  }

  /** Undefined until the client has spoken in this call. */
  get #speechSsrc(): number | undefined {
    const { spoke } = this.#client;
    return spoke?.bridge === this.#id ? spoke.ssrc : undefined;
  }

  /** Speech that a Floor Release overtook would be cut, and draw a Floor Revoke (TS 24.380 6.3.5.3.8). */
  #onRelease(): void {
    this.#talking = this.#granted = false;
    if (this.#speechSsrc === undefined || this.#behindSpeech) return;
    this.#behindSpeech = true;
    this.#up.open = false;
    this.#context.askSpeech(['catch-up', this.#id]);
  }

  #flow(from: FloorLeg, to: FloorLeg): Flow {
    const held = new Backlog<FloorItem>(this.#context.media.hold.floor, () => to.drop('hold-overflow'));
    return { from, to, held, open: false, history: {} };
  }

  #open(flow: Flow, allowed: boolean): void {
    if (this.#closed || flow.open || !allowed || !flow.to.located) return;
    flow.open = true;
    for (const item of flow.held.drain()) {
      if ('draft' in item && item.draft === this.#implicitGrant) {
        if (this.#granted) continue;
        this.#granted = true;
      }
      this.#pass(flow, item);
    }
  }

  #pass(flow: Flow, item: FloorItem): void {
    if (this.#closed) return;
    // Overtaking speech is better than being dropped.
    if (flow === this.#up && this.#behindSpeech && !flow.held.hasRoomFor(item)) this.onSpeechCaughtUp();
    if (!flow.open) {
      flow.held.push(item);
      return;
    }
    contain(this.#context, this.activity, () => {
      const crossing = this.#crossing(flow);
      if ('draft' in item) this.#deliver(flow, compose(item.draft, crossing));
      else this.#deliver(flow, translate(item, crossing), item.serial);
    });
  }

  #crossing({ from, to, history }: Flow): Crossing {
    const party = (leg: FloorLeg, other: FloorLeg): Party => ({
      dialect: leg.options.dialect,
      // The gateway answers a pre-established session's offer alone. Any other leg got only what both ends support.
      queueing: leg.queueing && (other.queueing || leg.session !== undefined),
      wantedSsrc: leg.wantedSsrc,
      ssrc: leg.partySsrc ?? leg.ownSsrc,
    });
    return {
      toward: to === this.#client ? 'client' : 'server',
      from: party(from, to),
      to: party(to, from),
      callType: this.#callType,
      rights: this.#rights,
      history: { ...history, requestedPriority: this.#requestedPriority, speechSsrc: this.#speechSsrc },
    };
  }

  #deliver(flow: Flow, { departures, replies, changes, history }: Translated, serial?: number): void {
    const { activity } = this;
    const side = flow === this.#up ? 'server' : 'client';
    flow.history = history;
    for (const departure of departures) {
      if (this.#closed || !flow.to.channel.send(departure, activity, serial)) continue;
      this.#context.relayed.add(departure.messages.length);
      for (const message of departure.messages) this.#observe(flow, message);
    }
    for (const change of changes) {
      this.#context.emit({
        type: 'translation',
        activity,
        plane: 'floor',
        side,
        ...change,
        ...(serial !== undefined && { serial }),
      });
      if (change.urgencyLost)
        this.#warn(
          `a ${change.message} lost it on its way to the ${side} (${change.dialect}: ${change.entry})`,
        );
    }
    const back = flow === this.#up ? this.#down : this.#up;
    for (const draft of replies) this.#pass(back, { bytes: NO_BYTES, draft });
  }

  #observe(flow: Flow, message: Message): void {
    const { type } = message;
    if (flow === this.#down && (type === 'FloorGranted' || type === 'FloorIdle' || type === 'FloorRevoke')) {
      this.#talking = type === 'FloorGranted';
    }
    if (this.#callType.urgency !== 'normal' && lacksIndicator(message)) {
      this.#warn(
        `a ${type} went to ${flow.to.options.peer} with no Floor Indicator, which stands for a normal call`,
      );
    }
  }

  /** Once for a call is enough for the log. Translation events have each case. */
  #warn(detail: string): void {
    if (this.#warned) return;
    this.#warned = true;
    const message = `emergency or imminent peril is not shown in floor control: ${detail}`;
    this.#context.emit({ type: 'notice', level: 'warn', message, activity: this.activity });
  }
}
