/**
 * Keeps a JavaScript copy of the TypeScript sources in .build/, so that tests need no module loader: on Node 20 a
 * loader is a thread of its own, which every process and every worker thread would have to start.
 */
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { randomUUID } from 'node:crypto';
import { dirname, extname, join, relative, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildConsoleIfStale } from '../../scripts/build-console.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const BUILD = join(ROOT, '.build');
const FOLDERS = ['src', 'test', 'bench', 'scripts'];
/** Stands in for `tap` wherever a file imports the root test. */
const CURRENT_TEST = join(ROOT, 'test/runner/current-test.js');
const CODE = /(?<!\.d)\.(tsx?|js)$/;

/** Where the copy of a source file is, or undefined for a file that has none. */
export function compiledPath(source) {
  const path = relative(ROOT, source);
  if (!FOLDERS.includes(path.split(sep)[0]) || !CODE.test(path)) return undefined;
  return join(BUILD, path.replace(CODE, '.js'));
}

function* codeFilesIn(folder) {
  if (!statSync(folder, { throwIfNoEntry: false })) return;
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) yield* codeFilesIn(path);
    else if (CODE.test(entry.name)) yield path;
  }
}

async function translate(source, target) {
  const { transform } = await import('esbuild');
  try {
    const { code } = await transform(readFileSync(source, 'utf8'), {
      loader: extname(source).slice(1),
      target: 'node20',
      format: 'esm',
      sourcefile: relative(dirname(target), source),
      sourcemap: 'inline',
      sourcesContent: false,
      // Data files are found beside the source. `import.meta.resolve`, which finds worker threads, stays in the copy.
      define: { 'import.meta.url': JSON.stringify(pathToFileURL(source).href) },
    });
    return code.replace(/^(import \w+ from )"tap";$/m, `$1"${pathToFileURL(CURRENT_TEST).href}";`);
  } catch (error) {
    // Only a test that imports the broken file should fail.
    process.stderr.write(`${error.message}\n`);
    return undefined;
  }
}

/** Compiles what has changed, and removes the copies of deleted files. Several processes may do so at once. */
export async function compile() {
  const compilerChanged = statSync(fileURLToPath(import.meta.url)).mtimeMs;
  const leftOver = new Set(codeFilesIn(BUILD));
  const update = async (source) => {
    const target = compiledPath(source);
    // A copy carries the time of what it was made from.
    const changed = Math.max(statSync(source).ctimeMs, compilerChanged);
    if (leftOver.delete(target) && Math.abs(statSync(target).mtimeMs - changed) < 1) return;
    const code = await translate(source, target);
    if (code === undefined) return rmSync(target, { force: true });
    const draft = `${target}.${randomUUID()}`;
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(draft, code);
    utimesSync(draft, changed / 1000, changed / 1000);
    renameSync(draft, target);
  };
  await Promise.all(FOLDERS.flatMap((folder) => [...codeFilesIn(join(ROOT, folder))]).map(update));
  for (const target of leftOver) rmSync(target, { force: true });
  await buildConsoleIfStale();
}
