/** `npm run bench [name...]`. docs/performance.md gives the method. Exits with 1 if a target is missed. */
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { benchCall } from './call.js';
import { benchMedia } from './media.js';
import { benchPolicy, describePolicyBench } from './policy.js';
import { benchRegion } from './region.js';
import { benchSessions } from './sessions.js';
import { benchSoak } from './soak.js';
import { buildPackage } from './subjects/gateway.js';
import type { Bench, Report, Settings } from './support/bench.js';
import { benchTracing } from './tracing.js';

const BENCHES: Record<string, Bench> = {
  call: benchCall,
  media: benchMedia,
  sessions: benchSessions,
  tracing: benchTracing,
  async policy(_settings, report) {
    const result = await benchPolicy();
    for (const line of describePolicyBench(result).split('\n')) report.figure(line);
    report.target('a decision is quick, and little slower in a large policy', result.met);
  },
  region: benchRegion,
  soak: benchSoak,
};

/** These run only when named. */
const SLOW = ['region', 'soak'];

function amount(text: string) {
  const value = Number(text);
  if (!(value >= 1 && value <= 600)) throw new InvalidArgumentError('Expected 1 to 600.');
  return value;
}

const command = new Command('npm run bench --')
  .addArgument(
    new Argument('[name...]', `default: all but ${SLOW.join(' and ')}`).choices(Object.keys(BENCHES)),
  )
  .option('--warm-up <seconds>', 'load before measuring; SIP transactions last 32 s', amount, 35)
  .option('--seconds <seconds>', 'length of a measurement', amount, 20)
  .option('--streams <count>', 'speech streams in the media benchmark', amount, 400)
  .option('--no-thread', "relay media on signalling's thread")
  .option('--package <folder>', 'a built copy of the package, instead of compiling this one')
  .parse();
const options = command.opts<
  Pick<Settings, 'thread' | 'streams' | 'seconds'> & { warmUp: number; package?: string }
>();
const names =
  command.args.length > 0 ? command.args : Object.keys(BENCHES).filter((name) => !SLOW.includes(name));
if (process.platform !== 'linux')
  command.error('The benchmarks read CPU time from /proc, so they need Linux.');

const folder = mkdtempSync(join(tmpdir(), 'mcptt-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
// Exiting, unlike dying of the signal, ends the programs that were started.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const tally = { met: 0, missed: 0, skipped: 0 };
const say = (word: string, text: string) => console.log(`  ${word.padEnd(8)}${text}`);
const report: Report = {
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

const load = () => `load average ${loadavg()[0].toFixed(2)}`;
console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}, ${load()}`);
console.log(`${options.warmUp} s of warm-up, then ${options.seconds} s measured`);
const packageFolder = options.package
  ? resolve(options.package)
  : await buildPackage(join(folder, 'package'));
for (const name of names) {
  console.log(`\n${name} (${load()})`);
  await BENCHES[name]({ ...options, packageFolder, folder, warmUpSeconds: options.warmUp }, report);
}
console.log(`\n${tally.met} met, ${tally.missed} missed, ${tally.skipped} skipped`);
process.exitCode = tally.missed > 0 ? 1 : 0;
