import type { MediaConfig } from '../../config/sections/media.js';
import type { TimersConfig } from '../../config/sections/timers.js';
import type { Clock } from '../../runtime/clock.js';
import type { Emit } from '../../telemetry/events.js';
import type { Outcome, Send, SpeechNews, SpeechRequest } from './commands.js';
import type { SharedCounter } from './shared-counter.js';
import type { Network } from '../ports/network.js';
import type { Sockets } from '../sockets/socket.js';
import type { IndexLedger } from '../srtcp/index-ledger.js';

/** What the legs and bridges of one plane share. */
export interface PlaneContext {
  readonly media: MediaConfig;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly network: Network;
  readonly sockets: Sockets;
  readonly report: Send<Outcome>;
  /** Speech packets, or floor messages. */
  readonly relayed: SharedCounter;
}

export interface SpeechContext extends PlaneContext {
  readonly tellFloor: (news: SpeechNews) => void;
}

export interface FloorContext extends PlaneContext {
  timers: TimersConfig;
  readonly ledger: IndexLedger;
  /** Numbers the datagrams in events. */
  readonly counters: { serial: number };
  readonly askSpeech: (thread: number, request: SpeechRequest) => void;
}

/** Runs work that a packet or a timer began. A fault in it costs that packet, and not the process. */
export function contain({ emit }: FloorContext, activity: string, work: () => void): void {
  try {
    work();
  } catch (error) {
    emit({ type: 'notice', level: 'error', message: 'floor control failed', activity, error });
  }
}
