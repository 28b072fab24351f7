/** An analysed capture as one HTML file: the console's own modules and styles, with the data beside them. */
import { createHash } from 'node:crypto';
import { comparisonsOf } from '../inspect/comparison.js';
import { searchText } from '../inspect/record.js';
import type { Trace } from '../inspect/trace.js';
import { viewOf } from '../inspect/view.js';
import { readConsoleFiles } from './console-files.js';

const ENTRY = "import 'console/report.js';";

/** JSON that cannot end the script element that holds it. */
function embedded(value: unknown): string {
  return JSON.stringify(value).replaceAll('<', '\\u003c');
}

function allowance(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

function activityData(trace: Trace): unknown {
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
  const files = await readConsoleFiles();
  const style = files
    .flatMap(({ name, text }) => (name.endsWith('.css') ? text : []))
    .join('\n')
    .replaceAll('\r\n', '\n');
  // A module in a data URL has no folder, so its relative imports go through an import map.
  const modules = files
    .filter(({ name }) => name.endsWith('.js'))
    .map(({ name, text }) => {
      const source = Buffer.from(text.replaceAll("from './", "from 'console/")).toString('base64');
      return [`console/${name}`, `data:text/javascript;base64,${source}`] as const;
    });
  const importMap = embedded({ imports: Object.fromEntries(modules) });
  const policy = `default-src 'none'; style-src ${allowance(style)}; script-src data: ${allowance(importMap)} ${allowance(ENTRY)}`;
  yield `<!doctype html>
<html lang="en-GB">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>mcptt-gateway</title>
<style>${style}</style>
<script type="importmap">${importMap}</script>
<script type="module">${ENTRY}</script>
<body>
<noscript>This report needs JavaScript.</noscript>
<script type="application/json" id="report">{"file":${embedded(file)},"notes":${embedded(notes)},"activities":[`;
  for (const [index, trace] of traces.entries())
    yield `${index === 0 ? '' : ','}\n${embedded(activityData(trace))}`;
  yield ']}</script>\n</body>\n</html>\n';
}
