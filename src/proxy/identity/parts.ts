import type { Store } from '../../store/store.js';
import type { Services } from '../services.js';
import type { Authenticator } from './authenticator.js';
import type { Authoriser } from './authoriser.js';
import type { Bindings } from './bindings.js';
import type { Directory } from './directory.js';
import type { RegistrationSets } from './registration-sets.js';

/** What the procedures that bind users work with. */
export interface IdentityParts {
  readonly services: Services;
  readonly store: Store;
  readonly authenticator: Authenticator;
  readonly authoriser: Authoriser;
  readonly bindings: Bindings;
  readonly directory: Directory;
  readonly sets: RegistrationSets;
}
