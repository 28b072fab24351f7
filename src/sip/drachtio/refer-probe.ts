/** Finds out whether a server passes on a REFER sent outside a dialog, by having it send one to itself. */
import type { Hop } from '../../runtime/address.js';
import { systemClock } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../headers.js';
import { PROBE_CALL_ID } from './channel.js';
import type { Core } from './core.js';
import { Origin } from './outgoing.js';

export type ReferSupport = 'passed' | 'dropped' | 'unknown';

/** Never resolved: the request goes to the hop that it is given. */
const URI = 'sip:probe@gateway.invalid';
/** Longer than it takes the link to notice a server that hangs, which must not pass for ready. */
const LONGEST_WAIT_MS = 10_000;

/**
 * Two OPTIONS follow the REFER down the same path. If they are answered and the REFER is not, it was dropped. It takes
 * two because the server deals requests out in turn, even to a connection that broke while it was writing to it.
 * Gives the Call-ID of all three, which the engine must answer when they come back.
 */
export function probeRefer(core: Core, hop: Hop, done: (support: ReferSupport) => void): string {
  const callId = `${PROBE_CALL_ID}${randomHex(16)}`;
  let support: ReferSupport = 'dropped';
  let answers = 0;
  const finish = (verdict: ReferSupport): void => {
    deadline.cancel();
    for (const request of requests) request.forget();
    done(verdict);
  };
  const requests = ['REFER', 'OPTIONS', 'OPTIONS'].map((method) => {
    const headers = SipHeaders.of({ 'Refer-To': method === 'REFER' ? `<${URI}>` : undefined });
    const origin = new Origin(core, { uri: URI, from: URI, to: URI, hop, headers, callId });
    return core.channel.request(origin.dispatch(method), ({ local }) => {
      if (local !== undefined) finish('unknown');
      else if (method === 'REFER') support = 'passed';
      else if (++answers === 2) finish(support);
    });
  });
  const deadline = systemClock.after(LONGEST_WAIT_MS, () => finish('unknown'));
  return callId;
}
