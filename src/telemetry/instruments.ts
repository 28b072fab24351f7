/** Metrics are kept once, in a Prometheus registry. OTLP reads counters and gauges from it when it exports. */
import type { Histogram as OtelHistogram, Meter } from '@opentelemetry/api';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';

export type Labels = Record<string, string>;

/** Label values come from fixed lists and the configuration. This bounds the damage if one ever does not. */
const MOST_SERIES = 1000;

function bounded(names: readonly string[]): (values: readonly string[]) => Labels {
  const series = new Map<string, Labels>();
  const overflow = Object.fromEntries(names.map((name) => [name, 'overflow']));
  return (values) => {
    const key = values.join('\n');
    let labels = series.get(key);
    if (labels) return labels;
    if (series.size >= MOST_SERIES) return overflow;
    labels = Object.fromEntries(names.map((name, index) => [name, values[index] ?? '']));
    series.set(key, labels);
    return labels;
  };
}

/** Names are given as OpenTelemetry has them, such as `mcptt.calls`, and take Prometheus's suffixes on /metrics. */
export class Instruments {
  readonly #registry = new Registry();
  readonly #meter: Meter | undefined;

  constructor(meter?: Meter) {
    this.#meter = meter;
  }

  text(): Promise<string> {
    return this.#registry.metrics();
  }

  counter(
    name: string,
    help: string,
    labelNames: readonly string[],
  ): (values: readonly string[], by?: number) => void {
    const counter = new Counter({ ...this.#common(name, '_total', help), labelNames });
    this.#mirror('createObservableCounter', name, help, counter);
    const labels = bounded(labelNames);
    return (values, by = 1) => counter.inc(labels(values), by);
  }

  /** A count that something else keeps. */
  total(name: string, help: string, read: () => number): void {
    const counter: Counter = new Counter({
      ...this.#common(name, '_total', help),
      collect: () => {
        counter.reset();
        counter.inc(read());
      },
    });
    this.#mirror('createObservableCounter', name, help, counter);
  }

  gauge(
    name: string,
    help: string,
    read: () => number | [Labels, number][],
    labelNames: readonly string[] = [],
  ): void {
    const gauge: Gauge = new Gauge({
      ...this.#common(name, '', help),
      labelNames,
      collect: () => {
        const reading = read();
        gauge.reset();
        if (typeof reading === 'number') gauge.set(reading);
        else for (const [labels, value] of reading) gauge.set(labels, value);
      },
    });
    this.#mirror('createObservableGauge', name, help, gauge);
  }

  /** `buckets` are in seconds, as the metric is. What is recorded is in milliseconds, as the clock is. */
  durations(
    name: string,
    help: string,
    labelNames: readonly string[],
    buckets: number[],
  ): (values: readonly string[], ms: number) => void {
    const histogram = new Histogram({ ...this.#common(name, '_seconds', help), labelNames, buckets });
    const exported: OtelHistogram | undefined = this.#meter?.createHistogram(name, {
      description: help,
      unit: 's',
      advice: { explicitBucketBoundaries: buckets },
    });
    const labelsOf = bounded(labelNames);
    return (values, ms) => {
      const [labels, seconds] = [labelsOf(values), Math.max(0, ms) / 1000];
      histogram.observe(labels, seconds);
      exported?.record(seconds, labels);
    };
  }

  #common(name: string, suffix: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: name.replaceAll('.', '_') + suffix, help, registers: [this.#registry] };
  }

  #mirror(
    create: 'createObservableCounter' | 'createObservableGauge',
    name: string,
    description: string,
    metric: Counter | Gauge,
  ): void {
    this.#meter?.[create](name, { description }).addCallback(async (result) => {
      for (const { value, labels } of (await metric.get()).values) result.observe(value, labels);
    });
  }
}
