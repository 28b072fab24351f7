import { z } from 'zod';

export const keysSection = z.strictObject({});

export const peerProtectionSection = z.strictObject({});
