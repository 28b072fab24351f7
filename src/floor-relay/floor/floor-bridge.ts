/** Joins two legs' floor control for one call (TS 24.380 6.4). It relays and translates; the controlling server decides who talks. */
import type { CallType, Side } from '../../mcptt/call.js';
import { fieldValue, type Field, type Message } from '../codec/index.js';
import { PlaneBridge, type Flow as PlaneFlow } from '../plane/bridge.js';
import type { SpeechRequest } from '../plane/commands.js';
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

type Flow = PlaneFlow<FloorLeg, FloorItem>;

function holds(item: FloorItem, test: (message: Message) => boolean): boolean {
  return 'messages' in item && item.messages.some(test);
}

export class FloorBridge extends PlaneBridge<FloorLeg, FloorItem> implements FloorListener {
  readonly #context: FloorContext;
  readonly #speechThread: number;
  /** What each side has been sent so far. */
  readonly #history: Record<Side, History> = { client: {}, server: {} };
  #callType: CallType;
  #rights: FloorRights;
  /** Whether a Floor Granted, the server's or one made for it, stands for the client's present turn. */
  #granted = false;
  #implicitGrant: Draft | undefined;
  /** Whether the client was last told that it has the floor. */
  #talking = false;
  /** Whether the server last said that someone else has it. */
  #listening = false;
  #requestedPriority: number | undefined;
  /** Whether a Floor Release waits for the speech that came before it. */
  #behindSpeech = false;
  #warned = false;

  constructor(
    id: number,
    legs: Record<Side, FloorLeg>,
    options: BridgeOptions,
    speechThread: number,
    context: FloorContext,
  ) {
    super('floor', id, legs, options, context);
    this.#context = context;
    this.#speechThread = speechThread;
    this.#callType = { ...options.callType };
    this.#rights = { ...options.rights };
  }

  override release(): void {
    super.release();
    this.#askSpeech(['release', this.id]);
  }

  setCallType(callType: CallType): void {
    this.#callType = { ...callType };
  }

  setRights(rights: FloorRights): void {
    const silenced = rights.listenOnly && !this.#rights.listenOnly && this.#talking;
    this.#rights = { ...rights };
    // The user must not go on talking to nobody. The client's Floor Release then frees the floor.
    const fields: Field[] = [{ name: 'rejectCause', value: { cause: NO_PERMISSION_TO_SEND, phrase: '' } }];
    if (silenced) this.#pass(this.down, { bytes: NO_BYTES, draft: { type: 'FloorRevoke', fields } });
  }

