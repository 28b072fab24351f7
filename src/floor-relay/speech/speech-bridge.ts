/** Joins two legs' speech for one call, and counts it. Packets cross untouched, unless the user's rights keep them back. */
import type { Side } from '../../mcptt/call.js';
import type { Endpoint } from '../../runtime/address.js';
import { PlaneBridge, type Flow as PlaneFlow } from '../plane/bridge.js';
import type { SpeechBridgeOptions, SpeechRights } from '../plane/commands.js';
import type { SpeechContext } from '../plane/context.js';
import type { DropFacts } from '../plane/drops.js';
import { KernelFlow } from './kernel-flow.js';
import { LegFigures } from './leg-figures.js';
import type { Burst } from './meter.js';
import { ReportTimer } from './report-timer.js';
import type { SpeechLeg, SpeechListener } from './speech-leg.js';

/** RTCP belongs to no burst. */
interface HeldPacket {
  readonly bytes: Buffer;
  readonly burst?: Burst;
}

type Flow = PlaneFlow<SpeechLeg, HeldPacket>;

const SIDES = ['client', 'server'] as const;

export class SpeechBridge extends PlaneBridge<SpeechLeg, HeldPacket> implements SpeechListener {
  rights: SpeechRights;
  readonly #context: SpeechContext;
  readonly #figures: Record<Side, LegFigures>;
  readonly #reports: ReportTimer;
  /** By the side that speaks. Undefined unless the kernel forwards speech. */
  readonly #kernel: Record<Side, KernelFlow> | undefined;
  /** The SSRC that the floor plane knows the client to speak with. */
  #ssrc: number | undefined;

  constructor(
    id: number,
    legs: Record<Side, SpeechLeg>,
    options: SpeechBridgeOptions,
    context: SpeechContext,
  ) {
    super('speech', id, legs, options, context);
    this.rights = options.rights;
    this.#context = context;
    this.#figures = {
      client: new LegFigures(legs.client, this.activity, context),
      server: new LegFigures(legs.server, this.activity, context),
    };
    this.#reports = new ReportTimer(context.clock, () => this.#reportSoFar());
    this.#kernel = context.media.kernel
      ? { client: new KernelFlow(id, 'client', context), server: new KernelFlow(id, 'server', context) }
      : undefined;
  }

  override moveTo(client: SpeechLeg): void {
    this.#figures.client.meter.endBurst();
    this.#figures.client = new LegFigures(client, this.activity, this.#context);
    this.#ssrc = undefined;
    super.moveTo(client);
  }

  /** Relays what has already come from that side, ends its burst, and calls back. */
  endTurn(side: Side, done: () => void): void {
    const { socket } = (side === 'client' ? this.up : this.down).from.speechPort;
    if (socket === undefined) {
      done();
      return;
    }
    socket.catchUp(() => {
      // If the kernel has the burst, it ends with the kernel's last count.
      if (!this.#kernel?.[side].withdraw({ endsBurst: true })) this.#figures[side].meter.endBurst();
      done();
    });
  }

  /** The kernel has forwarded so many packets from that side. */
  onKernelCount(side: Side, packets: number, removed: boolean): void {
    this.#kernel?.[side].count(this.#figures[side].meter, packets, removed);
    this.#figures[side === 'client' ? 'server' : 'client'].sent += packets;
    this.#context.relayed.add(packets);
    this.#reports.start();
  }

  onKernelReset(resets: number): void {
    for (const side of SIDES) this.#kernel?.[side].reset(this.#figures[side].meter, resets);
  }

  onLatchChange(): void {
    for (const side of SIDES) this.#kernel?.[side].withdraw({ endsBurst: false });
  }

  override close(): void {
    super.close();
    this.#reports.cancel();
    this.#figures.client.meter.endBurst();
    this.#figures.server.meter.endBurst();
    this.#report(true);
  }

  onSpeech(from: SpeechLeg, bytes: Buffer, source: Endpoint, at: number): void {
    const flow = from === this.client ? this.up : this.down;
    const { meter } = this.#figuresOf(from);
    meter.clockRates = from.remote.clockRates ?? flow.to.remote.clockRates;
    const burst = meter.count(bytes, source, at);
    this.#reports.start();
    if (flow === this.up && burst.ssrc !== this.#ssrc)
      this.#context.tellFloor(['spoke', from.id, this.id, (this.#ssrc = burst.ssrc)]);
    if (!flow.open) flow.held.push({ bytes: Buffer.from(bytes), burst });
    else if (this.#sendSpeech(flow, bytes, burst))
      this.#kernel?.[flow === this.up ? 'client' : 'server'].offer(flow, source, burst.ssrc, at);
  }

  onControl(from: SpeechLeg, bytes: Buffer): void {
    const flow = from === this.client ? this.up : this.down;
    if (flow.open) this.#sendControl(flow, bytes);
    else flow.held.push({ bytes: Buffer.from(bytes) });
  }

  onSpeechDropped(on: SpeechLeg, reason: string, facts: DropFacts | undefined): void {
    this.#figuresOf(on).countDrop(reason, facts);
    this.#reports.start();
  }

  protected passHeld(flow: Flow, { bytes, burst }: HeldPacket): void {
    if (burst) this.#sendSpeech(flow, bytes, burst);
    else this.#sendControl(flow, bytes);
    this.#reports.start();
  }

  #figuresOf(leg: SpeechLeg): LegFigures {
    return leg === this.client ? this.#figures.client : this.#figures.server;
  }

  /** False if the packet was dropped. */
  #sendSpeech(flow: Flow, bytes: Buffer, burst: Burst): boolean {
    if (flow === this.up && this.rights.listenOnly) {
      flow.from.drop('listen-only');
      return false;
    }
    if (!flow.to.sendSpeech(bytes)) return false;
    burst.noteRelayed(this.#context.clock.elapsed());
    this.#figuresOf(flow.to).sent++;
    this.#context.relayed.add(1);
    return true;
  }

  #sendControl(flow: Flow, bytes: Buffer): void {
    // Its source descriptions name the talker, and may be encrypted end to end.
    if (flow === this.down && this.rights.hideTalker) flow.from.drop('hide-talker', { notSpeech: true });
    else if (flow.to.sendControl(bytes)) this.#context.relayed.add(1);
  }

  #reportSoFar(): void {
    for (const side of SIDES) {
      const { meter } = this.#figures[side];
      // The kernel's counts say when its bursts fall silent.
      if (this.#kernel?.[side].forwarding) continue;
      meter.endIfSilent(this.#context.clock.elapsed());
      if (meter.talking) this.#reports.start();
    }
    this.#report(false);
  }

  #report(final: boolean): void {
    const [client, server] = [this.#figures.client.describe(), this.#figures.server.describe()];
    this.#context.emit({ type: 'speech-report', activity: this.activity, final, client, server });
  }
}
