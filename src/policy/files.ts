/** Finds and reads the files of a policy. */
import { open, readdir, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { parseDocument } from 'yaml';
import { faultInFile } from '../config/faults.js';
import { readBytes, unreadable } from '../config/text-file.js';
import { describeError } from '../runtime/errors.js';

export interface SourceFile {
  readonly file: string;
  readonly bytes: Uint8Array;
  /** Its `include` key, if what that names has been read too. */
  readonly included?: string;
}

const MOST_READS = 5;
/** Only so much is searched for `include`: the whole file may take seconds to parse, and that is a worker's job. */
const HEAD_BYTES = 16_384;

export const isTestFile = (file: string): boolean => /\.test\.ya?ml$/i.test(file);

/**
 * `path` if it is a file, or else the YAML files in and below it, sorted. Hidden names are left out: they are editors'
 * scratch files, and the folders behind a Kubernetes ConfigMap's links.
 */
export async function yamlFiles(path: string): Promise<string[]> {
  try {
    return (await stat(path)).isDirectory() ? await walk(path) : [path];
  } catch (error) {
    throw unreadable((error as NodeJS.ErrnoException).path ?? path, error);
  }
}

async function walk(folder: string): Promise<string[]> {
  const files = [];
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (entry.name.startsWith('.')) continue;
    const path = join(folder, entry.name);
    if ((entry.isSymbolicLink() ? await stat(path) : entry).isDirectory()) files.push(...(await walk(path)));
    else if (/\.ya?ml$/i.test(entry.name)) files.push(path);
  }
  return files.sort();
}

async function includeIn(file: string): Promise<string | undefined> {
  try {
    const handle = await open(file);
    const { buffer } = await handle
      .read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0)
      .finally(() => handle.close());
    // Without its zeros and its mark, UTF-16 that spells a plain path reads as UTF-8 does.
    const [line] = /^["']?include["']? *:.*/m.exec(buffer.toString().replace(/[\0\uFEFF\uFFFD]/g, '')) ?? [];
    const path = line === undefined ? undefined : parseDocument(line).get('include');
    return typeof path === 'string' && path !== '' ? path : undefined;
  } catch {
    // Reading the whole file will say what is wrong with it.
    return undefined;
  }
}

async function filesAt(path: string): Promise<string[]> {
  const files = (await yamlFiles(path)).filter((file) => file === path || !isTestFile(file));
  if (files.length === 0) throw faultInFile(path, 'expected a .yaml or .yml policy file in this folder');
  return files;
}

/** The files of a folder, or one file and what it includes. */
export async function policyFiles(path: string): Promise<Omit<SourceFile, 'bytes'>[]> {
  const files = await filesAt(path);
  const included = files[0] === path ? await includeIn(path) : undefined;
  if (included === undefined) return files.map((file) => ({ file }));
  const more = await filesAt(isAbsolute(included) ? included : join(dirname(path), included));
  return [{ file: path, included }, ...more.map((file) => ({ file }))];
}

/** Differs whenever a file of the policy is written, replaced, added or removed, or a link to it is moved. */
export async function fingerprint(path: string): Promise<string> {
  try {
    const marks = (await policyFiles(path)).map(async ({ file }) => {
      const { ino, size, mtimeMs, ctimeMs } = await stat(file);
      return `${file} ${ino} ${size} ${mtimeMs} ${ctimeMs}`;
    });
    return (await Promise.all(marks)).join('\n');
  } catch (error) {
    return describeError(error);
  }
}

/** Reads again if anything changes meanwhile, so that old and new files are never mixed. */
export async function readPolicyFiles(path: string): Promise<SourceFile[]> {
  for (let attempt = 0; attempt < MOST_READS; attempt++) {
    const before = await fingerprint(path);
    const sources = [];
    for (const each of await policyFiles(path)) sources.push({ ...each, bytes: await readBytes(each.file) });
    if ((await fingerprint(path)) === before) return sources;
  }
  throw faultInFile(path, 'it kept changing while it was being read');
}
