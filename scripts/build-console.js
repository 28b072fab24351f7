/** Bundles console/ into dist/console/, which is what the gateway serves and what `analyze --html` embeds. */
import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SCRIPT = fileURLToPath(import.meta.url);
const ROOT = join(SCRIPT, '../..');
const SOURCE = join(ROOT, 'console');
const TARGET = join(ROOT, 'dist/console');

/** The licences of the bundled libraries ask that their notices go wherever their code goes. */
function notices(...packages) {
  const texts = packages.map(
    (name) => `${name}\n${readFileSync(join(ROOT, 'node_modules', name, 'LICENSE'))}`,
  );
  return `/*!\n${texts.join('\n')}*/`;
}

export async function buildConsole() {
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    absWorkingDir: SOURCE,
    entryPoints: ['icon.svg', 'index.html', 'report.tsx', 'main.tsx', { in: 'styles/all.css', out: 'main' }],
    loader: { '.html': 'copy', '.svg': 'copy' },
    outdir: TARGET,
    bundle: true,
    format: 'esm',
    minify: true,
    footer: { js: notices('preact', 'uplot') },
    write: false,
  });
  mkdirSync(TARGET, { recursive: true });
  // A test may be reading the files while another builds them.
  for (const { path, contents } of outputFiles) {
    const draft = join(TARGET, `${basename(path)}.${randomUUID()}`);
    writeFileSync(draft, contents);
    renameSync(draft, path);
  }
}

export async function buildConsoleIfStale() {
  const sources = readdirSync(SOURCE, { recursive: true }).map((name) => join(SOURCE, name));
  const changed = Math.max(...[SCRIPT, ...sources].map((path) => statSync(path).ctimeMs));
  const built = ['icon.svg', 'index.html', 'report.js', 'main.js', 'main.css'].map(
    (name) => statSync(join(TARGET, name), { throwIfNoEntry: false })?.mtimeMs ?? 0,
  );
  if (Math.min(...built) < changed) await buildConsole();
}

if (process.argv[1] === SCRIPT) await buildConsole();
