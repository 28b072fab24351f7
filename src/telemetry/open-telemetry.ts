/** Starts the OpenTelemetry SDK, which reads the standard OTEL_* variables itself. Loaded only when they ask for export. */
import { randomUUID } from 'node:crypto';
import { metrics, trace, type Meter } from '@opentelemetry/api';
import { core, NodeSDK, resources } from '@opentelemetry/sdk-node';
import { describeError } from '../runtime/errors.js';
import type { Observer } from './activities.js';
import type { Emit } from './events.js';
import { ActivityIds, Traces } from './traces.js';

export interface Signals {
  readonly traces: boolean;
  readonly metrics: boolean;
}

export interface Exporting {
  readonly traces: Observer | undefined;
  readonly meter: Meter | undefined;
  close(): Promise<void>;
}

const NAME = 'mcptt-gateway';
const COMPLAINT_INTERVAL_MS = 60_000;

export function startExporting(signals: Signals, emit: Emit): Exporting {
  let complainedAt = -Infinity;
  const complain = (error: unknown): void => {
    if (performance.now() - complainedAt < COMPLAINT_INTERVAL_MS) return;
    complainedAt = performance.now();
    emit({
      type: 'notice',
      level: 'warn',
      message: `telemetry could not be exported: ${describeError(error)}`,
    });
  };
  core.setGlobalErrorHandler(complain);

  const ids = new ActivityIds();
  const sdk = new NodeSDK({
    // Without an instance ID, a collector takes every node's metrics for one series. OTEL_RESOURCE_ATTRIBUTES can set another.
    resource: resources
      .defaultResource()
      .merge(resources.resourceFromAttributes({ 'service.name': NAME, 'service.instance.id': randomUUID() })),
    idGenerator: ids,
    // Every span is given its parent, so the async hooks that a context manager adds to each promise would be waste.
    ...({ contextManager: null } as object),
    textMapPropagator: null,
    logRecordProcessors: [],
    spanProcessors: signals.traces ? undefined : [],
    metricReaders: signals.metrics ? undefined : [],
  });
  sdk.start();
  const exporting = {
    traces: signals.traces ? new Traces(trace.getTracer(NAME), ids) : undefined,
    meter: signals.metrics ? metrics.getMeter(NAME) : undefined,
    close: () => sdk.shutdown().catch(complain),
  };
  // The SDK hands out its providers only through globals. Freeing them lets another gateway in this process have its own.
  trace.disable();
  metrics.disable();
  return exporting;
}
