/** `npm run bench [name...]`. docs/performance.md gives the method. Exits with 1 if a target is missed. */
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import { rerunInOwnNamespace } from '../test/support/namespaces.js';
import { benchBetweenServers, benchCall, benchProtected } from './call.js';
import { benchGroup } from './group.js';
import { benchHistory } from './history.js';
import { benchMedia } from './media.js';
import { benchPolicy, describePolicyBench } from './policy.js';
import { benchPowerCut } from './power-cut.js';
import { benchRegion } from './region.js';
import { resultsOf, writeResults, type Values } from './results.js';
import { benchSessions } from './sessions.js';
import { benchSoak } from './soak.js';
import { buildPackage } from './subjects/gateway.js';
import { pause, type Bench, type Report, type Settings } from './support/bench.js';
import { machineBusyMs } from './support/processes.js';
import { benchTracing } from './tracing.js';

const BENCHES: Record<string, Bench> = {
  media: benchMedia,
  call: benchCall,
  'between-servers': benchBetweenServers,
  protected: benchProtected,
  group: benchGroup,
  'power-cut': benchPowerCut,
  async policy(_settings, report) {
    const result = await benchPolicy();
    for (const line of describePolicyBench(result).split('\n')) report.figure(line);
    report.target('a decision is quick, and little slower in a large policy', result.met);
    const { large, tenth, reload } = result;
    Object.assign(report.values, { decision: large.medianUs, smallDecision: tenth.medianUs });
    Object.assign(report.values, { reload: reload.seconds, reloadPause: reload.longestMs });
  },
  region: benchRegion,
  sessions: benchSessions,
  tracing: benchTracing,
  history: ({ folder }, report) => benchHistory(join(folder, 'history'), report),
  soak: benchSoak,
};
const ONLY_WHEN_NAMED = ['history', 'soak'];
const QUICK = { runs: 1, warmUp: 18, seconds: 3, rate: 200, users: 25_000, minutes: 9.5 };

function amount(text: string) {
  const value = Number(text);
  if (!(value >= 1 && value <= 1e6)) throw new InvalidArgumentError('Expected 1 to 1,000,000.');
  return value;
}

const command = new Command('npm run bench --')
  .addArgument(
    new Argument('[name...]', `default: all but ${ONLY_WHEN_NAMED.join(' and ')}`).choices(
      Object.keys(BENCHES),
    ),
  )
  .option('--runs <count>', 'runs from fresh processes, of which the median is given', amount, 3)
  .option('--warm-up <seconds>', 'load before measuring; SIP transactions last 32 s', amount, 35)
  .option('--seconds <seconds>', 'length of each of the three measurements in a run', amount, 7)
  .option('--minutes <minutes>', 'stop after this long, with what has been measured', amount)
  .addOption(new Option('--quick', 'one short run, in under ten minutes').implies(QUICK))
  .option('--write', 'put the results into docs/performance.md')
  .option('--rate <count>', 'calls a second', amount, 300)
  .option(
    '--streams <count>',
    'speech streams for the cost of a packet',
    (text) => 2 * Math.ceil(amount(text) / 2),
    400,
  )
  .option('--users <count>', 'users in the region', amount, 100_000)
  .option('--radios <count>', 'radios in the power cut', amount, 10_000)
  .option('--no-thread', "relay media on signalling's thread")
  .option('--portable-sockets', 'relay speech with node:dgram')
  .option('--profile <folder>', "write the gateway's CPU profiles there")
  .option('--package <folder>', 'a built copy of the package, instead of compiling this one')
  .parse();
const options = command.opts();
const names =
  command.args.length > 0
    ? command.args
    : Object.keys(BENCHES).filter((name) => !ONLY_WHEN_NAMED.includes(name));
if (process.platform !== 'linux')
  command.error('The benchmarks read CPU time from /proc, so they need Linux.');
// The host's own firewall is never touched.
const noKernel = rerunInOwnNamespace();

const folder = mkdtempSync(join(tmpdir(), 'mcptt-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
// Exiting, unlike dying of the signal, ends the programs that were started.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const runs: Values[] = [];
const tally = { met: 0, missed: 0, skipped: 0, failed: 0 };
const say = (word: string, text: string) => console.log(`  ${word.padEnd(8)}${text}`);
const reporting: Omit<Report, 'values'> = {
  figure: (text) => say('', text),
  target(text, met) {
    tally[met ? 'met' : 'missed']++;
    say(met ? 'met' : 'MISSED', text);
  },
  skipped(text) {
    tally.skipped++;
    say('skipped', text);
  },
};

/** The most of the machine that other programs were found to be using, between benchmarks. */
let othersShare = 0;

async function shareInUse() {
  const [busy, start] = [machineBusyMs(), performance.now()];
  await pause(1);
  return Math.max(0, (machineBusyMs() - busy) / (performance.now() - start) / cpus().length);
}

async function finish() {
  console.log('\nresults');
  for (const { met, cells } of resultsOf(runs)) {
    const [measure, gateway, beside, ratio, target] = cells;
    const text = `${measure}: ${[gateway, beside, ratio && `${ratio} times`, `target ${target}`].filter(Boolean).join('; ')}`;
    if (met === undefined) reporting.figure(text);
    else reporting.target(text, met);
  }
  const changed = process.argv.slice(2).filter((word) => !(word in BENCHES) && word !== '--write');
  const conditions = [
    changed.length > 0 ? `\`${changed.join(' ')}\`` : 'Full',
    ...(othersShare > 0.2 ? ['busy host'] : []),
  ];
  if (options.write) await writeResults(runs, conditions.join(', '));
  console.log(`\n${tally.met} met, ${tally.missed} missed, ${tally.skipped} skipped, ${tally.failed} failed`);
  process.exit(tally.missed + tally.failed > 0 ? 1 : 0);
}

if (options.minutes) {
  setTimeout(() => {
    reporting.skipped('the rest, since the time is up');
    void finish();
  }, options.minutes * 60_000);
}

console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}`);
console.log(`${options.warmUp} s of warm-up, then three times ${options.seconds} s measured`);
const { rate, streams, users, radios, seconds } = options;
const settings: Settings = {
  ...{ rate, streams, users, radios, seconds, folder, noKernel },
  warmUpSeconds: options.warmUp,
  media: { thread: options.thread, 'portable-sockets': options.portableSockets },
  nodeOptions: options.profile ? ['--cpu-prof', `--cpu-prof-dir=${resolve(options.profile)}`] : [],
  packageFolder: options.package ? resolve(options.package) : await buildPackage(join(folder, 'package')),
};
for (let run = 1; run <= options.runs; run++) {
  const values: Values = {};
  runs.push(values);
  for (const name of names) {
    const share = await shareInUse();
    othersShare = Math.max(othersShare, share);
    const when = `${Math.round(performance.now() / 1000)} s in`;
    console.log(
      `\n${name} (run ${run}, ${when}, ${(share * 100).toFixed(0)}% of the machine already in use)`,
    );
    await BENCHES[name](settings, { ...reporting, values }).catch((error: unknown) => {
      tally.failed++;
      say('FAILED', String(error));
    });
  }
}
await finish();
