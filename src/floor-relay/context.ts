import type { MediaConfig } from '../config/sections/media.js';
import type { TimersConfig } from '../config/sections/timers.js';
import type { Clock } from '../runtime/clock.js';
import type { Emit } from '../telemetry/events.js';
import type { Network } from './network.js';
import type { IndexLedger } from './srtcp/index-ledger.js';

/** What the legs, bridges and connectors of one relay share. */
export interface RelayContext {
  readonly media: MediaConfig;
  readonly timers: TimersConfig;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly network: Network;
  readonly ledger: IndexLedger;
  readonly counters: { bridges: number; serial: number };
  readonly totals: { speechPackets: number; floorMessages: number };
}

/** Runs work that a packet or a timer began. A fault in it costs that packet, and not the process. */
export function contain({ emit }: RelayContext, activity: string, work: () => void): void {
  try {
    work();
  } catch (error) {
    emit({ type: 'notice', level: 'error', message: 'floor control failed', activity, error });
  }
}
