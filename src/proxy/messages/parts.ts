import type { Store } from '../../store/store.js';
import type { Locations } from '../location/locations.js';
import type { Services } from '../services.js';
import type { Affiliations, Users } from '../users.js';
import type { Awaited } from './awaited.js';

/** What the procedures for MESSAGE work with. */
export interface MessageParts {
  readonly services: Services;
  readonly store: Store;
  readonly users: Users;
  readonly affiliations: Affiliations;
  readonly awaited: Awaited;
  readonly locations: Locations;
}
