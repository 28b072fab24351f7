/** Values over time, drawn by uPlot. */
import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';

export interface Line {
  readonly label: string;
  /** One for each time. `null`: nothing was measured. */
  readonly values: readonly (number | null)[];
  /** The name of a colour in base.css. */
  readonly colour: string;
  /** Default: a line with a dot at each value that stands alone. Bars are stacked. */
  readonly shape?: 'bars' | 'dashes';
}

interface Props {
  readonly title: string;
  readonly times: readonly number[];
  readonly stepMs: number;
  readonly lines: readonly Line[];
  readonly format?: (value: number) => string;
  /** Called with the start of the step that was clicked. */
  readonly onPick?: (at: number) => void;
}

const HEIGHT = 150;
const WHOLE_STEPS = [1, 2, 5]
  .flatMap((digit) => [0, 1, 2, 3, 4, 5, 6].map((power) => digit * 10 ** power))
  .sort((a, b) => a - b);

/** A canvas cannot read a CSS variable, so an element is asked what it comes to in the light or dark scheme. */
function resolved(within: HTMLElement, colour: string): string {
  const probe = within.appendChild(document.createElement('span'));
  probe.style.color = `var(--${colour})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

function clock(at: number): string {
  return new Date(at).toLocaleTimeString('en-GB', { hour: '2-digit', minute: '2-digit' });
}

/** A bar stands on those after it: it is drawn at their joint height, and they are drawn over it. */
function dataOf({ times, lines }: Props): uPlot.AlignedData {
  const columns = lines.map(({ shape, values }, index) => {
    if (shape !== 'bars') return [...values];
    const stack = lines.slice(index).filter((line) => line.shape === 'bars');
    return values.map((_value, at) => stack.reduce((sum, line) => sum + (line.values[at] ?? 0), 0) || null);
  });
  return [[...times], ...columns];
}

function optionsOf(holder: HTMLElement, latest: () => Props): uPlot.Options {
  const { lines, format = String } = latest();
  const line = resolved(holder, 'line');
  const axis = {
    stroke: resolved(holder, 'muted'),
    grid: { stroke: line, width: 1 },
    ticks: { show: false },
    font: '11px system-ui, sans-serif',
  };
  const series = lines.map(({ label, colour, shape }, index): uPlot.Series => {
    const stroke = resolved(holder, colour);
    const value: uPlot.Series['value'] = (_plot, _drawn, _series, at) => {
      const own = at === null ? undefined : latest().lines[index]?.values[at];
      return own === undefined || own === null ? '' : format(own);
    };
    if (shape === 'bars')
      return {
        label,
        value,
        stroke,
        fill: stroke,
        width: 0,
        points: { show: false },
        paths: uPlot.paths.bars?.({ size: [0.85, 40, 1] }),
      };
    const alone: uPlot.Series.Points.Filter = (plot) =>
      [...(plot.data[index + 1] ?? [])].flatMap((own, at, all) =>
        own !== null && (all[at - 1] ?? all[at + 1] ?? null) === null ? at : [],
      );
    return {
      label,
      value,
      stroke,
      width: 1.5,
      dash: shape && [5, 5],
      points: { show: false, filter: alone, fill: stroke, size: 5 },
    };
  });
  return {
    width: holder.clientWidth,
    height: HEIGHT,
    ms: 1,
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    scales: {
      x: { range: (_plot, first, last) => [first - latest().stepMs, last + latest().stepMs] },
      y: { range: (_plot, _least, most) => [0, Math.max(1, most) * 1.1] },
    },
    axes: [
      { ...axis, size: 24, space: 70, values: (_plot, marks) => marks.map(clock) },
      {
        ...axis,
        size: 54,
        space: 28,
        incrs: WHOLE_STEPS,
        values: (_plot, marks) => marks.map((mark) => format(mark)),
      },
    ],
    series: [
      { label: ' ', value: (_plot, at, _series, index) => (index === null ? '' : clock(at)) },
      ...series,
    ],
  };
}

export function Plot(props: Props): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const latest = useRef(props);
  latest.current = props;

  useEffect(() => {
    const element = holder.current;
    if (!element) return undefined;
    const draw = (): void => {
      plot.current?.destroy();
      const made = (plot.current = new uPlot(
        optionsOf(element, () => latest.current),
        dataOf(latest.current),
        element,
      ));
      made.over.addEventListener('click', () => {
        const at = latest.current.times[made.cursor.idx ?? -1];
        if (at !== undefined) latest.current.onPick?.(at);
      });
    };
    draw();
    const resizing = new ResizeObserver(() =>
      plot.current?.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    resizing.observe(element);
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    scheme.addEventListener('change', draw);
    return () => {
      scheme.removeEventListener('change', draw);
      resizing.disconnect();
      plot.current?.destroy();
      plot.current = undefined;
    };
  }, [props.lines.map(({ label }) => label).join()]);
  useEffect(() => plot.current?.setData(dataOf(props)), [props.times]);

  return (
    <figure class={props.onPick ? 'plot pickable' : 'plot'}>
      <figcaption>{props.title}</figcaption>
      <div ref={holder} />
    </figure>
  );
}
