/** A real gateway, exporting through the real SDK to an OTLP endpoint on loopback. */
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import { loadPolicy } from '../../src/policy/load.js';
import { AuditReader } from '../../src/policy/tools/recorded.js';
import { Replay } from '../../src/policy/tools/replay.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';
import { bareTelemetry, httpServer, setOtel } from './support.js';

const QUICKLY = {
  OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  OTEL_BSP_SCHEDULE_DELAY: '20',
  OTEL_METRIC_EXPORT_INTERVAL: '200',
};
const plain = (attributes) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

async function collector(t) {
  const seen = { spans: [], metrics: new Map(), paths: new Set(), resource: {} };
  const url = await httpServer(t, async (request, response) => {
    const { resourceSpans = [], resourceMetrics = [] } = (await json(request)) as Record<string, never[]>;
    seen.paths.add(request.url);
    for (const { resource, scopeSpans } of resourceSpans) {
      seen.resource = plain(resource.attributes);
      seen.spans.push(
        ...scopeSpans
          .flatMap(({ spans }) => spans)
          .map((span) => ({ ...span, attributes: plain(span.attributes) })),
      );
    }
    for (const { scopeMetrics } of resourceMetrics)
      for (const metric of scopeMetrics.flatMap(({ metrics }) => metrics))
        seen.metrics.set(metric.name, metric);
    response.end('{}');
  });
  return Object.assign(seen, {
    url,
    span: (name) => until(() => seen.spans.find((span) => span.name === name), `the span ${name}`),
  });
}

t.test('one trace holds a call, and its set-up arrives while it goes on', async (t) => {
  const otlp = await collector(t);
  setOtel(t, { ...QUICKLY, OTEL_EXPORTER_OTLP_ENDPOINT: otlp.url });
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  const call = await session.call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  const [sessionTrace, { traceId, spanId }] = rig.eventsOf('activity-started').map(({ trace }) => trace);

  const root = await otlp.span('REFER refer-call');
  await otlp.span('Connect');
  const children = () =>
    otlp.spans.filter((span) => span.traceId === traceId && span !== root && span.name !== 'finding');
  t.same(
    children()
      .map(({ name }) => name)
      .sort(),
    ['Connect', 'other leg', 'policy decision', 'rewrite'],
  );
  t.match(root, {
    traceId,
    spanId,
    parentSpanId: undefined,
    links: [{ traceId: sessionTrace.traceId, spanId: sessionTrace.spanId }],
  });
  t.ok(
    otlp.spans.some((span) => span.spanId === sessionTrace.spanId),
    'the session that it links to is there too',
  );
  t.match(root.attributes, {
    'mcptt.user': rig.alice.id,
    'mcptt.group': GROUPS.mutualAid,
    'sip.client.call_id': (await rig.alice.sent('REFER')).header('Call-ID'),
    'sip.server.call_id': leg.first.header('Call-ID'),
  });
  t.match(otlp.resource, { 'service.name': 'mcptt-gateway', 'service.instance.id': /^[\da-f-]{36}$/ });

  for (let turn = 0; turn < 2; turn++) {
    await call.takeFloor();
    call.speak(20);
    await leg.hear(20);
    call.releaseFloor();
    await leg.next('FloorRelease');
  }
  await call.leave();
  t.match(await otlp.span('call in progress'), { attributes: { 'mcptt.outcome': 'completed' } });
  const burst = () => ({
    name: 'talk burst',
    attributes: { 'mcptt.floor.outcome': 'released' },
    events: [{ name: 'Floor Granted' }],
  });
  t.match(children().slice(4), [burst(), burst(), { name: 'call in progress' }]);
  t.same(
    children().map(({ parentSpanId }) => parentSpanId),
    Array(7).fill(spanId),
    'and no span for a speech packet',
  );

  await refusal(rig.carol.call(GROUPS.mutualAid));
  t.match(await until(() => otlp.spans.find(({ attributes }) => attributes['mcptt.outcome'] === 'refused')), {
    status: { code: 2, message: /no rule/ },
  });
  await until(() => otlp.metrics.get('mcptt.calls')?.sum.dataPoints.length === 2);
  t.match(otlp.metrics.get('mcptt.floor.access'), { unit: 's', histogram: { dataPoints: [{ count: 2 }] } });
  t.match(
    await (await fetch(rig.url('/metrics'))).text(),
    'mcptt_policy_decisions_total{action="group-call",verdict="deny",basis="no-rule"} 1',
  );

  await rig.hangUp();
  await rig.gateway.close();
  const replay = new Replay((await loadPolicy(join(rig.directory, 'policy.yaml'))).evaluator);
  const reader = new AuditReader((decision) => replay.take(decision));
  await reader.read(join(rig.directory, 'state/audit.jsonl'));
  t.same(
    [reader.decisions, replay.changes, reader.faults],
    [2, [], []],
    'its audit log replays to the same verdicts',
  );
});

t.test("only the signal that is asked for is exported, under a trusted peer's parent", async (t) => {
  const otlp = await collector(t);
  setOtel(t, {
    ...QUICKLY,
    OTEL_EXPORTER_OTLP_ENDPOINT: otlp.url,
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_SERVICE_NAME: 'edge-1',
  });
  const { emit, close } = await bareTelemetry(t);
  const trace = { traceId: '12'.repeat(16), spanId: '34'.repeat(8), parentSpanId: '56'.repeat(8) };
  emit({
    type: 'activity-started',
    activity: 'a',
    kind: 'request',
    procedure: 'alert',
    method: 'MESSAGE',
    origin: 'server',
    trace,
  });
  emit({ type: 'activity-ended', activity: 'a', outcome: 'completed', cause: 'done' });
  await close();
  t.match(otlp.spans, [trace]);
  t.same([[...otlp.paths], otlp.resource['service.name']], [['/v1/traces'], 'edge-1']);
});

t.test('a collector that never answers holds up no call, and memory stays level', async (t) => {
  const hanging = [];
  let dead = true;
  const url = await httpServer(t, (_request, response) =>
    dead ? hanging.push(response) : response.end('{}'),
  );
  setOtel(t, {
    ...QUICKLY,
    OTEL_EXPORTER_OTLP_ENDPOINT: url,
    OTEL_EXPORTER_OTLP_TIMEOUT: '600000',
    OTEL_BSP_EXPORT_TIMEOUT: '600000',
    OTEL_METRICS_EXPORTER: 'none',
  });
  const rig = await startRig(t);
  await (await rig.alice.call(GROUPS.mutualAid)).leave();
  await until(() => hanging.length > 0);
  t.equal(
    (await (await rig.alice.call(GROUPS.mutualAid)).leave()).status,
    200,
    'a call completes while an export hangs',
  );

  setFlagsFromString('--expose-gc');
  const { emit, begin, close } = await bareTelemetry(t);
  const heapAfter = async (batch) => {
    for (let n = 0; n < 10_000; n++) {
      const activity = `${batch}${n}`;
      begin(activity);
      emit({ type: 'activity-established', activity });
      emit({ type: 'activity-ended', activity, outcome: 'completed', cause: 'left' });
      if (n % 200 === 0) await setImmediate();
    }
    runInNewContext('gc')();
    return process.memoryUsage().heapUsed;
  };
  const first = await heapAfter('a');
  const growth = (await heapAfter('b')) - first;
  t.ok(growth < 2_000_000, `20,000 more spans added ${growth} bytes`);
  await rig.hangUp();
  await t.resolves(rig.gateway.close(), 'the gateway closes without it');
  dead = false;
  for (const response of hanging) response.end('{}');
  await close();
});
