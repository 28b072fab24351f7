import { loadDialects } from '../../src/dialect/load.js';
import { Refusal } from '../../src/proxy/refusal.js';
import type { Mutator } from './mutator.js';

export interface Target {
  /** The next input, as latin1. */
  make(mutator: Mutator): string;
  /** Whether the input got past the first check. Any throw is a failure. */
  check(input: Buffer): boolean | Promise<boolean>;
  /** The CPU time that one input may take, where the usual limit does not fit. */
  slowMs?: number;
}

export const TARGETS = ['sip', 'multipart', 'sdp', 'xml', 'rtcp', 'mikey', 'capture'];

export const loadTarget = async (name: string): Promise<Target> =>
  (await import(`./targets/${name}.js`)).target;

export const DIALECTS = [...(await loadDialects()).values()];

/** What `read` gives, or `undefined` if it throws an error that the gateway answers with a 4xx. */
export function unlessRefused<T>(read: () => T) {
  try {
    return read();
  } catch (error) {
    if (Refusal.from(error) === undefined) throw error;
    return undefined;
  }
}
