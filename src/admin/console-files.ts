import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';

const FOLDER = new URL('../../console/', import.meta.url);
const TYPES: ReadonlyMap<string, string> = new Map([
  ['.html', 'text/html; charset=utf-8'],
  ['.css', 'text/css; charset=utf-8'],
  ['.js', 'text/javascript; charset=utf-8'],
  ['.svg', 'image/svg+xml'],
]);

export interface ConsoleFile {
  readonly name: string;
  readonly type: string;
  readonly text: string;
}

/** The console is a few small files. They are read once, so that no request ever names a path on disk. */
export async function readConsoleFiles(): Promise<ConsoleFile[]> {
  const files: ConsoleFile[] = [];
  for (const name of await readdir(FOLDER)) {
    const type = TYPES.get(extname(name));
    if (type !== undefined) files.push({ name, type, text: await readFile(new URL(name, FOLDER), 'utf8') });
  }
  return files;
}
