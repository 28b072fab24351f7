/** Finds out whether a server passes on a REFER sent outside a dialog, by having it send one to itself. */
import { systemClock } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../headers.js';
import type { Channel } from './channel.js';
import { SELF_URI, toSelf } from './self.js';

export type ReferSupport = 'passed' | 'dropped' | 'unknown';

/** Longer than it takes the link to notice a server that hangs, which must not pass for ready. */
const LONGEST_WAIT_MS = 10_000;

/**
 * Two OPTIONS follow the REFER down the same path. If they are answered and the REFER is not, it was dropped. It takes
 * two because the server deals requests out in turn, even to a connection that broke while it was writing to it.
 */
export function probeRefer(channel: Channel, done: (support: ReferSupport) => void): void {
  let support: ReferSupport = 'dropped';
  let answers = 0;
  const finish = (verdict: ReferSupport): void => {
    deadline.cancel();
    for (const request of requests) request.forget();
    done(verdict);
  };
  const requests = ['REFER', 'OPTIONS', 'OPTIONS'].map((method) => {
    const callId = randomHex(16);
    const self = `<${SELF_URI}>`;
    const headers = SipHeaders.of({
      From: `${self};tag=probe`,
      To: self,
      'Call-ID': callId,
      CSeq: `1 ${method}`,
    });
    if (method === 'REFER') headers.add('Refer-To', self);
    return channel.request(toSelf(channel, { method, callId, headers }), ({ local }) => {
      if (local !== undefined) finish('unknown');
      else if (method === 'REFER') support = 'passed';
      else if (++answers === 2) finish(support);
    });
  });
  const deadline = systemClock.after(LONGEST_WAIT_MS, () => finish('unknown'));
}
