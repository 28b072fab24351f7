import { z } from 'zod';

export const floorDialectSchema = z.strictObject({});

export type FloorDialect = z.output<typeof floorDialectSchema>;
