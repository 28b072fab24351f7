/** Finds out whether a server passes on a REFER sent outside a dialog, by having it send one to itself. */
import type { Hop } from '../../runtime/address.js';
import { systemClock } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../headers.js';
import { PROBE_CALL_ID, type ClientRequest } from './channel.js';
import type { Core } from './core.js';
import { Origin } from './outgoing.js';

export type ReferSupport = 'passed' | 'dropped' | 'unknown';

/** Never resolved: the request goes to the hop that it is given. */
const URI = 'sip:probe@gateway.invalid';
const LONGEST_WAIT_MS = 5000;

export class ReferProbe {
  readonly callId = `${PROBE_CALL_ID}${randomHex(16)}`;

  /** An OPTIONS follows the REFER down the same path. If that is answered and the REFER is not, it was dropped. */
  constructor(core: Core, hop: Hop, done: (support: ReferSupport) => void) {
    let support: ReferSupport = 'dropped';
    const send = (method: string, listener: (answered: boolean) => void): ClientRequest => {
      const headers = SipHeaders.of({ 'Refer-To': method === 'REFER' ? `<${URI}>` : undefined });
      const origin = new Origin(core, { uri: URI, from: URI, to: URI, hop, headers, callId: this.callId });
      return core.channel.request(origin.dispatch(method), ({ local }) => listener(local === undefined));
    };
    const finish = (answered: boolean): void => {
      deadline.cancel();
      refer.forget();
      options.forget();
      done(answered ? support : 'unknown');
    };
    const refer = send('REFER', (answered) => (support = answered ? 'passed' : 'unknown'));
    const options = send('OPTIONS', finish);
    const deadline = systemClock.after(LONGEST_WAIT_MS, () => finish(false));
  }
}
