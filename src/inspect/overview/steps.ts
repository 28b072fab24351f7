/** What happened in one step of time. Steps are plain data, so that they can be stored, and added up over nodes. */
export const STEP_MS = 10_000;

/** Counts of durations, by bucket. Each bucket is 5% wider than the one before. */
type Histogram = Record<number, number>;

export interface Step {
  /** When it began, in epoch ms. */
  readonly at: number;
  calls: number;
  /** The highest that was seen of each. */
  readonly levels: Partial<Record<'activeCalls' | 'portsInUse' | 'portsTotal', number>>;
  readonly failures: Record<string, number>;
  readonly times: Partial<Record<'access' | 'end-to-end' | 'gateway', Histogram>>;
  /** 1 for up. 0 if it was down at any time. */
  readonly peers: Record<string, number>;
}

const GROWTH = 1.05;
const SHORTEST_MS = 0.1;

export function emptyStep(at: number): Step {
  return { at, calls: 0, levels: {}, failures: {}, times: {}, peers: {} };
}

export function addTime({ times }: Step, name: keyof Step['times'], ms: number): void {
  const bucket = Math.max(0, Math.round(Math.log(ms / SHORTEST_MS) / Math.log(GROWTH)));
  const histogram = (times[name] ??= {});
  histogram[bucket] = (histogram[bucket] ?? 0) + 1;
}

export function percentile95(histogram: Histogram = {}): number | null {
  const buckets = Object.entries(histogram);
  let left = 0.95 * buckets.reduce((sum, [, count]) => sum + count, 0);
  const [bucket] = buckets.find(([, count]) => (left -= count) <= 0) ?? [];
  return bucket === undefined ? null : Number((SHORTEST_MS * GROWTH ** Number(bucket)).toPrecision(3));
}

type Combine = (a: number, b: number) => number;
const sum: Combine = (a, b) => a + b;

function combine(
  into: Partial<Record<string, number>>,
  from: Partial<Record<string, number>>,
  how: Combine,
): void {
  for (const [key, value = 0] of Object.entries(from)) {
    const known = Object.hasOwn(into, key) ? into[key] : undefined;
    into[key] = known === undefined ? value : how(known, value);
  }
}

/** Puts steps together into steps of `stepMs`. Levels peak over `time`, and add up over `nodes`. */
export function mergeSteps(steps: Iterable<Step>, stepMs: number, over: 'time' | 'nodes'): Step[] {
  const merged = new Map<number, Step>();
  for (const step of steps) {
    const at = Math.floor(step.at / stepMs) * stepMs;
    const into = merged.get(at) ?? emptyStep(at);
    merged.set(at, into);
    into.calls += step.calls;
    combine(into.levels, step.levels, over === 'time' ? Math.max : sum);
    combine(into.failures, step.failures, sum);
    combine(into.peers, step.peers, Math.min);
    for (const [name, histogram] of Object.entries(step.times) as [keyof Step['times'], Histogram][])
      combine((into.times[name] ??= {}), histogram, sum);
  }
  return [...merged.values()];
}

type Column = (number | null)[];

export interface Series extends Record<
  'calls' | 'activeCalls' | 'accessMs' | 'endToEndMs' | 'gatewayMs' | 'portsInUse' | 'portsTotal',
  Column
> {
  readonly stepMs: number;
  readonly times: number[];
  readonly failures: Record<string, Column>;
  readonly peers: Record<string, Column>;
}

/** A value for each step from `from` to `until`, and null where no node was running. */
export function seriesOf(steps: readonly Step[], from: number, until: number, stepMs: number): Series {
  const byTime = new Map(steps.map((step) => [step.at, step]));
  const times = Array.from(
    { length: Math.floor((until - from) / stepMs) + 1 },
    (_, index) => from + index * stepMs,
  );
  const column = (read: (step: Step) => number | null | undefined): Column =>
    times.map((at) => {
      const step = byTime.get(at);
      return (step && read(step)) ?? null;
    });
  const columns = (field: 'failures' | 'peers', absent?: number): Record<string, Column> => {
    const names = new Set(steps.flatMap((step) => Object.keys(step[field])));
    return Object.fromEntries(
      [...names].map((name) => [name, column((step) => step[field][name] ?? absent)]),
    );
  };
  return {
    stepMs,
    times,
    calls: column(({ calls }) => calls),
    activeCalls: column(({ levels }) => levels.activeCalls),
    failures: columns('failures', 0),
    accessMs: column((step) => percentile95(step.times.access)),
    endToEndMs: column((step) => percentile95(step.times['end-to-end'])),
    gatewayMs: column((step) => percentile95(step.times.gateway)),
    portsInUse: column(({ levels }) => levels.portsInUse),
    portsTotal: column(({ levels }) => levels.portsTotal),
    peers: columns('peers'),
  };
}
