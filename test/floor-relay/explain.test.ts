import { spawnSync } from 'node:child_process';
import t from 'tap';
import { explainPacket, formatExplanation, readHex } from '../../src/floor-relay/explain.js';
import { dialects } from './harness.js';

const DENY = '83cc000480ff80004d435054020200010d021000';
const explain = (text, options = {}) =>
  formatExplanation(
    explainPacket(readHex(text), dialects, { from: 'standard', call: 'normal', queueing: true, ...options }),
  );

t.test('a packet is shown with its translation', async (t) => {
  t.same(explain(DENY, { to: 'mcop' }).split('\n'), [
    'Floor Deny (MCPT, subtype 3), SSRC 0x80ff8000',
    '    2  Reject Cause     1 (another client has the floor)',
    '   13  Floor Indicator  0x1000 (D emergency)',
    '',
    'From standard to mcop:',
    '  Floor Indicator: removed 0x1000 (D emergency)  [mcop: floor.messages.floor-deny.allow]  URGENCY LOST',
    '  Reject Cause: 1 (another client has the floor) -> 1 (another client has the floor) "Denied"  [mcop: floor.causes.deny-phrase]',
    '',
    'Sent on: 83cc000580ff80004d4350540208000144656e6965640000',
    'Floor Deny (MCPT, subtype 3), SSRC 0x80ff8000',
    '    2  Reject Cause  1 (another client has the floor) "Denied"',
  ]);
  t.match(
    explain('89cc000380ff80004d43505403020205', { to: 'rel13', queueing: false }),
    /Sent back: .*\nFloor Release/,
  );
});

t.test('hex is taken as tools copy it', async (t) => {
  for (const text of ['80:CC:00', '0x80, 0xcc, 0x00', '\\x80\\xcc\\x00', '80cc\r\n00\n'])
    t.same(readHex(text), Buffer.of(0x80, 0xcc, 0));
});

t.test('a mistake is named', async (t) => {
  t.throws(() => explain('80cg'), { name: 'UsageError', message: /found "g"/ });
  t.throws(() => explain('80c'), /found 3 digits/);
  t.throws(() => explain(DENY.slice(0, -8)), /refused \(length\)/);
  t.throws(() => explain(DENY, { to: 'mcp' }), /did you mean "mcop"/);
  t.match(explain('80c9000100000001'), /skipped \(not-app\)/);
});

t.test('the command reads standard input and prints JSON', async (t) => {
  const command = ['.build/src/cli/main.js', 'decode', '--to', 'legacy-ids', '--json'];
  const { status, stdout } = spawnSync(process.execPath, command, { input: DENY, encoding: 'utf8' });
  t.equal(status, 0);
  t.equal(JSON.parse(stdout).translation.sent[0].hex, '83cc000480ff80004d4350546802000174021400');
});
