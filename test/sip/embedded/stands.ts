import type { Test } from 'tap';
import { limitsSection } from '../../../src/config/sections/limits.js';
import type { Hop } from '../../../src/runtime/address.js';
import { EmbeddedEngine } from '../../../src/sip/embedded/engine.js';
import { FakeClock } from '../../support/fake-clock.js';
import { engineOptions, Stand, take, Watcher } from '../contract/stand.js';

/** An embedded engine that listens on 127.0.0.1 with UDP and these transports. It must end with no error or timer. */
export async function embedded(t: Test, transports: string[] = [], config: object = {}, limits: object = {}) {
  const clock = new FakeClock();
  const listen = ['udp', ...transports].map((name) => (name.includes('/') ? name : `${name}://127.0.0.1:0`));
  const options = { ...engineOptions({ listen, ...config }, clock), limits: limitsSection.parse(limits) };
  const stand = new Stand(new EmbeddedEngine(options), clock);
  const details: string[] = [];
  stand.onDrop = (reason: string, detail?: string) => void details.push(`${reason}: ${detail}`);
  t.teardown(async () => {
    await stand.close();
    if (stand.errors.length > 0) throw stand.errors[0];
    if (clock.pending > 0) throw new Error(`${clock.pending} timers outlived the engine`);
  });
  const hop = (transport: string) => stand.engine.addresses.findLast((hop) => hop.transport === transport)!;
  return Object.assign(await stand.start(), { details, hop });
}

export type Embedded = Awaited<ReturnType<typeof embedded>>;

export const towards = (hop: Hop, body = Buffer.alloc(0)) => {
  const to = 'sip:callee@example.org';
  return { uri: to, to, from: 'sip:caller@example.org', hop, body };
};

/** A call from one engine to another, by way of `hop`. */
export async function connect(caller: Embedded, callee: Embedded, hop: Hop, body = Buffer.from('offer')) {
  const [calling, called] = [new Watcher(), new Watcher()];
  const attempt = caller.engine.invite(towards(hop, body), calling);
  const incoming = await take(callee.invites);
  const answered = (await incoming.accept({ body }, called))!;
  const { dialog, response } = await attempt.outcome;
  await take(called.acks);
  return { calling, called, incoming, response, placed: dialog!, answered };
}
