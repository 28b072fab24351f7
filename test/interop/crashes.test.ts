// Runs in a process of its own
/**
 * Kills the gateway at seeded random moments, under calls with speech, and starts it again on the same addresses.
 * KILLS, for each store, and SEED change the run. It prints the gaps in speech that docs/performance.md gives.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import t, { type Test } from 'tap';
import { USER_NAMES, userNamed } from '../../src/lab/cast.js';
import { Testbed } from '../../src/lab/testbed.js';
import { Conversation } from '../support/conversation.js';
import { freePort } from '../support/free-port.js';
import { serve, spawnCli } from '../support/gateway-process.js';
import { RedisServer } from '../support/redis.js';
import { affiliationsIn, GROUPS } from '../support/rig.js';
import { until } from '../support/until.js';

const KILLS = Number(process.env.KILLS ?? 25);
const SEED = Number(process.env.SEED ?? 1);
const PATIENCE_MS = 30_000;
const STEADY = ['session', 'on-demand', 'called', 'called-on-demand'];
const BRIEF = ['brief-session', 'brief-on-demand'];

/** Seeded numbers from 0 to 1. */
function dice(seed: number) {
  const thrown = fc.sample(fc.noBias(fc.nat(1000)), { seed, numRuns: 10_000 });
  let at = 0;
  return () => thrown[at++ % thrown.length] / 1000;
}

async function startLab(t: Test, state: object) {
  const ports = { access: await freePort(), boundary: await freePort() };
  const names = [...STEADY, ...BRIEF];
  const entry = (sip: string) => ({ sip, agency: 'metro-police', 'answer-mode': 'automatic' });
  const listen = ([name, port]) => [name, { listen: `udp://127.0.0.1:${port}` }];
  const elsewhere = async () => ({
    httpAddress: { address: '127.0.0.1', port: 0 },
    addresses: (name: string) => [{ transport: 'udp', host: '127.0.0.1', port: ports[name] }],
    close: async () => undefined,
  });
  const lab = await new Testbed(elsewhere, {
    protect: 'both',
    patienceMs: PATIENCE_MS,
    users: [...USER_NAMES, ...names].map((name) => userNamed(name).id),
    policy: { users: Object.fromEntries(names.map(userNamed).map(({ id, sipId }) => [id, entry(sipId)])) },
    config: {
      state,
      interfaces: Object.fromEntries(Object.entries(ports).map(listen)),
      log: { level: 'info' },
    },
  }).start();
  t.teardown(() => lab.close());
  return lab;
}

