/** Verdicts for a terminal, and as JUnit XML. */
import { printable } from '../../config/faults.js';
import { escapeText, writeAttribute } from '../../mcptt/xml/write.js';
import type { CaseResult, RowResult, StepResult, Verdict } from './verdicts.js';

const LABELS: Readonly<Record<Verdict, string>> = {
  pass: 'PASS',
  fail: 'FAIL',
  'not-applicable': 'N/A',
  'not-run': 'NOT RUN',
};

function count(items: readonly { readonly verdict: Verdict }[], ...verdicts: Verdict[]): number {
  return items.filter(({ verdict }) => verdicts.includes(verdict)).length;
}

function rowLine({ table, row, verdict, detail }: RowResult): string {
  return printable(`${LABELS[verdict].toLowerCase().padEnd(5)}${table}, ${row}: ${detail}`);
}

function stepLines({ id, title, verdict, detail, rows }: StepResult, verbose: boolean): string[] {
  const checked = count(rows, 'pass', 'fail');
  const tally = checked > 0 ? ` (${count(rows, 'pass')} of ${checked} rows)` : '';
  const notes = rows.filter((row) => verbose || row.verdict !== 'pass').map(rowLine);
  if (detail !== undefined && verdict !== 'not-run') notes.push(printable(detail));
  return [
    `  ${LABELS[verdict].padEnd(8)}${id.padEnd(10)}${title}${tally}`,
    ...notes.map((note) => `${' '.repeat(22)}${note}`),
  ];
}

/** Rows that passed are shown only with `verbose`. */
export function caseReport({ id, title, passed, steps }: CaseResult, verbose: boolean): string {
  const lines = steps.flatMap((step) => stepLines(step, verbose));
  return [`${id}  ${title}`, ...lines, `${id}  ${passed ? 'PASSED' : 'FAILED'}`, '', ''].join('\n');
}

export function summary(results: readonly CaseResult[]): string {
  const steps = results.flatMap((result) => result.steps);
  const tally = (items: readonly { readonly verdict: Verdict }[]): string =>
    `${count(items, 'pass')} passed, ${count(items, 'fail')} failed, ${count(items, 'not-applicable')} not applicable`;
  const unreached = count(steps, 'not-run');
  return [
    `Cases: ${results.filter(({ passed }) => passed).length} of ${results.length} passed`,
    `Steps: ${tally(steps)}${unreached > 0 ? `, ${unreached} not run` : ''}`,
    `Rows:  ${tally(steps.flatMap(({ rows }) => rows))}`,
    '',
  ].join('\n');
}

function attributes(values: Readonly<Record<string, string | number>>): string {
  return Object.entries(values)
    .map(([name, value]) => writeAttribute(name, printable(String(value))))
    .join('');
}

function totals(steps: readonly StepResult[]): Record<string, string | number> {
  return {
    tests: steps.length,
    failures: count(steps, 'fail'),
    skipped: count(steps, 'not-applicable', 'not-run'),
    time: steps.reduce((sum, { seconds }) => sum + seconds, 0).toFixed(3),
  };
}

function testCase(suite: string, { id, title, verdict, detail, rows, seconds }: StepResult): string {
  const wrong = rows.filter((row) => row.verdict === 'fail').map(({ table, row }) => `${table}, ${row}`);
  const message = attributes({ message: detail ?? wrong.join('; ') });
  const outcome = verdict === 'pass' ? '' : `<${verdict === 'fail' ? 'failure' : 'skipped'}${message}/>`;
  const output =
    rows.length > 0 ? `<system-out>${escapeText(rows.map(rowLine).join('\n'))}</system-out>` : '';
  const names = attributes({ classname: suite, name: `${id}: ${title}`, time: seconds.toFixed(3) });
  return `    <testcase${names}>${outcome}${output}</testcase>`;
}

/** A suite for each case, and a test for each step. */
export function junitReport(results: readonly CaseResult[]): string {
  const suites = results.flatMap(({ id, title, steps }) => [
    `  <testsuite${attributes({ name: `${id} ${title}`, ...totals(steps) })}>`,
    ...steps.map((step) => testCase(id, step)),
    '  </testsuite>',
  ]);
  const all = attributes({ name: 'mcptt-gateway lab', ...totals(results.flatMap(({ steps }) => steps)) });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites${all}>`,
    ...suites,
    '</testsuites>',
    '',
  ].join('\n');
}
