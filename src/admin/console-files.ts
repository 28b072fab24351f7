/** The console as scripts/build-console.js leaves it. */
import { readFile } from 'node:fs/promises';
import { UsageError } from '../runtime/errors.js';

const FOLDER = new URL('../../dist/console/', import.meta.url);

/** What the gateway serves, by media type. They are read once, so that no request ever names a path on disk. */
export const SERVED_FILES = {
  'index.html': 'text/html; charset=utf-8',
  'main.css': 'text/css; charset=utf-8',
  'main.js': 'text/javascript; charset=utf-8',
  'icon.svg': 'image/svg+xml',
};

export async function readConsoleFile(name: string): Promise<string> {
  try {
    return await readFile(new URL(name, FOLDER), 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    throw new UsageError(`the console is not built, as dist/console/${name} is missing: run npm run build`);
  }
}
