/** An analysed capture as one HTML file: the console's own script and styles, with the data beside them. */
import { createHash } from 'node:crypto';
import { comparisonsOf, type Comparison } from '../inspect/comparison.js';
import { searchText } from '../inspect/record.js';
import type { Trace } from '../inspect/trace.js';
import { viewOf, type View } from '../inspect/view.js';
import { readConsoleFile } from './console-files.js';

/** The data in the page. */
export interface Report {
  readonly file: string;
  readonly notes: readonly string[];
  readonly activities: readonly {
    readonly view: View;
    /** All that a search looks in. */
    readonly text: string;
    /** By the key of its rung. */
    readonly messages: Readonly<Partial<Record<string, Comparison>>>;
  }[];
}

/** JSON that cannot end the script element that holds it. */
function embedded(value: unknown): string {
  return JSON.stringify(value).replaceAll('<', '\\u003c');
}

function allowance(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

function activityData(trace: Trace): Report['activities'][number] {
  const view = viewOf(trace);
  const compare = comparisonsOf(trace);
  const messages = Object.fromEntries(
    view.rungs.flatMap(({ key }) => (key === undefined ? [] : [[key, compare(key)]])),
  );
  return { view, text: [searchText(view), ...view.findings.map(({ code }) => code)].join(' '), messages };
}

/** Gives the page in pieces, an activity at a time. */
export async function* htmlReport(
  file: string,
  notes: readonly string[],
  traces: readonly Trace[],
): AsyncGenerator<string> {
  const [style, script] = await Promise.all([readConsoleFile('main.css'), readConsoleFile('report.js')]);
  const policy = `default-src 'none'; style-src ${allowance(style)}; script-src ${allowance(script)}`;
  yield `<!doctype html>
<html lang="en-GB">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>mcptt-gateway</title>
<style>${style}</style>
<script type="module">${script}</script>
<body>
<noscript>This report needs JavaScript.</noscript>
<script type="application/json" id="report">{"file":${embedded(file)},"notes":${embedded(notes)},"activities":[`;
  for (const [index, trace] of traces.entries())
    yield `${index === 0 ? '' : ','}\n${embedded(activityData(trace))}`;
  yield ']}</script>\n</body>\n</html>\n';
}
