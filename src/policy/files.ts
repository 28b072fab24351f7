/** Finds and reads the files of a policy. */
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { faultInFile } from '../config/faults.js';
import { readBytes, unreadable } from '../config/text-file.js';
import { describeError } from '../runtime/errors.js';

export interface SourceFile {
  readonly file: string;
  readonly bytes: Uint8Array;
}

const MOST_READS = 5;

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

async function policyFiles(path: string): Promise<string[]> {
  const files = (await yamlFiles(path)).filter((file) => file === path || !isTestFile(file));
  if (files.length === 0) throw faultInFile(path, 'expected a .yaml or .yml policy file in this folder');
  return files;
}

/** Differs whenever a file of the policy is written, replaced, added or removed, or a link to it is moved. */
export async function fingerprint(path: string): Promise<string> {
  try {
    const marks = (await policyFiles(path)).map(async (file) => {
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
    for (const file of await policyFiles(path)) sources.push({ file, bytes: await readBytes(file) });
    if ((await fingerprint(path)) === before) return sources;
  }
  throw faultInFile(path, 'it kept changing while it was being read');
}
