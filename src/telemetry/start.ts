/** Attaches the log, the audit log, metrics, traces and the HEP mirror to the event bus. */
import { configFault } from '../config/load.js';
import type { Config } from '../config/schema.js';
import { auditPath } from '../config/sections/telemetry.js';
import type { Clock } from '../runtime/clock.js';
import { describeError } from '../runtime/errors.js';
import { trackActivities } from './activities.js';
import { openAuditLog } from './audit/audit-log.js';
import type { EventBus } from './event-bus.js';
import { HepMirror } from './hep-mirror.js';
import { Log, standardOutput, type LogOptions } from './log.js';
import { createMetrics, type Gauges } from './metrics.js';
import type { Exporting } from './open-telemetry.js';

export interface TelemetryOptions {
  readonly config: Config;
  readonly bus: EventBus;
  readonly clock: Clock;
  readonly gauges: () => Gauges;
  /** Default: standard output. */
  readonly writeLog?: LogOptions['write'];
}

export interface Telemetry {
  /** In Prometheus's text format. */
  metricsText(): Promise<string>;
  /** Why the audit log cannot be written now. */
  auditTrouble(): string | undefined;
  /** Writes out what is waiting. An output that is dead or blocked is given up after a few seconds. */
  close(): Promise<void>;
}

const WAIT_MS = { audit: 10_000, other: 2000 };

/** The SDK would export to localhost unasked, so a signal is on only if some variable speaks of exporting it. */
function isAskedFor(signal: 'TRACES' | 'METRICS'): boolean {
  const value = (name: string): string => process.env[`OTEL_${name}`]?.trim().toLowerCase() ?? '';
  if (value('SDK_DISABLED') === 'true' || value(`${signal}_EXPORTER`) === 'none') return false;
  const settings = ['ENDPOINT', 'PROTOCOL'].flatMap((key) => [
    `EXPORTER_OTLP_${key}`,
    `EXPORTER_OTLP_${signal}_${key}`,
  ]);
  const protocolAlone = (name: string): boolean =>
    name === 'EXPORTER_OTLP_PROTOCOL' &&
    ['TRACES', 'METRICS'].some((each) => value(`EXPORTER_OTLP_${each}_ENDPOINT`) !== '');
  return [`${signal}_EXPORTER`, ...settings].some((name) => value(name) !== '' && !protocolAlone(name));
}

async function startExporting(bus: EventBus): Promise<Exporting | undefined> {
  const signals = { traces: isAskedFor('TRACES'), metrics: isAskedFor('METRICS') };
  if (!signals.traces && !signals.metrics) return undefined;
  return (await import('./open-telemetry.js')).startExporting(signals, bus.emit);
}

async function atMost(waitMs: number, work: Promise<void> | undefined): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, waitMs)))]);
  clearTimeout(timer);
}

/** Throws UsageError if the audit log cannot be written, unless the disk is full. */
export async function startTelemetry({
  config,
  bus,
  clock,
  gauges,
  writeLog,
}: TelemetryOptions): Promise<Telemetry> {
  const audit = await openAuditLog({
    path: auditPath(config),
    config: config.audit,
    clock,
    emit: bus.emit,
    onLost: () => metrics.lost('audit'),
  }).catch((error: unknown) => {
    const key = config.audit.file === undefined ? ['state', 'directory'] : ['audit', 'file'];
    throw configFault(config, key, `the audit log cannot be written: ${describeError(error)}`);
  });
  const exporting = await startExporting(bus);
  const metrics = createMetrics(gauges, exporting?.meter);
  const log = new Log({
    level: config.log.level,
    write: writeLog ?? standardOutput(),
    onLost: () => metrics.lost('log'),
  });
  const hep = config.hep && new HepMirror(config.hep, bus.emit, () => metrics.lost('hep'));

  const observers = [log, metrics, exporting?.traces, hep].filter((observer) => observer !== undefined);
  const removers = [audit.sink, ...trackActivities(observers)].map((sink) => bus.subscribe(sink));
  await atMost(WAIT_MS.other, hep?.locate());

  const close = async (): Promise<void> => {
    await Promise.all([atMost(WAIT_MS.audit, audit.close()), atMost(WAIT_MS.other, exporting?.close())]);
    // Only now, so that the log can still say what those two could not write.
    for (const remove of removers) remove();
    await Promise.all([hep?.close(), log.close()].map((work) => atMost(WAIT_MS.other, work)));
  };
  let closing: Promise<void> | undefined;
  return {
    metricsText: () => metrics.text(),
    auditTrouble: () => audit.trouble,
    close: () => (closing ??= close()),
  };
}
