import type { Bodies } from '../../mcptt/bodies.js';
import type { McpttInfo } from '../../mcptt/info.js';
import type { Inbound } from '../inbound.js';
import type { Services } from '../services.js';
import type { Affiliations, Users } from '../users.js';
import type { Awaited } from './awaited.js';

/** What the procedures for MESSAGE work with. */
export interface MessageParts {
  readonly services: Services;
  readonly users: Users;
  readonly affiliations: Affiliations;
  readonly awaited: Awaited;
}

/** A MESSAGE that has been read. */
export interface Received {
  readonly inbound: Inbound;
  readonly info: McpttInfo;
  readonly bodies: Bodies;
}
