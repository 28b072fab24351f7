import type { MediaRelay } from '../../floor-relay/relay.js';
import type { Services } from '../services.js';
import type { Sessions } from '../sessions/sessions.js';
import type { Affiliations, Users } from '../users.js';
import type { Admission } from './admission.js';
import type { Calls } from './calls.js';

/** What the procedures for calls and pre-established sessions work with. */
export interface CallContext extends Services {
  readonly relay: MediaRelay;
  readonly users: Users;
  readonly affiliations: Affiliations;
  readonly calls: Calls;
  readonly sessions: Sessions;
  readonly admission: Admission;
}
