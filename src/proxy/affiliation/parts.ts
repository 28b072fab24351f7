import type { Store } from '../../store/store.js';
import type { Bindings } from '../identity/bindings.js';
import type { Services } from '../services.js';
import type { Users } from '../users.js';
import type { Upstream } from './upstream.js';

/** What the affiliation procedures work with. */
export interface AffiliationParts {
  readonly services: Services;
  readonly store: Store;
  readonly users: Users;
  readonly bindings: Bindings;
  readonly upstream: Upstream;
}
