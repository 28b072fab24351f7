import { readFileSync, writeFileSync } from 'node:fs';
import { parse, stringify } from 'yaml';
import { merge } from '../../src/lab/testbed.js';
import { formatHop } from '../../src/runtime/address.js';
import type { Rig } from './rig.js';

/** Merges keys into a configuration file: a list replaces, and `undefined` removes. It tells no gateway. */
export function editConfig({ configFile }: { configFile: string }, changes: Record<string, unknown>) {
  const merged = merge(parse(readFileSync(configFile, 'utf8')), changes);
  writeFileSync(configFile, stringify(merged, { aliasDuplicateObjects: false }));
}

/** Writes the ports that the gateway was given into its file, so that the next start is on the same addresses. */
export function pinPorts(rig: Rig) {
  const listen = (name: string) => [name, { listen: rig.gateway.addresses(name).map(formatHop) }];
  editConfig(rig, { interfaces: Object.fromEntries(['access', 'boundary'].map(listen)) });
}
