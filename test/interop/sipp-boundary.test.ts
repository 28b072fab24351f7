/** SIPp plays both servers around the example that `init --position boundary` writes. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startGateway } from '../../src/cli/gateway.js';
import { loadConfig } from '../../src/config/load.js';
import { DrachtioServer, NO_DRACHTIO } from '../support/drachtio-server.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';
import { freePlace, startSipp } from '../support/sipp.js';
import { udpSocket } from '../support/udp.js';
import { until } from '../support/until.js';

const [METRO, COUNTY] = [await freePlace('127.0.0.2'), await freePlace('127.0.0.3')];

async function startExample(t, onDrachtio: boolean) {
  const folder = tempFolder(t);
  cpSync(join(ROOT, 'example/boundary'), folder, { recursive: true });
  const file = join(folder, 'gateway.yaml');
  const example = readFileSync(file, 'utf8')
    .replace(/127\.0\.0\.1:\d+/g, '127.0.0.1:0')
    .replace(':15062', `:${METRO.port}\n    probe: 0s`)
    .replace(':15070', `:${COUNTY.port}\n    probe: 0s`);
  writeFileSync(file, `${example}log: { level: silent }\nlimits: { event-loop-lag: 0s }\n`);
  const config = await loadConfig(file);
  const drachtio = onDrachtio ? await DrachtioServer.start() : undefined;
  t.teardown(() => drachtio?.stop());
  if (drachtio) Object.assign(config.interfaces.boundary, { listen: undefined, drachtio: drachtio.config });
  const gateway = await startGateway(config, {});
  t.teardown(() => gateway.close());
  await until(() => gateway.addresses('boundary').length > 0, 'the boundary interface');
  return gateway;
}

const at = (gateway, name: string) => gateway.addresses(name).find(({ transport }) => transport === 'udp');

async function mediaOf(t, host: string) {
  const [speech, floor] = [await udpSocket(t, host), await udpSocket(t, host)];
  return { speech_port: String(speech.port), floor_port: String(floor.port) };
}

/** SIPp's log holds every byte that it sent and received, and it never writes the other side's names itself. */
function assertHidden(t, metro: string, county: string) {
  const named = (log: string, pattern: RegExp) => [...log.matchAll(pattern)].map((match) => match[1]);
  const identifiers = (log: string) => [
    ...named(log, /^Call-ID: *(\S+)/gim),
    ...named(log, /[;](?:branch|tag)=([^;\s]+)/g),
  ];
  const found = (log: string, secrets: string[]) => secrets.filter((secret) => log.includes(secret));
  t.match([metro, county], [/message received/, /message received/]);
  t.same(
    found(county, [METRO.host, 'metro-leg-', ...identifiers(metro)]),
    [],
    'the county learns nothing of metro',
  );
  t.same(found(metro, [COUNTY.host, 'session-1', ...identifiers(county)]), [], 'nor metro of the county');
}

async function play(
  t,
  gateway,
  receiver: [string, typeof METRO],
  sender: [string, typeof METRO, string],
  calls = 1,
) {
  const waiting = await startSipp(t, {
    scenario: receiver[0],
    local: receiver[1],
    keys: await mediaOf(t, receiver[1].host),
    calls,
  });
  const sending = await startSipp(t, {
    scenario: sender[0],
    local: sender[1],
    remote: at(gateway, sender[2]),
    // On a busy machine a request is repeated, and so is its response.
    args: ['-default_behaviors', 'all,-abortunexp'],
    keys: await mediaOf(t, sender[1].host),
  });
  const logs = [await sending.passed(), await waiting.passed()];
  const [metro, county] = sender[1] === METRO ? logs : logs.reverse();
  assertHidden(t, metro, county);
  await until(() => gateway.stats().calls === 0 && gateway.stats().portsInUse === 0, 'no call to be left');
}

for (const engine of ['the embedded engine', 'drachtio']) {
  t.test(`with the boundary on ${engine}`, { skip: engine === 'drachtio' && NO_DRACHTIO }, async (t) => {
    const gateway = await startExample(t, engine === 'drachtio');
    await t.test("our user calls the partner's group", (t) =>
      play(t, gateway, ['controlling-server', COUNTY], ['participating-caller', METRO, 'own']),
    );
    await t.test('the partner calls our user, with a reliable 183', (t) =>
      play(t, gateway, ['participating-callee', METRO], ['inviting-server', COUNTY, 'boundary']),
    );
    await t.test('a call that the policy does not allow gets warning 179', async (t) => {
      const keys = await mediaOf(t, METRO.host);
      await (
        await startSipp(t, {
          scenario: 'participating-refused',
          local: METRO,
          remote: at(gateway, 'own'),
          keys,
        })
      ).passed();
    });
    await t.test("our user affiliates to the partner's group", (t) =>
      play(t, gateway, ['affiliation-server', COUNTY], ['participating-affiliating', METRO, 'own'], 2),
    );
  });
}
