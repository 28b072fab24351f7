/** Prometheus's own linter reads /metrics. Needs Debian's prometheus package. */
import { spawnSync } from 'node:child_process';
import t from 'tap';
import { GROUPS, refusal, startRig } from '../support/rig.js';

t.test('/metrics passes promtool', async (t) => {
  const rig = await startRig(t, { dialects: { client: 'mcop' } });
  const call = await rig.alice.call(GROUPS.mutualAid);
  await call.takeFloor();
  await call.leave();
  await refusal(rig.carol.call(GROUPS.mutualAid));
  rig.gateway.bus.emit({ type: 'drop', plane: 'sip', reason: 'a "quoted"\\ line\n' });

  const input = await (await fetch(rig.url('/metrics'))).text();
  const { status, stderr, error } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
  t.same({ status, stderr, error }, { status: 0, stderr: '', error: undefined });
  for (const name of [
    'calls_total',
    'call_setup_seconds_count',
    'floor_access_seconds_count',
    'policy_decisions_total',
    'drops_total',
    'media_ports_capacity',
  ]) {
    t.match(input, new RegExp(`^mcptt_${name}({.*})? [1-9]`, 'm'), name);
  }
});
