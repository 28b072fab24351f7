/** Metrics are kept once, in a Prometheus registry. OTLP reads counters and gauges from it when it exports. */
import type { Histogram as OtelHistogram, Meter } from '@opentelemetry/api';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';

export type Labels = Record<string, string>;

/** Label values come from fixed lists and the configuration. This bounds the damage if one ever does not. */
const MOST_SERIES = 1000;

interface Series {
  readonly labels: Labels;
  /** What has been counted since the registry last collected. */
  uncollected: number;
}

interface Branch {
  readonly next: Map<string, Branch>;
  series?: Series;
}

/** Finds a series one label at a time, since building a key for each event costs more than all the rest. */
class SeriesTable {
  readonly all: Series[] = [];
  readonly #names: readonly string[];
  readonly #root: Branch = { next: new Map() };
  #overflow: Series | undefined;

  constructor(names: readonly string[]) {
    this.#names = names;
  }

  find(values: readonly string[]): Series {
    const full = this.all.length >= MOST_SERIES;
    let branch = this.#root;
    for (const value of values) {
      let next = branch.next.get(value);
      if (!next && full) return (this.#overflow ??= this.#add(this.#names.map(() => 'overflow')));
      if (!next) branch.next.set(value, (next = { next: new Map() }));
      branch = next;
    }
    return (branch.series ??= this.#add(values));
  }

  #add(values: readonly string[]): Series {
    const labels = Object.fromEntries(this.#names.map((name, index) => [name, values[index] ?? '']));
    const series = { labels, uncollected: 0 };
    this.all.push(series);
    return series;
  }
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
    const table = new SeriesTable(labelNames);
    const counter: Counter = new Counter({
      ...this.#common(name, '_total', help),
      labelNames,
      collect: () => {
        for (const series of table.all) {
          counter.inc(series.labels, series.uncollected);
          series.uncollected = 0;
        }
      },
    });
    this.#mirror('createObservableCounter', name, help, counter);
    return (values, by = 1) => {
      table.find(values).uncollected += by;
    };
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
    const table = new SeriesTable(labelNames);
    return (values, ms) => {
      const [labels, seconds] = [table.find(values).labels, Math.max(0, ms) / 1000];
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
