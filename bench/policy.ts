/**
 * What a decision costs, and what a reload does to the event loop, with a large policy and with a tenth of it.
 * Alone: node --import ./test/support/typescript.js bench/policy.ts
 */
import { existsSync, readFileSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { loadPolicy } from '../src/policy/load.js';
import type { Action, Policy, Question } from '../src/policy/question.js';
import { openPolicy } from '../src/policy/source.js';
import { systemClock } from '../src/runtime/clock.js';

const MOST_MEDIAN_US = 20;
const MOST_GROWTH = 2;
const ROUNDS = 20;
const DECISIONS_A_ROUND = 5000;
const ASKED: Action[] = ['group-call', 'group-call', 'receive-call', 'affiliate', 'emergency'];

interface Size {
  users: number;
  rules: number;
}

const LARGE: Size = { users: 100_000, rules: 1000 };
const TENTH: Size = { users: 10_000, rules: 100 };

/** Each agency has five rules and ten groups. */
const agenciesIn = (size: Size) => size.rules / 5;
const userId = (user: number, agency: number) => `sip:unit-${user}@agency-${agency}.example.org`;
const groupId = (group: number, agency: number) => `sip:a${agency}-talk-${group}@county.example.org`;

function policyText(size: Size) {
  const agencies = agenciesIn(size);
  const lines = ['version: 1', 'users:'];
  for (let user = 0; user < size.users; user++) {
    lines.push(
      `  ${userId(user, user % agencies)}:`,
      `    sip: sip:+1555${user}@ims.example.org`,
      `    agency: agency-${user % agencies}`,
      `    roles: [${['crew', 'crew, officer', 'dispatcher'][user % 3]}]`,
    );
  }
  lines.push('groups:');
  for (let group = 0; group < agencies * 10; group++) {
    const agency = Math.floor(group / 10);
    lines.push(
      `  ${groupId(group % 10, agency)}: { tags: [home-${agency}${group % 10 === 9 ? ', restricted' : ''}] }`,
    );
  }
  lines.push('rules:');
  for (let a = 0; a < agencies; a++) {
    const calls = 'actions: [affiliate, group-call, receive-call, emergency]';
    const days = 'time: { zone: America/Chicago, days: mon-sat, hours: 06:00-22:00 }';
    lines.push(
      `  - { name: home-${a}, effect: allow, ${calls}, user: { agency: agency-${a} }, group: { tags: home-${a} }, limits: { max-floor-priority: 5 } }`,
      `  - { name: aid-${a}, effect: allow, ${calls}, user: "sip:*@agency-${a}.example.org", group: "sip:a${(a + 1) % agencies}-*@county.example.org", ${days} }`,
      `  - { name: officers-${a}, effect: allow, ${calls}, user: { roles: officer }, group: { tags: home-${a} }, peer: county }`,
      `  - { name: direct-${a}, effect: allow, actions: [private-call, affiliate-other], user: { roles: dispatcher }, other: { agency: agency-${a} } }`,
      `  - { name: closed-${a}, effect: deny, user: { agency: agency-${a}, not: { roles: officer } }, group: { tags: restricted } }`,
    );
  }
  return `${lines.join('\n')}\n`;
}

/** Users at random, so that the caches are no help, and in fresh strings, as they come off the wire. */
function questions(size: Size): Question[] {
  const agencies = agenciesIn(size);
  const below = (limit: number) => Math.floor(Math.random() * limit);
  const fresh = (text: string) => Buffer.from(text).toString();
  return Array.from({ length: DECISIONS_A_ROUND }, () => {
    const user = below(size.users);
    const agency = user % agencies;
    return {
      action: ASKED[below(ASKED.length)],
      user: fresh(userId(user, agency)),
      group: fresh(groupId(below(10), (agency + below(3)) % agencies)),
      peer: 'county',
      callType: { session: 'prearranged', urgency: 'normal', broadcast: false },
      at: Date.UTC(2027, 0, 13, 18),
    };
  });
}

/** The policies take turns, so that a busy machine slows both alike. Each time includes one reading of the timer. */
function timeDecisions(policies: [Size, Policy][]) {
  const runs = policies.map(([size, policy]) => ({ size, policy, times: [] as number[], allowed: 0 }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const run of runs) {
      for (const question of questions(run.size)) {
        const start = performance.now();
        const { allowed } = run.policy.decide(question);
        run.times.push((performance.now() - start) * 1000);
        run.allowed += Number(allowed);
      }
    }
  }
  return runs.map(({ size, times, allowed }) => {
    const at = (share: number) => times[Math.floor(times.length * share)];
    times.sort((a, b) => a - b);
    return { ...size, medianUs: at(0.5), p99Us: at(0.99), allowedShare: allowed / times.length };
  });
}

const SCHEDULER_STATS = `/proc/self/task/${process.pid}/schedstat`;

/** The most processor time that this thread uses in one turn, which other programs do not inflate. Linux only. */
function watchOwnWork() {
  if (!existsSync(SCHEDULER_STATS)) return () => undefined;
  const usedMs = () => parseInt(readFileSync(SCHEDULER_STATS, 'latin1'), 10) / 1e6;
  let [last, longest] = [usedMs(), 0];
  const look = () => {
    const now = usedMs();
    [last, longest] = [now, Math.max(longest, now - last)];
  };
  const timer = setInterval(look, 1);
  return () => {
    clearInterval(timer);
    look();
    return longest;
  };
}

/** How late a 1 ms timer runs while `work` does: a packet would wait as long. */
async function stallDuring(work: () => Promise<unknown>) {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  const start = performance.now();
  const ownWork = watchOwnWork();
  delay.enable();
  await work();
  delay.disable();
  const late = (ns: number) => Math.max(0, ns / 1e6 - 1);
  return {
    seconds: (performance.now() - start) / 1000,
    p99Ms: late(delay.percentile(99)),
    longestMs: late(delay.max),
    longestWorkMs: ownWork(),
  };
}

export async function benchPolicy() {
  const folder = await mkdtemp(join(tmpdir(), 'mcptt-bench-'));
  try {
    const [largePath, tenthPath] = [join(folder, 'large.yaml'), join(folder, 'tenth.yaml')];
    await writeFile(largePath, policyText(LARGE));
    await writeFile(tenthPath, policyText(TENTH));
    const live = await openPolicy({ path: largePath, clock: systemClock, emit: () => undefined });
    const [large, tenth] = timeDecisions([
      [LARGE, live.current],
      [TENTH, (await loadPolicy(tenthPath)).evaluator],
    ]);

    const idle = await stallDuring(() => setTimeout(2000));
    const reload = await stallDuring(async () => {
      const changed = new Promise<void>((resolve) => live.onChange(resolve));
      await writeFile(largePath, 'settings: { emergency-override: true }\n', { flag: 'a' });
      await Promise.all([live.reload(), changed]);
    });
    live.close();
    const growth = large.medianUs / tenth.medianUs;
    return {
      large,
      tenth,
      growth,
      idle,
      reload,
      met: large.medianUs < MOST_MEDIAN_US && growth <= MOST_GROWTH,
    };
  } finally {
    await rm(folder, { recursive: true });
  }
}

export function describePolicyBench({
  large,
  tenth,
  growth,
  idle,
  reload,
}: Awaited<ReturnType<typeof benchPolicy>>) {
  const decisions = ({ users, rules, medianUs, p99Us, allowedShare }: typeof large) =>
    `decision, ${users} users and ${rules} rules: median ${medianUs.toFixed(2)} µs, p99 ${p99Us.toFixed(1)} µs (${Math.round(allowedShare * 100)}% allowed)`;
  const stall = ({ p99Ms, longestMs, longestWorkMs }: typeof idle) =>
    `p99 ${p99Ms.toFixed(1)} ms, longest ${longestMs.toFixed(1)} ms; longest turn of its own work ${longestWorkMs?.toFixed(1) ?? 'unknown'} ms`;
  return [
    `${decisions(large)}; target under ${MOST_MEDIAN_US} µs`,
    decisions(tenth),
    `ten times the policy costs ${growth.toFixed(2)} times as much; target at most ${MOST_GROWTH}`,
    `event loop delay when idle: ${stall(idle)}`,
    `event loop delay during a reload of ${reload.seconds.toFixed(1)} s: ${stall(reload)}`,
  ].join('\n');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const result = await benchPolicy();
  console.log(describePolicyBench(result));
  process.exitCode = result.met ? 0 : 1;
}
