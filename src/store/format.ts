import { UsageError } from '../runtime/errors.js';
import { FORMAT_VERSION } from './records.js';

/** Refuses a store that this gateway would misread. `place` names it for the operator. */
export function checkFormat(found: string, place: string): void {
  if (found === String(FORMAT_VERSION)) return;
  throw new UsageError(
    Number(found) > FORMAT_VERSION
      ? `${place} was written by a newer gateway (format ${Number(found)}; this one reads ${FORMAT_VERSION}). ` +
          'Upgrade the gateway, or give it an empty store'
      : `${place} holds data that is not this gateway's. Give the gateway an empty store`,
  );
}
