/** The five cases of TS 36.579 through a real gateway, in clear and protected. */
import t from 'tap';
import { startGateway } from '../../src/cli/gateway.js';
import type { Boundary } from '../../src/lab/conformance/boundary.js';
import { caseReport } from '../../src/lab/conformance/report.js';
import { answering } from '../../src/lab/conformance/rows.js';
import { CASES, casesNamed, runCase } from '../../src/lab/conformance/run.js';
import type { StageOptions } from '../../src/lab/conformance/stage.js';
import { twoInARow } from '../../src/lab/two-in-a-row.js';
import { EXHAUSTIVE, SLOW } from '../support/exhaustive.js';
import { caseOptions } from '../support/rig.js';

/** How many values each case's tables want encrypted, on the clients' hop and on the server's. */
const ENCRYPTED_ROWS: Record<string, { client: number; server: number }> = {
  '5.3.3': { client: 0, server: 0 },
  '6.1.1.5': { client: 2, server: 2 },
  '6.1.2.10': { client: 4, server: 0 },
  '6.1.5.1': { client: 9, server: 2 },
  '7.1': { client: 0, server: 6 },
};

const RUNS: [string, Omit<StageOptions, 'startGateway'>, typeof CASES][] = [
  ['in clear', {}, CASES],
  ['over TCP', { transport: 'tcp' }, CASES],
  ['with the clients protected', { protect: 'client' }, CASES],
  ['with the server protected', { protect: 'server' }, CASES],
  ['with both sides protected', { protect: 'both' }, EXHAUSTIVE ? CASES : casesNamed(['6.1.1.5', '7.1'])],
  // Each upload costs a pairing, so two cases stand for the five.
  [
    'with keys uploaded by MIKEY-SAKKE',
    { protect: 'both', csk: 'upload' },
    casesNamed(['6.1.1.5', '6.1.5.1']),
  ],
];

/** The subscriptions whose last NOTIFY did not end them, or was not answered. */
function leftOpen({ sip: { items } }: Boundary) {
  const notifies = items.filter((record) => record.matches('NOTIFY'));
  const last = new Map(notifies.map((record) => [record.callId, record]));
  return [...last.values()]
    .filter(
      (record) =>
        !record.header('Subscription-State')?.startsWith('terminated') || !items.some(answering(record)),
    )
    .map(({ callId }) => callId);
}

const SAMPLE = ['in clear', 'with both sides protected'];

for (const protect of [undefined, 'both'] as const) {
  t.test(
    `through two gateways in a row, ${protect ? 'protected' : 'in clear'}`,
    { skip: protect && SLOW },
    async (t) => {
      for (const test of EXHAUSTIVE ? CASES : casesNamed(['7.1'])) {
        const result = await runCase(test, { protect, startGateway: twoInARow(startGateway) });
        t.ok(result.passed, test.id, result.passed ? {} : { report: caseReport(result, false) });
      }
    },
  );
}

for (const [manner, options, cases] of RUNS) {
  t.test(manner, { skip: !SAMPLE.includes(manner) && SLOW }, async (t) => {
    for (const test of cases) {
      let boundary!: Boundary;
      const result = await runCase(test, { ...options, ...caseOptions() }, (stage) => ({ boundary } = stage));
      t.ok(result.passed, test.id, result.passed ? {} : { report: caseReport(result, false) });
      t.same(leftOpen(boundary), [], `${test.id}: the server is left with no subscription`);

      const { client, server } = ENCRYPTED_ROWS[test.id];
      const expected = { client, server, both: client + server, none: 0 }[options.protect ?? 'none'];
      const rows = result.steps.flatMap((step) => step.rows);
      const encrypted = rows.filter(({ verdict, detail }) => verdict === 'pass' && detail === '"encrypted"');
      t.equal(encrypted.length, expected, `${test.id}: values seen encrypted`);
    }
  });
}
