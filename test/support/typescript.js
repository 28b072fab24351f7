// `node --import ./test/support/typescript.js FILE.ts` runs a TypeScript file. Worker threads inherit the option.
import { register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { BUILD, compile, compiledPath } from '../runner/compile.js';

const entry = process.argv[1] ?? '';
const compiled = /\.tsx?$/.test(entry) && compiledPath(entry);

if (compiled) {
  process.env.TAP_TIMEOUT ??= '300';
  await compile();
  process.setSourceMapsEnabled(true);
  await import(pathToFileURL(compiled).href);
  // Node goes on to load the file that it was given. That has run now, so it gets an empty module in its place.
  const hook = `export const load = (url, context, next) =>
    /\\.tsx?$/.test(url) ? { format: 'module', source: '', shortCircuit: true } : next(url, context);`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
} else if (!entry.startsWith(BUILD)) {
  // A script from outside the project's folders, or one given with --eval.
  (await import('tsx/esm/api')).register();
}
