import t from 'tap';
import { DrachtioEngine } from '../../src/sip/drachtio/engine.js';
import { EmbeddedEngine } from '../../src/sip/embedded/engine.js';
import { DrachtioServer, NO_DRACHTIO } from '../support/drachtio-server.js';
import { CONTRACT } from './contract/index.js';
import { engineOptions, runCase, Stand } from './contract/stand.js';

for (const [name, run] of Object.entries(CONTRACT)) {
  t.test(`embedded: ${name}`, async (t) => {
    const options = engineOptions({ listen: ['udp://127.0.0.1:0', 'tcp://127.0.0.1:0'] });
    await runCase(t, run, new Stand(new EmbeddedEngine(options), options.clock));
  });

  t.test(`drachtio: ${name}`, { skip: NO_DRACHTIO }, async (t) => {
    const server = await DrachtioServer.start();
    t.teardown(() => server.stop());
    const options = engineOptions({ drachtio: server.config });
    await runCase(t, run, new Stand(new DrachtioEngine(options), options.clock));
    t.ok(server.running, 'the server has survived', { log: server.log });
  });
}
