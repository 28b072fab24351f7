/** Joins two legs for one call (TS 24.380 6.4). It relays and translates; the controlling server decides who talks. */
import type { CallType } from '../mcptt/call.js';
import { Backlog } from './backlog.js';
import { fieldValue, type Field, type Message } from './codec/index.js';
import { contain, type RelayContext } from './context.js';
import type { Received } from './floor-channel.js';
import type { CallListener, Leg } from './leg.js';
import type { Bridge, BridgeOptions, FloorRights } from './relay.js';
import { lacksIndicator } from './translate/indicator.js';
import type { Crossing, Draft, History, Party } from './translate/stage.js';
import { compose, translate, type Translated } from './translate/translate.js';

const NO_PERMISSION_TO_SEND = 3;
const NO_BYTES = Buffer.alloc(0);

/** What goes toward a leg: a datagram from the other one, or a message of the gateway's own. */
type FloorItem = Received | { readonly bytes: Buffer; readonly draft: Draft };

/** One direction of the call. */
interface Flow {
  readonly from: Leg;
  readonly to: Leg;
  readonly floor: Backlog<FloorItem>;
  readonly speech: Backlog<{ readonly bytes: Buffer; readonly control: boolean }>;
  /** False while packets must wait. */
  open: boolean;
  history: History;
}

function holds(item: FloorItem, test: (message: Message) => boolean): boolean {
  return 'messages' in item && item.messages.some(test);
}

export class CallBridge implements Bridge, CallListener {
  readonly activity: string;
  readonly #context: RelayContext;
  readonly #client: Leg;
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
  #speechSsrc: number | undefined;
  #warned = false;

  constructor(client: Leg, server: Leg, options: BridgeOptions, context: RelayContext) {
    this.activity = options.activity;
    this.#context = context;
    this.#client = client;
    this.#callType = { ...options.callType };
    this.#rights = { ...options.rights };
    this.#holding = options.hold;
    this.#up = this.#flow(client, server);
    this.#down = this.#flow(server, client);
    if (client.closed || server.closed) {
      this.#closed = true;
      return;
    }
    client.call?.close();
    server.call?.close();
    client.call = server.call = this;
    context.counters.bridges++;
    this.onRemote();
    client.beginCall();
    server.beginCall();
  }

  release(): void {
    this.#holding = false;
    this.onRemote();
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
    const held = this.#down.floor.drain();
    const idle = held.every((item) => holds(item, ({ type }) => type === 'FloorIdle'));
    held.splice(idle ? held.length : 0, 0, { bytes: NO_BYTES, draft });
    for (const item of held) this.#down.floor.push(item);
    this.#implicitGrant = draft;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#context.counters.bridges--;
    for (const flow of [this.#up, this.#down]) {
      flow.open = false;
      flow.floor.drain();
      flow.speech.drain();
      flow.from.call = undefined;
      flow.from.flushDrops();
    }
  }

  onRemote(): void {
    this.#open(this.#up, true);
    this.#open(this.#down, !this.#holding);
  }

  onSpeech(from: Leg, bytes: Buffer, control: boolean): void {
    const upward = from === this.#client;
    const flow = upward ? this.#up : this.#down;
    if (upward && !control) this.#speechSsrc = bytes.readUInt32BE(8);
    if (flow.open) this.#sendSpeech(flow, bytes, control);
    else flow.speech.push({ bytes, control });
  }

  onFloor(from: Leg, received: Received): void {
    const upward = from === this.#client;
    for (const message of received.messages) {
      const { type } = message;
      if (upward) {
        if (type === 'FloorRequest') this.#requestedPriority = fieldValue(message, 'floorPriority');
        if (type === 'FloorRelease') this.#talking = this.#granted = false;
      } else if (type === 'FloorGranted') {
        this.#granted = true;
      } else if ((type === 'FloorIdle' || type === 'FloorTaken') && this.#speechSsrc !== undefined) {
        // Until the client has spoken, these may have overtaken the very 200 that holds a grant.
        this.#granted = false;
      }
    }
    this.#pass(upward ? this.#up : this.#down, received);
  }

  #flow(from: Leg, to: Leg): Flow {
    const { hold } = this.#context.media;
    return {
      from,
      to,
      floor: new Backlog(hold.floor, () => to.drop('floor', 'hold-overflow')),
      speech: new Backlog(hold.speech, () => to.drop('speech', 'hold-overflow')),
      open: false,
      history: {},
    };
  }

  #open(flow: Flow, allowed: boolean): void {
    if (this.#closed || flow.open || !allowed || !flow.to.located) return;
    flow.open = true;
    for (const item of flow.floor.drain()) {
      if ('draft' in item && item.draft === this.#implicitGrant) {
        if (this.#granted) continue;
        this.#granted = true;
      }
      this.#pass(flow, item);
    }
    for (const { bytes, control } of flow.speech.drain()) this.#sendSpeech(flow, bytes, control);
  }

  #sendSpeech(flow: Flow, bytes: Buffer, control: boolean): void {
    if (this.#closed) return;
    if (flow === this.#up) {
      if (this.#rights.listenOnly && !control) {
        flow.from.drop('speech', 'listen-only');
        return;
      }
    } else if (control && this.#rights.hideTalker) {
      // Its source descriptions name the talker, and may be encrypted end to end.
      flow.from.drop('speech', 'hide-talker');
      return;
    }
    if (flow.to.sendSpeech(bytes, control)) this.#context.totals.speechPackets++;
  }

  #pass(flow: Flow, item: FloorItem): void {
    if (this.#closed) return;
    if (!flow.open) {
      flow.floor.push(item);
      return;
    }
    contain(this.#context, this.activity, () => {
      const crossing = this.#crossing(flow);
      if ('draft' in item) this.#deliver(flow, compose(item.draft, crossing));
      else this.#deliver(flow, translate(item, crossing), item.serial);
    });
  }

  #crossing({ from, to, history }: Flow): Crossing {
    const party = (leg: Leg, other: Leg): Party => ({
      dialect: leg.options.dialect,
      // The gateway answers a pre-established session's offer alone. Any other leg got only what both ends support.
      queueing: leg.queueing && (other.queueing || leg.session !== undefined),
      wantedSsrc: leg.wantedSsrc,
      ssrc: leg.partySsrc ?? leg.local.floorSsrc,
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
      if (this.#closed || !flow.to.floor.send(departure, activity, serial)) continue;
      this.#context.totals.floorMessages += departure.messages.length;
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
