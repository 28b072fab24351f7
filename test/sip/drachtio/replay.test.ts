/** The contract suite through the real drachtio-srf with no server: see record.ts. */
import { readFileSync } from 'node:fs';
import t from 'tap';
import { DrachtioEngine } from '../../../src/sip/drachtio/engine.js';
import { CONTRACT } from '../contract/index.js';
import { engineOptions, runCase, Stand } from '../contract/stand.js';
import { Playback, RECORDINGS, type Recording } from './recording.js';

const lines = readFileSync(RECORDINGS, 'utf8').trim().split('\n');
const [start, ...recordings] = lines.map((line): Recording => JSON.parse(line));

for (const recording of recordings) {
  t.test(recording.name, async (t) => {
    const playback = new Playback([...start.steps, ...recording.steps]);
    t.teardown(() => playback.close());
    const options = engineOptions({ drachtio: await playback.start() });
    const replay: (typeof CONTRACT)[string] = (t, s) => {
      playback.peerPort = s.peer.hop.port;
      return CONTRACT[recording.name](t, s);
    };
    await runCase(t, replay, new Stand(new DrachtioEngine(options), options.clock)).catch((error) =>
      t.error(error),
    );
    await playback.finished();
    t.same(
      playback.differences,
      { expected: [], unexpected: [] },
      'the engine said what it said to the real server',
    );
  });
}
