/** The table of results: its rows and their targets, and how it is written into docs/performance.md. */
import { readFile, writeFile } from 'node:fs/promises';
import { format, resolveConfig } from 'prettier';
import { median } from './support/bench.js';

/** One run's measurements, by the names that the rows use. NaN stands for a load that was not carried whole. */
export type Values = Record<string, number | undefined>;

interface Row {
  measure: string;
  value: string;
  unit: string;
  /** What it is compared with. The target is then for the ratio. */
  beside?: [label: string, value: string];
  most?: number;
  /** The size of the load, where the host or an option may have changed it, and the size that the target is for. */
  size?: [value: string, label: string, least?: number];
}

const PEER = 'Kamailio with rtpengine';

// prettier-ignore
const ROWS: Row[] = [
  { measure: 'Speech packet in the kernel, whole machine', value: 'kernelPacket', unit: 'µs', beside: ['rtpengine', 'peerMachinePacket'], most: 0.25 },
  { measure: 'Packets lost in the kernel', value: 'kernelLost', unit: '', most: 0, size: ['kernelStreams', 'streams', 5000] },
  { measure: 'Speech packet by default', value: 'packet', unit: 'µs', beside: ['rtpengine', 'peerPacket'], most: 1 },
  { measure: 'Packets lost by default', value: 'lost', unit: '', most: 0, size: ['streams', 'streams', 1500] },
  { measure: 'Floor delay at p99', value: 'floor', unit: 'ms', beside: ['rtpengine', 'peerFloor'], most: 1.5 },
  { measure: 'Floor delay at p99, with the kernel', value: 'kernelFloor', unit: 'ms', beside: ['rtpengine', 'peerFloor'], most: 1 },
  { measure: 'CPU for a call', value: 'call', unit: 'ms', beside: [PEER, 'peerCall'], most: 1 },
  { measure: 'CPU for a call between servers', value: 'boundaryCall', unit: 'ms', beside: [PEER, 'peerCall'], most: 1 },
  { measure: 'CPU for a call with TLS and protection', value: 'protectedCall', unit: 'ms', beside: ['In clear', 'call'] },
  { measure: 'CPU for a traced call', value: 'tracedCall', unit: 'ms', beside: ['Not traced', 'call'], most: 1.25 },
  { measure: 'CPU for a call among many sessions', value: 'crowdedCall', unit: 'ms', beside: ['Among 1,000', 'call'], most: 1.1, size: ['sessions', 'sessions'] },
  { measure: 'Heap for an idle session', value: 'sessionHeap', unit: 'kB', most: 20, size: ['sessions', 'sessions'] },
  { measure: 'Call to 200 members, until the last Connect', value: 'group', unit: 'ms', most: 150 },
  { measure: 'Call to a large group', value: 'largeGroup', unit: 'ms', beside: ['Scaled from 200', 'groupScaled'], most: 1.1, size: ['members', 'members', 2000] },
  { measure: 'Heap for an affiliation', value: 'affiliationHeap', unit: 'kB', most: 1, size: ['affiliations', 'affiliations', 200_000] },
  { measure: 'Calls that fail among them', value: 'regionFailed', unit: '', most: 0, size: ['affiliations', 'affiliations', 200_000] },
  { measure: 'Longest pause among them', value: 'regionPause', unit: 'ms', most: 100, size: ['affiliations', 'affiliations', 200_000] },
  { measure: 'All served after a power cut', value: 'powerCut', unit: 's', most: 60, size: ['radios', 'radios', 10_000] },
  { measure: 'Slowest emergency call meanwhile', value: 'emergency', unit: 'ms', most: 300, size: ['powerCutSessions', 'sessions'] },
  { measure: 'Policy decision among 100,000 users', value: 'decision', unit: 'µs', beside: ['A tenth of the policy', 'smallDecision'] },
  { measure: 'Reload of that policy', value: 'reload', unit: 's' },
  { measure: 'Longest pause in that reload', value: 'reloadPause', unit: 'ms' },
];

const HEADINGS = ['Measure', 'Gateway', 'Beside', 'Ratio', 'Target', 'Result', 'Run'];
const PAGE = new URL('../docs/performance.md', import.meta.url);

const written = (value: number, unit = '') =>
  `${value.toLocaleString('en', unit ? { maximumSignificantDigits: 3 } : {})} ${unit}`.trim();

function targetOf({ most, beside, unit }: Row) {
  return most === undefined ? 'None' : written(most, beside ? '' : unit);
}

/** The median over the runs. A ratio is taken within each run first. Undefined if the row was not measured. */
function resultOf(row: Row, runs: Values[]) {
  const over = (read: (values: Values) => number | undefined) => {
    const found = runs.flatMap((values) => read(values) ?? []);
    return found.length > 0 ? median(found) : undefined;
  };
  const [label = '', otherName = ''] = row.beside ?? [];
  const [value, other, size] = [row.value, otherName, row.size?.[0] ?? ''].map((name) =>
    over((run) => run[name]),
  );
  if (value === undefined) return undefined;
  const ratio = over(({ [row.value]: a, [otherName]: b }) =>
    a === undefined || b === undefined ? undefined : a / b,
  );
  const judged = row.beside ? ratio : value;
  // The other program's failure says nothing of the gateway.
  const undecided = judged === undefined || (Number.isNaN(judged) && !Number.isNaN(value));
  const smaller = (size ?? 0) < (row.size?.[2] ?? 0);
  const met = row.most === undefined || undecided || smaller ? undefined : judged <= row.most;
  const figure = (amount: number) => (Number.isNaN(amount) ? 'Load not carried' : written(amount, row.unit));
  const cells = [
    row.measure,
    figure(value) + (size === undefined ? '' : `, at ${written(size)} ${row.size?.[1]}`),
    other === undefined ? '' : `${label}: ${figure(other)}`,
    ratio === undefined || Number.isNaN(ratio) ? '' : ratio.toFixed(2),
    targetOf(row),
    smaller ? 'Smaller load' : met === undefined ? '' : met ? 'Met' : '**Missed**',
  ];
  return { met, cells };
}

export function resultsOf(runs: Values[]) {
  return ROWS.flatMap((row) => resultOf(row, runs) ?? []);
}

/** Replaces the rows that were measured, and keeps the others. `conditions` says how they were measured. */
export async function writeResults(runs: Values[], conditions: string) {
  const page = await readFile(PAGE, 'utf8');
  const [table] = /^\| Measure +\| Gateway .*\n(?:\|.*\n)*/m.exec(page) ?? [];
  if (table === undefined) throw new Error('docs/performance.md has no table of results');
  const line = (cells: string[]) => `| ${cells.join(' | ')} |`;
  const lines = ROWS.map((row) => {
    const result = resultOf(row, runs);
    if (result) return line([...result.cells, conditions]);
    const earlier = table.split('\n').find((text) => text.split('|')[1]?.trim() === row.measure);
    return earlier ?? line([row.measure, 'Not measured', '', '', targetOf(row), '', '']);
  });
  const text = page.replace(table, () =>
    [line(HEADINGS), line(HEADINGS.map(() => '---')), ...lines, ''].join('\n'),
  );
  await writeFile(PAGE, await format(text, { ...(await resolveConfig(PAGE)), parser: 'markdown' }));
}
