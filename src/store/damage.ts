import { UsageError } from '../runtime/errors.js';

const MOST_FAULTS_SHOWN = 5;

/** Says what is wrong with a store, and what to do about it. */
export function damageReport(place: string, faults: readonly string[]): UsageError {
  const more = faults.length - MOST_FAULTS_SHOWN;
  return new UsageError(
    [
      `${place} is damaged. Nothing in it has been changed.`,
      ...faults.slice(0, MOST_FAULTS_SHOWN).map((fault) => `  ${fault}`),
      ...(more > 0 ? [`  and ${more} more`] : []),
      'To go back to a backup: mcptt-gateway store restore --replace --config <file> <backup>',
      'To make a backup of what can still be read: mcptt-gateway store backup --salvage --config <file> <backup>',
    ].join('\n'),
  );
}
