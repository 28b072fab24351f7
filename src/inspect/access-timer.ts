/**
 * The access times of TS 22.179 6.15.3, between the gateway's own sockets. The radio path and the handset are outside
 * them. It looks only at a packet's first bytes, so it can run on a call's path.
 */
import { ACK_BIT, FLOOR_SUBTYPES, SESSION_SUBTYPES } from '../floor-relay/codec/message.js';
import type { AccessTime } from '../telemetry/events.js';
import type { Packet } from './trace.js';

export const TARGET_MS = { access: 300, 'end-to-end': 1000 } as const;

/** A time for which the gateway waited on a peer. */
interface Wait {
  readonly from: number;
  until?: number;
}

type Measure = Pick<AccessTime, 'totalMs' | 'gatewayMs'>;

const TYPES: ReadonlyMap<string, string> = new Map([
  ...Object.entries(FLOOR_SUBTYPES).map(([type, subtype]) => [`MCPT${subtype}`, type] as const),
  ...Object.entries(SESSION_SUBTYPES).map(([type, subtype]) => [`MCPC${subtype}`, type] as const),
]);
const IN_DIALOG = /^(?:To|t)\s*:.*;\s*tag=/im;
const ANSWERS_INVITE = /^CSeq\s*:\s*\d+\s+INVITE/im;

function typeOf({ plane, data }: Packet): string | undefined {
  if (plane === 'floor') return TYPES.get(`${data.slice(8, 12)}${data.charCodeAt(0) & 0x1f & ~ACK_BIT}`);
  if (data.startsWith('SIP/2.0 200')) return ANSWERS_INVITE.test(data) ? 'answer' : undefined;
  return data.startsWith('INVITE ') ? 'INVITE' : data.startsWith('REFER ') ? 'REFER' : undefined;
}

/** The gateway's share is what no wait covers. It is unknown without the wait on the server, as with one leg captured. */
function measure(from: number, until: number, server: Wait | undefined, client?: Wait): Measure {
  const totalMs = Math.max(0, until - from);
  if (server?.until === undefined) return { totalMs };
  const span = (start: number, end: number): number => Math.max(0, Math.min(end, until) - start);
  const { from: asked = until, until: answered = until } = client ?? {};
  const overlap = span(Math.max(server.from, asked), Math.min(server.until, answered));
  const waited = span(server.from, server.until) + span(asked, answered) - overlap;
  return { totalMs, gatewayMs: Math.max(0, totalMs - waited) };
}

export class AccessTimer {
  /** The user's request for the call, until end-to-end time is measured or can no longer be. */
  #call: { readonly at: number; server?: Wait; connect?: Wait; setUp?: Measure } | undefined;
  #request: { readonly at: number; server?: Wait } | undefined;
  #begun = false;

  /** Takes a call's packets in order. Gives the times that this one completes. */
  note(packet: Packet): AccessTime[] {
    const { at, side, direction } = packet;
    // After set-up, only floor control counts.
    if (packet.plane === 'sip' && this.#begun && (!this.#call || this.#call.setUp)) return [];
    const step = `${side} ${direction} ${typeOf(packet)}`;
    // A call that was restored after a restart may begin with a re-INVITE.
    const opens = (): boolean =>
      step === 'client in REFER' || (step === 'client in INVITE' && !IN_DIALOG.test(packet.data));
    if (!this.#begun && opens()) this.#call = { at };
    this.#begun = true;
    const [call, request] = [this.#call, this.#request];
    switch (step) {
      case 'server out INVITE':
        if (call) call.server ??= { from: at };
        break;
      case 'server in answer':
        if (call?.server) call.server.until ??= at;
        break;
      case 'client out Connect':
        if (call) call.connect ??= { from: at };
        break;
      case 'client in Acknowledge':
        if (call?.connect) call.connect.until ??= at;
        if (call) call.setUp ??= measure(call.at, at, call.server, call.connect);
        break;
      case 'client out answer':
        if (call && /^a=fmtp:MCPTT.*mc_granted/im.test(packet.data)) return this.#granted(at);
        if (call) call.setUp ??= measure(call.at, at, call.server);
        break;
      case 'client in FloorRequest':
        this.#request ??= { at };
        break;
      case 'server out FloorRequest':
        if (request) request.server ??= { from: at };
        break;
      case 'server in FloorGranted':
        if (request?.server) request.server.until ??= at;
        else if (call?.server) call.server.until = at;
        break;
      case 'client out FloorGranted':
        return this.#granted(at);
      // Time in a queue, or behind another talker, is not access time.
      case 'client out FloorTaken':
        this.#call = undefined;
        break;
      case 'client out FloorQueuePositionInfo':
      case 'client out FloorDeny':
      case 'client in FloorRelease':
        this.#call = this.#request = undefined;
        break;
      default:
    }
    return [];
  }

  #granted(at: number): AccessTime[] {
    const [call, request] = [this.#call, this.#request];
    this.#call = this.#request = undefined;
    const whole = call && {
      kpi: 'end-to-end' as const,
      at,
      ...measure(call.at, at, call.server, call.connect),
    };
    if (!request) return whole ? [whole] : [];
    const access = { kpi: 'access' as const, at, ...measure(request.at, at, request.server) };
    if (!whole || !call.setUp) return whole ? [access, whole] : [access];
    // The pause between set-up and the Floor Request is the user's own.
    const { totalMs, gatewayMs } = call.setUp;
    const share = gatewayMs === undefined ? undefined : gatewayMs + (access.gatewayMs ?? 0);
    return [access, { ...whole, totalMs: totalMs + access.totalMs, gatewayMs: share }];
  }
}
