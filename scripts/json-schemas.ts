import { z } from 'zod';
import { configSchema } from '../src/config/schema.js';
import { dialectFileSchema } from '../src/dialect/load.js';
import { labFileSchema } from '../src/lab/conformance/lab-file.js';
import { policyFileSchema } from '../src/policy/schema.js';
import { testFileSchema } from '../src/policy/tools/cases.js';

const SOURCES = {
  'gateway.schema.json': ['configuration', configSchema],
  'policy.schema.json': ['policy', policyFileSchema],
  'policy-test.schema.json': ['policy tests', testFileSchema],
  'dialect.schema.json': ['dialect', dialectFileSchema],
  'lab.schema.json': ['lab', labFileSchema],
} as const;

/** What schemas/ should hold, by file name. Draft 7 is the latest that editors all understand. */
export function jsonSchemas(): [file: string, schema: object][] {
  return Object.entries(SOURCES).map(([file, [title, schema]]) => [
    file,
    { title: `mcptt-gateway ${title}`, ...z.toJSONSchema(schema, { io: 'input', target: 'draft-7' }) },
  ]);
}
