/** Loads dialects, one to a YAML file, and resolves `extends`. */
import { readdir, stat } from 'node:fs/promises';
import { basename, extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { FileFaults, type Fault } from '../config/faults.js';
import { didYouMean } from '../config/nearest.js';
import { readTextFile, unreadable } from '../config/text-file.js';
import { parseYaml, type YamlFile } from '../config/yaml-file.js';
import type { Dialect } from './dialect.js';
import { floorDialectSchema } from './floor.js';
import { signallingDialectSchema } from './signalling.js';

const SHIPPED = fileURLToPath(new URL('../../dialects', import.meta.url));

type Tree = Readonly<Record<string, unknown>>;

const heading = {
  version: z.literal(1).default(1),
  name: z.string().min(1).optional().describe("Default: the file's name without its extension"),
  description: z.string().optional(),
  extends: z.string().optional().describe('The dialect whose keys this one starts from'),
};

export const dialectFileSchema = z.strictObject({
  ...heading,
  floor: floorDialectSchema.prefault({}),
  signalling: signallingDialectSchema.prefault({}),
});

/** The sections can be checked only once they are merged with those that they extend. */
const headingSchema = z.looseObject(heading);

interface DialectFile extends YamlFile<z.output<typeof headingSchema>> {
  readonly path: string;
  readonly text: string;
}

function isTree(value: unknown): value is Tree {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Maps merge key by key. Anything else replaces, and `null` brings back the default. */
function merge(base: unknown, over: Tree): Tree {
  const merged = new Map(Object.entries(isTree(base) ? base : {}));
  for (const [key, value] of Object.entries(over)) {
    if (value === null) merged.delete(key);
    else if (value !== undefined) merged.set(key, isTree(value) ? merge(merged.get(key), value) : value);
  }
  return Object.fromEntries(merged);
}

async function yamlFilesAt(path: string): Promise<string[]> {
  try {
    if (!(await stat(path)).isDirectory()) return [path];
    const names = (await readdir(path)).filter((name) => /^[^.].*\.ya?ml$/i.test(name));
    return names.sort().map((name) => join(path, name));
  } catch (error) {
    throw unreadable(path, error);
  }
}

async function readFiles(paths: readonly string[]): Promise<Map<string, DialectFile>> {
  const files = new Map<string, DialectFile>();
  const faults: Fault[] = [];
  for (const path of paths) {
    try {
      const text = await readTextFile(path);
      const file = { path, text, ...parseYaml(text, path, headingSchema) };
      const name = file.value.name ?? basename(path, extname(path));
      if (!files.has(name)) files.set(name, file);
      else
        faults.push(
          file.fault(['name'], `there is already a dialect "${name}"; choose another name and extend it`),
        );
    } catch (error) {
      if (!(error instanceof FileFaults)) throw error;
      faults.push(...error.faults);
    }
  }
  if (faults.length > 0) throw new FileFaults(faults);
  return files;
}

function resolveAll(files: ReadonlyMap<string, DialectFile>): Map<string, Dialect> {
  const dialects = new Map<string, Dialect>();
  const faults: Fault[] = [];
  /** `undefined` for a dialect with a fault, so that those extending it do not report it again. */
  const trees = new Map<string, Tree | undefined>();

  function inherited(file: DialectFile, chain: readonly string[]): Tree | undefined {
    const parent = file.value.extends;
    if (parent === undefined) return {};
    const parentFile = files.get(parent);
    if (parentFile && !chain.includes(parent)) return resolve(parent, parentFile, chain);
    const message = parentFile
      ? `dialects extend each other in a circle: ${[...chain.slice(chain.indexOf(parent)), parent].join(' -> ')}`
      : `there is no dialect "${parent}"${didYouMean(parent, files.keys())}`;
    faults.push(file.fault(['extends'], message));
    return undefined;
  }

  function resolve(name: string, file: DialectFile, chain: readonly string[]): Tree | undefined {
    if (trees.has(name)) return trees.get(name);
    const base = inherited(file, [...chain, name]);
    trees.set(name, undefined);
    if (base === undefined) return undefined;
    let tree: Tree = {};
    const merged = z.preprocess((own) => (tree = merge(base, own as Tree)), dialectFileSchema);
    try {
      const { floor, signalling } = parseYaml(file.text, file.path, merged).value;
      dialects.set(name, { name, floor, signalling });
      trees.set(name, { floor: tree.floor, signalling: tree.signalling });
    } catch (error) {
      if (!(error instanceof FileFaults)) throw error;
      faults.push(...error.faults);
    }
    return trees.get(name);
  }

  for (const [name, file] of files) resolve(name, file, []);
  if (faults.length > 0) throw new FileFaults(faults);
  return dialects;
}

/** They are part of the program, so they need reading only once, however many gateways the lab starts. */
let shipped: ReadonlyMap<string, Dialect> | undefined;

/** The shipped dialects, and those in the file or folder at `userPath`. Throws FileFaults. */
export async function loadDialects(userPath?: string): Promise<ReadonlyMap<string, Dialect>> {
  if (userPath === undefined) return (shipped ??= resolveAll(await readFiles(await yamlFilesAt(SHIPPED))));
  return resolveAll(await readFiles([...(await yamlFilesAt(SHIPPED)), ...(await yamlFilesAt(userPath))]));
}
