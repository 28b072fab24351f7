import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import type { Test } from 'tap';
import { parse } from 'yaml';
import { configSchema } from '../../src/config/schema.js';
import { EventBus } from '../../src/telemetry/event-bus.js';
import type { PolicyDecision } from '../../src/telemetry/events.js';
import type { Gauges } from '../../src/telemetry/metrics.js';
import { startTelemetry } from '../../src/telemetry/start.js';
import { FakeClock } from '../support/fake-clock.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';

export const TRACE = { traceId: 'ab'.repeat(16), spanId: 'cd'.repeat(8) };
export const START = Date.UTC(2027, 0, 1);

export const decision = (more: Partial<PolicyDecision> = {}): PolicyDecision => ({
  type: 'policy-decision',
  traceId: TRACE.traceId,
  startedAt: START,
  action: 'group-call',
  user: 'sip:alice@metro.example.org',
  allowed: true,
  basis: 'rule',
  rules: ['r'],
  revision: 'abc',
  ...more,
});

export const jsonLines = (text: string) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** Telemetry with no gateway behind it: the test emits the events. */
export async function bareTelemetry(
  t: Test,
  changes: object = {},
  writeLog?: (text: string) => Promise<void>,
) {
  const directory = tempFolder(t);
  const example = parse(readFileSync(join(ROOT, 'example/gateway.yaml'), 'utf8'));
  const config = { ...configSchema.parse({ ...example, ...changes }), directory };
  const clock = new FakeClock(START);
  const bus = new EventBus(clock);
  let logged = '';
  const gauges = () => new Proxy({}, { get: () => 0 }) as Gauges;
  const telemetry = await startTelemetry({
    config,
    bus,
    clock,
    gauges,
    writeLog: writeLog ?? (async (text) => void (logged += text)),
  });
  t.teardown(() => telemetry.close());
  const begin = (activity: string) =>
    bus.emit({
      type: 'activity-started',
      activity,
      kind: 'call',
      procedure: 'refer-call',
      method: 'REFER',
      origin: 'client',
      trace: TRACE,
    });
  return { ...telemetry, emit: bus.emit, begin, clock, directory, log: () => jsonLines(logged) };
}

export async function httpServer(t: Test, listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Replaces every OTEL_* variable for the rest of the test. */
export function setOtel(t: Test, variables: Record<string, string>) {
  const clear = () =>
    Object.keys(process.env).forEach((name) => name.startsWith('OTEL_') && delete process.env[name]);
  clear();
  Object.assign(process.env, variables);
  t.teardown(clear);
}
