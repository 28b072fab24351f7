/**
 * How long a search of a million calls on disk takes, through the history's own thread. It writes about 1.5 GB.
 * Alone: node --import ./test/support/typescript.js bench/history.ts [calls]
 */
import { mkdirSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Archive } from '../src/inspect/archive/archive.js';
import { HistoryDatabase } from '../src/inspect/archive/database.js';
import type { ActivityRecord } from '../src/inspect/record.js';
import type { Filter } from '../src/inspect/search.js';
import { systemClock } from '../src/runtime/clock.js';
import { randomHex } from '../src/runtime/random.js';
import { mb, type Report } from './support/bench.js';

const DAY_MS = 86_400_000;
const SPAN_MS = 29 * DAY_MS;
const BOUNDS = { ageMs: 30 * DAY_MS, bytes: 2 ** 40 };
const BATCH = 2000;
const PAGE = 100;
const MOST_MS = 1000;

const user = (number: number) => `sip:unit-${number}@metro.example.org`;
const group = (number: number) => `sip:talk-${number}@county.example.org`;
const handset = (number: number) => `10.${number >> 16}.${(number >> 8) & 255}.${number & 255}`;

/** 100,000 users in 2,000 groups. One call in 50 is refused, and one in 997 is silent. */
function call(index: number, startedAt: number): ActivityRecord {
  const number = (index * 7919) % 100_000;
  const refused = index % 50 === 0;
  const cause = refused ? 'group-call refused, as no rule allows it' : 'the client sent BYE';
  const code = refused ? 'not-allowed' : index % 997 === 0 ? 'no-speech' : undefined;
  return {
    ...{ id: randomHex(8), traceId: randomHex(16), kind: 'call', procedure: 'refer-call', origin: 'client' },
    ...{ user: user(number), group: group(index % 1999), icid: randomHex(12), cause },
    ...(refused ? { state: 'refused', status: 403, warning: 109 } : { state: 'completed' }),
    ...{ startedAt, establishedAt: startedAt + 80, endedAt: startedAt + 20_000 },
    callType: { session: 'prearranged', urgency: 'normal', broadcast: false },
    legs: [
      { side: 'client', peer: 'metro-ims', role: 'access', dialect: 'standard', callId: randomHex(16) },
      { side: 'server', peer: 'county', role: 'controlling', dialect: 'standard', callId: randomHex(16) },
    ],
    addresses: ['10.200.0.1:5060', '10.201.0.1:5060', `${handset(number)}:${20_000 + (index % 9000)}`],
    access: { accessMs: 21.5, accessGatewayMs: 0.4, endToEndMs: 95.2, endToEndGatewayMs: 2.1 },
    problem: code && { side: 'client', party: 'metro-ims', code, text: cause },
  };
}

export async function benchHistory(
  folder: string,
  report: Pick<Report, 'figure' | 'target'>,
  calls = 1_000_000,
) {
  const now = Date.now();
  const file = join(folder, 'history.sqlite');
  mkdirSync(folder, { recursive: true });
  const database = new HistoryDatabase(file, BOUNDS);
  const before = process.cpuUsage();
  let oldest: ActivityRecord | undefined;
  for (let first = 0; first < calls; first += BATCH) {
    const indexes = Array.from({ length: Math.min(BATCH, calls - first) }, (_, offset) => first + offset);
    const records = indexes.map((index) => call(index, now - SPAN_MS + (index * SPAN_MS) / calls));
    oldest ??= records[0];
    database.add(
      records.map((record) => ({ record })),
      [],
    );
  }
  database.close();
  const { user: userUs, system } = process.cpuUsage(before);
  report.figure(
    `${calls} calls take ${mb(statSync(file).size)}, and ${((userUs + system) / calls / 1000).toFixed(2)} ms of CPU each to write`,
  );

  const by = (fields: Filter['fields'], rest: Partial<Filter> = {}): Filter => ({
    fields: { kind: 'call', ...fields },
    words: '',
    ...rest,
  });
  const night = { from: now - 20 * DAY_MS, until: now - 20 * DAY_MS + 8 * 3_600_000 };
  const searches: Record<string, Filter> = {
    'the latest': by({}),
    'a night three weeks ago': by({}, night),
    'a user': by({ user: user(4711) }),
    'a group': by({ group: group(77) }),
    "a handset's address": by({ address: handset(4711) }),
    'an address that every call has': by({ address: '10.200.0.1' }),
    'a status': by({ status: '403' }),
    'a warning that no call has': by({ warning: '116' }),
    'a group, a warning and a night': by({ group: group(77), warning: '109' }, night),
    'two common values that never meet': by({ state: 'completed', status: '403' }),
    'the oldest icid': by({ icid: oldest?.icid }),
    'problems, in that night': by({ problems: 'true' }, night),
    'common words': by({}, { words: 'metro county refused' }),
    "a user's ID as words": by({}, { words: user(4711) }),
  };
  const archive = new Archive({ folder, bounds: BOUNDS }, systemClock, () => undefined);
  await archive.steps();
  let slowest = 0;
  for (const [name, filter] of Object.entries(searches)) {
    const [start, cpuBefore] = [performance.now(), process.cpuUsage()];
    const found = await archive.search(filter, PAGE);
    const ms = performance.now() - start;
    const cpu = process.cpuUsage(cpuBefore);
    const times = [ms, (cpu.user + cpu.system) / 1000].map((each) => each.toFixed(0).padStart(4));
    if (!found) throw new Error(archive.fault);
    slowest = Math.max(slowest, ms);
    report.figure(`${times[0]} ms, ${times[1]} ms of CPU  ${name}: ${found.total}${found.more ? '+' : ''}`);
  }
  await archive.close();
  report.target(
    `the slowest search takes ${slowest.toFixed(0)} ms, against at most ${MOST_MS}`,
    slowest <= MOST_MS,
  );
}

if (/bench[\\/]history\.[jt]s$/.test(process.argv[1] ?? '')) {
  const folder = mkdtempSync(join(tmpdir(), 'mcptt-bench-'));
  const say = (text: string) => console.log(text);
  try {
    await benchHistory(folder, { figure: say, target: say }, Number(process.argv[2] ?? 1_000_000));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
