import type { InterfaceConfig } from '../../config/sections/interfaces.js';
import type { LimitsConfig } from '../../config/sections/limits.js';
import type { TimersConfig } from '../../config/sections/timers.js';
import type { Clock } from '../../runtime/clock.js';
import type { EngineHandlers } from '../engine.js';
import type { NatDetector } from './nat-detector.js';
import type { Transports } from './transport/transports.js';

/** What every part of one engine can reach. Each part adds its own table to this, and `EmbeddedContext` joins them all. */
export interface Surroundings {
  readonly clock: Clock;
  /** A reload replaces these two. */
  timers: TimersConfig;
  limits: LimitsConfig;
  readonly contact: InterfaceConfig['contact'];
  readonly handlers: EngineHandlers;
  readonly transports: Transports;
  readonly nat: NatDetector;
}
