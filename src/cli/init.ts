import { constants } from 'node:fs';
import { access, cp, mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Command } from 'commander';
import { describeError, UsageError } from '../runtime/errors.js';
import { positionOption, type Position } from './position.js';

const PACKAGE_ROOT = new URL('../../', import.meta.url);
/** Each file, with the JSON Schema that lets an editor complete it. */
const FILES = { 'gateway.yaml': 'gateway.schema.json', 'policy.yaml': 'policy.schema.json' } as const;

/** Where `policy import` is to write. A policy that names a folder needs a file in it. */
const ROSTER = join('policy', 'roster.yaml');
const EMPTY_ROSTER =
  '# `mcptt-gateway policy import ROSTER -o policy/roster.yaml` replaces this file.\nversion: 1\n';
const INCLUDE = 'include: policy # every file in this folder is part of the policy too\n';

function exists(file: string): Promise<boolean> {
  return access(file, constants.F_OK).then(
    () => true,
    () => false,
  );
}

async function init(folder: string, { position }: { readonly position?: Position }): Promise<void> {
  for (const name of [...Object.keys(FILES), 'policy']) {
    const file = join(folder, name);
    if (await exists(file)) throw new UsageError(`${file} exists already, so nothing was written`);
  }
  try {
    await mkdir(join(folder, 'policy'), { recursive: true });
    await writeFile(join(folder, ROSTER), EMPTY_ROSTER, { flag: 'wx' });
    for (const [name, schema] of Object.entries(FILES)) {
      await cp(new URL(`schemas/${schema}`, PACKAGE_ROOT), join(folder, 'schemas', schema));
      const text = await readFile(
        new URL(`example/${position === 'boundary' ? 'boundary/' : ''}${name}`, PACKAGE_ROOT),
        'utf8',
      );
      const header = `# yaml-language-server: $schema=schemas/${schema}\n`;
      const body = name === 'policy.yaml' ? text.replace(/^version: 1\n/m, `$&${INCLUDE}`) : text;
      await writeFile(join(folder, name), header + body, { flag: 'wx' });
    }
  } catch (error) {
    throw new UsageError(`cannot write to ${folder}: ${describeError(error)}`);
  }
  const config = join(folder, 'gateway.yaml');
  process.stdout.write(
    `Wrote ${config} and ${join(folder, 'policy.yaml')}. Every address in them is on loopback.\n` +
      `Run it with: mcptt-gateway serve --config ${config}\n`,
  );
}

export function registerInit(program: Command): void {
  program
    .command('init')
    .description('write a working configuration and policy to start from')
    .argument('[folder]', 'where to write them', '.')
    .addOption(positionOption())
    .action(init);
}