async function run(t: Test, state: object) {
  const lab = await startLab(t, state);
  const { server } = lab;
  let gateway = await serve(t, lab.configFile);
  const logs = [gateway];
  const kills: number[] = [];
  const all: Conversation[] = [];
  let running = true;
  t.teardown(() => {
    running = false;
    for (const each of all) each.stop();
  });
  const converse = (call, leg) => all[all.push(new Conversation(call, leg)) - 1];
  let groups = 0;
  const originate = async (client, session?) => {
    const group = `sip:group-${++groups}@county.example.org`;
    const call = await (session ?? client).call(group);
    return converse(call, await server.legs.next((leg) => leg.call.group === group));
  };

  const steady: Conversation[] = [];
  for (const name of STEADY) {
    const client = lab.client(name);
    const session = name.endsWith('on-demand') ? undefined : await client.preEstablish();
    const leg = name.startsWith('called') && (await server.invite(client.id));
    steady.push(leg ? converse(await client.nextCall(), leg) : await originate(client, session));
  }
  const bob = lab.client('bob');
  const subscription = await bob.subscribeToAffiliation();

  /** Calls that begin and end all the time, so that kills fall in every phase of them. */
  const lost: string[] = [];
  const brief = { completed: 0, cut: 0 };
  const churn = BRIEF.map(async (name, index) => {
    const client = lab.client(name);
    const random = dice(SEED + 1 + index);
    let session;
    while (running) {
      try {
        if (name.endsWith('session')) session ??= await client.preEstablish();
        const began = performance.now();
        const conversation = await originate(client, session);
        await sleep(3000 * random());
        // One that is too young may be ended, but it may not be left hanging in silence.
        const firstKill = () => kills.find((at) => at > began);
        const isYoung = () => firstKill() - conversation.since < 1000;
        const flows = await conversation.flows(isYoung() ? 10_000 : PATIENCE_MS).catch(() => false);
        conversation.stop();
        if (!flows && !isYoung() && running) lost.push(`${conversation.leg.call.group} of ${name}`);
        if (!flows) throw new Error('cut');
        await conversation.call.leave();
        brief.completed++;
      } catch {
        brief.cut++;
        session = undefined;
        await Promise.race([client.hangUp().catch(() => undefined), sleep(2000)]);
      }
    }
  });

  /** Each affiliation that was answered with 200 must outlive the kill. The one under way may or may not. */
  const written = { acknowledged: 0, sent: 0 };
  const numbered = (n: number) => `sip:kept-${n}@county.example.org`;
  const writer = (async () => {
    while (running) {
      const n = ++written.sent;
      if ((await bob.publishAffiliation([numbered(n)])).ok) written.acknowledged = n;
      await sleep(50);
    }
  })();
  const storedNumber = async () => {
    const { items } = await (await fetch(`${gateway.http}/api/affiliations?user=${bob.id}`)).json();
    return Math.max(0, ...items.map(({ group }) => Number(/kept-(\d+)/.exec(group)?.[1] ?? 0)));
  };

  const random = dice(SEED);
  const kill = async ({ child, exited }) => {
    kills.push(performance.now());
    child.kill('SIGKILL');
    await exited;
  };
  const gaps: number[] = [];
  const forgotten: number[] = [];
  let startMs = 1000;
  await sleep(1000);
  while (kills.length < KILLS) {
    await sleep(1200 * random() ** 2);
    for (const each of steady) each.takeGap();
    await kill(gateway);
    const { acknowledged } = written;
    // Some kills fall while the next process is starting, and perhaps half-way through taking up the calls.
    const isKilledStarting = random() < 0.15 && kills.length < KILLS;
    if (isKilledStarting) {
      const starting = spawnCli(t, ['serve', '--config', lab.configFile]);
      await sleep(startMs * (0.7 + 0.3 * random()));
      await kill(starting);
    }
    const began = performance.now();
    logs.push((gateway = await serve(t, lab.configFile)));
    startMs = performance.now() - began;
    if ((await storedNumber()) < acknowledged) forgotten.push(acknowledged);
    const flowing = await Promise.all(steady.map((each) => each.flows()));
    if (flowing.includes(false))
      return t.fail(`calls were lost at kill ${kills.length}`, { flowing, log: gateway.stdout });
    if (!isKilledStarting) gaps.push(Math.max(...steady.map((each) => each.takeGap())));
    // The lab refuses floor control with an SRTCP index that it has seen.
    const { call } = steady[kills.length % steady.length];
    await call.takeFloor();
    call.releaseFloor();
    await call.next('FloorIdle');
  }
  running = false;
  await Promise.all([...churn, writer]);

  t.same(lost, [], 'no call older than a second was lost');
  t.same(forgotten, [], `none of ${written.acknowledged} acknowledged affiliations was lost`);
  t.same(
    all.filter(({ strays }) => strays > 0).map(({ leg }) => leg.user),
    [],
    `no speech crossed between ${all.length} calls`,
  );
  await bob.publishAffiliation([GROUPS.chat]);
  await subscription.next((notify) => affiliationsIn(notify)[GROUPS.chat] === 'affiliated');
  for (const { call, leg } of steady) {
    t.equal((await call.leave()).status, 200, `the call of ${leg.user} is left in its own dialog`);
    await leg.ended();
  }
  const calls = async () => (await (await fetch(`${gateway.http}/api/calls`)).json()).items;
  await until(async () => (await calls()).length === 0 || sleep(200), '', PATIENCE_MS).catch(() => undefined);
  t.same(await calls(), [], 'no call that had ended came back');
  t.same([...lab.errors, ...lab.violations], []);
  // A call that a kill caught while it was starting, or ending, is logged as failed by the next process.
  const caught = /"user":"sip:brief-.*"call failed: .*(still being set up|no longer answers in the dialog)"/;
  const errors = logs.flatMap(
    ({ stdout, stderr }) => `${stdout}${stderr}`.match(/.*"level":"error".*/g) ?? [],
  );
  t.same(
    errors.filter((line) => !caught.test(line)),
    [],
  );

  gaps.sort((a, b) => a - b);
  const [median, longest] = [gaps[gaps.length >> 1], gaps.at(-1)].map(Math.round);
  t.comment(`gap in speech over ${gaps.length} restarts: median ${median} ms, longest ${longest} ms`);
  t.comment(
    `${brief.completed} brief calls completed; ${brief.cut} were cut while they were being set up or young`,
  );
}

// Each gateway process has one, which kills it.
process.setMaxListeners(0);
t.setTimeout(1_200_000);
t.test(`${KILLS} kills on the embedded store`, { timeout: 600_000 }, (t) => run(t, {}));
t.test(`${KILLS} kills on Redis`, { timeout: 600_000 }, async (t) => {
  const redis = await new RedisServer().start();
  t.teardown(() => redis.close());
  await run(t, { redis: { url: redis.url } });
});
