/**
 * Records contract cases against the server named by DRACHTIO_BIN, for replay.test.ts:
 *
 *     node --import ./test/support/typescript.js test/sip/drachtio/record.ts
 *
 * Run it again after any change to what the engine sends, or to one of these cases.
 */
import { writeFile } from 'node:fs/promises';
import t from 'tap';
import { DrachtioEngine } from '../../../src/sip/drachtio/engine.js';
import { DrachtioServer } from '../../support/drachtio-server.js';
import { CONTRACT } from '../contract/index.js';
import { engineOptions, runCase, Stand } from '../contract/stand.js';
import { tap } from './control-tap.js';
import { RECORDINGS, SECRET, type Recording, type Step } from './recording.js';

/** Left out: bulky cases, those on TCP or with a random proof or Retry-After, and those that count retransmissions, which only the server sees. */
const LEFT_OUT = /^digest|deferred|long message|3 kB|many calls|TCP|refused connection|again|retransmitted/;

const lines: string[] = [];

function keep(name: string, heard: Step[], ports: { server: number; peer: number }) {
  const anyPort = new RegExp(`(?<![\\w.])(?:${ports.server}|${ports.peer})\\b`, 'g');
  const mask = (text: string) =>
    text.replace(anyPort, (port) => (+port === ports.server ? '{server}' : '{peer}'));
  const steps = heard.map(([verb, channel, text]): Step => [verb, channel, mask(text)]);
  lines.push(`${JSON.stringify({ version: 1, name, steps } satisfies Recording)}\n`);
}

for (const [name, run] of Object.entries(CONTRACT)) {
  if (LEFT_OUT.test(name)) continue;
  await t.test(name, async (t) => {
    const server = await DrachtioServer.prepare();
    server.config.secret = SECRET;
    await server.start();
    t.teardown(() => server.stop());

    const steps: Step[] = [];
    const link = await tap(server.config.port, (from, text) => {
      if (!/\|(ping|OK\|pong)$/.test(text))
        steps.push([from === 'engine' ? 'heard' : 'said', 'control', text]);
    });
    t.teardown(link.close);
    const options = engineOptions({ drachtio: { ...server.config, port: link.port } });
    const stand = new Stand(new DrachtioEngine(options), options.clock);
    let start: Step[] = [];
    const record: typeof run = (t, s) => {
      start = steps.splice(0);
      s.peer.tap = (way, bytes) =>
        steps.push([way === 'out' ? 'heard' : 'said', 'sip', bytes.toString('latin1')]);
      return run(t, s);
    };
    await runCase(t, record, stand);
    const ports = { server: server.sipPort, peer: stand.peer.hop.port };
    if (lines.length === 0) keep('start', start, ports);
    keep(name, steps, ports);
  });
}
if (t.passing()) await writeFile(RECORDINGS, lines.join(''));
