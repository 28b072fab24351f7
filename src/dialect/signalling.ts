import { z } from 'zod';

export const signallingDialectSchema = z.strictObject({});

export type SignallingDialect = z.output<typeof signallingDialectSchema>;
