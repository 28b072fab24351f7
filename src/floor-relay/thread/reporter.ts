import type { GatewayEvent } from '../../telemetry/events.js';
import type { Send } from '../plane/commands.js';
import type { SharedCounter } from '../plane/shared-counter.js';
import type { Report } from './messages.js';

/** Reports that signalling's thread has yet to read. Past this a flood of packets is relayed unrecorded. */
export const MOST_UNREAD = 50_000;

/** Sends a plane's reports to signalling. Events give way when it falls behind, and nothing else does. */
export class Reporter {
  readonly #send: Send<Report>;
  readonly #read: SharedCounter;
  #sent = 0;
  #unrecorded = 0;

  constructor(send: Send<Report>, read: SharedCounter) {
    this.#send = send;
    this.#read = read;
  }

  readonly report: Send<Report> = (report, canWait) => {
    this.#sent++;
    this.#send(report, canWait);
  };

  readonly emit = (event: GatewayEvent): void => {
    if (this.#sent - this.#read.value >= MOST_UNREAD) {
      this.#unrecorded++;
      return;
    }
    if (this.#unrecorded > 0) {
      const message = `${this.#unrecorded} media events were not recorded, because they came too fast`;
      this.report(['event', { type: 'notice', level: 'warn', message }]);
      this.#unrecorded = 0;
    }
    this.report(
      event.type === 'floor'
        ? ['floor', { ...event, bytes: event.bytes.toString('latin1') }]
        : ['event', event],
      true,
    );
  };
}
