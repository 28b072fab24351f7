import { z } from 'zod';
import { parsed } from '../values.js';

const value = parsed('a Resource-Priority value such as mcpttp.15', (text) =>
  /^[\w-]+\.[\w-]+$/.test(text) ? text.toLowerCase() : undefined,
);

/** The values come from the service configuration (TS 24.484), so none has a default. */
export const resourcePrioritySection = z.strictObject({
  normal: value.optional().describe('Added to a normal call that has none'),
  'imminent-peril': value
    .optional()
    .describe('Added to such a call; asking for it needs the imminent-peril right'),
  emergency: value.optional().describe('Added to such a call; asking for it needs the emergency right'),
});

export type ResourcePriorityConfig = z.output<typeof resourcePrioritySection>;
