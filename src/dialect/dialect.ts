import type { FloorDialect } from './floor.js';
import type { SignallingDialect } from './signalling.js';

/** How one vendor's equipment must be spoken to, with `extends` resolved and every default filled in. Plain data. */
export interface Dialect {
  readonly name: string;
  readonly floor: FloorDialect;
  readonly signalling: SignallingDialect;
}