  grantImplicitly({ speechSsrc, priority }: Parameters<Bridge['grantImplicitly']>[0]): void {
    if (this.#granted) return;
    const { defaults } = this.client.dialect.floor;
    const fields: Field[] = [{ name: 'duration', value: defaults.duration }];
    if (speechSsrc !== undefined) fields.push({ name: 'ssrc', value: speechSsrc });
    fields.push({ name: 'floorPriority', value: Math.min(0xff, priority ?? defaults['floor-priority']) });
    const draft: Draft = { type: 'FloorGranted', fields };
    if (this.down.open) {
      this.#granted = true;
      this.#pass(this.down, { bytes: NO_BYTES, draft });
      return;
    }
    // The grant was made with the 200, so it goes before all that overtook the 200, but for the floor's first Idle.
    const held = this.down.held.drain();
    const idle = held.every((item) => holds(item, ({ type }) => type === 'FloorIdle'));
    held.splice(idle ? held.length : 0, 0, { bytes: NO_BYTES, draft });
    for (const item of held) this.down.held.push(item);
    this.#implicitGrant = draft;
  }

  override close(): void {
    if (this.#behindSpeech) this.onSpeechCaughtUp();
    super.close();
  }

  onSpeechCaughtUp(): void {
    this.#behindSpeech = false;
    this.onRemote();
  }

  onFloor(from: FloorLeg, received: Received): void {
    const upward = from === this.client;
    for (const message of received.messages) {
      if (upward) this.#noteFromClient(message);
      else this.#noteFromServer(message);
    }
    this.#pass(upward ? this.up : this.down, received);
  }

  protected override mayOpen(flow: Flow): boolean {
    return super.mayOpen(flow) && !(flow === this.up && this.#behindSpeech);
  }

  protected passHeld(flow: Flow, item: FloorItem): void {
    if ('draft' in item && item.draft === this.#implicitGrant) {
      if (this.#granted) return;
      this.#granted = true;
    }
    this.#pass(flow, item);
  }

  /** Undefined until the client has spoken in this call. */
  get #speechSsrc(): number | undefined {
    const { spoke } = this.client;
    return spoke?.bridge === this.id ? spoke.ssrc : undefined;
  }

  #askSpeech(request: SpeechRequest): void {
    this.#context.askSpeech(this.#speechThread, request);
  }

  #noteFromClient(message: Message): void {
    if (message.type === 'FloorRequest') this.#requestedPriority = fieldValue(message, 'floorPriority');
    if (message.type !== 'FloorRelease') return;
    const mayHaveSpoken = this.#talking || this.#speechSsrc !== undefined;
    this.#talking = this.#granted = false;
    if (!mayHaveSpoken || this.#behindSpeech) return;
    // Speech that a Floor Release overtook would be cut, and draw a Floor Revoke (TS 24.380 6.3.5.3.8).
    this.#behindSpeech = true;
    this.up.open = false;
    this.#askSpeech(['turn-over', this.id, 'client']);
  }

  #noteFromServer({ type }: Message): void {
    if (type !== 'FloorGranted' && type !== 'FloorIdle' && type !== 'FloorTaken') return;
    if (type === 'FloorGranted') this.#granted = true;
    // Until the client has spoken, Idle and Taken may have overtaken the very 200 that holds a grant.
    else if (this.#speechSsrc !== undefined) this.#granted = false;
    if (this.#listening && type !== 'FloorTaken') this.#askSpeech(['turn-over', this.id, 'server']);
    this.#listening = type === 'FloorTaken';
  }

  #pass(flow: Flow, item: FloorItem): void {
    if (this.closed) return;
    // Overtaking speech is better than being dropped.
    if (flow === this.up && this.#behindSpeech && !flow.held.hasRoomFor(item)) this.onSpeechCaughtUp();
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

  #crossing({ from, to }: Flow): Crossing {
    const toward = to === this.client ? 'client' : 'server';
    const party = (leg: FloorLeg, other: FloorLeg): Party => ({
      dialect: leg.dialect,
      // The gateway answers a pre-established session's offer alone. Any other leg got only what both ends support.
      queueing: leg.queueing && (other.queueing || leg.session !== undefined),
      wantedSsrc: leg.wantedSsrc,
      ssrc: leg.partySsrc ?? leg.ownSsrc,
    });
    return {
      toward,
      from: party(from, to),
      to: party(to, from),
      callType: this.#callType,
      rights: this.#rights,
      history: {
        ...this.#history[toward],
        requestedPriority: this.#requestedPriority,
        speechSsrc: this.#speechSsrc,
        talking: this.#talking,
      },
    };
  }

  #deliver(flow: Flow, { departures, replies, changes, history }: Translated, serial?: number): void {
    const { activity } = this;
    const side = flow === this.up ? 'server' : 'client';
    this.#history[side] = history;
    for (const departure of departures) {
      if (this.closed || !flow.to.channel.send(departure, activity, serial)) continue;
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
    const back = flow === this.up ? this.down : this.up;
    for (const draft of replies) this.#pass(back, { bytes: NO_BYTES, draft });
  }

  #observe(flow: Flow, message: Message): void {
    const { type } = message;
    if (flow === this.down && (type === 'FloorGranted' || type === 'FloorIdle' || type === 'FloorRevoke')) {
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
