import { formatFaults } from '../../config/faults.js';
import { configFault } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { addressSlips } from './address-slips.js';
import { peerSlips } from './peer-slips.js';
import { policySlips } from './policy-slips.js';

/** A line for each thing in a valid configuration, or its policy, that is unlikely to be meant. */
export async function warningsFor(config: Config): Promise<string[]> {
  const slips = [...peerSlips(config), ...addressSlips(config)];
  const lines = slips.map(({ path, message }) => configFault(config, path, message).message);
  return [...lines, ...formatFaults(await policySlips(config))];
}
