/** Rewrites schemas/ from the schemas that the gateway checks files against: `npm run schemas`. */
import { writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { jsonSchemas } from './json-schemas.js';

for (const [name, schema] of jsonSchemas()) {
  const filepath = fileURLToPath(new URL(`../schemas/${name}`, import.meta.url));
  await writeFile(
    filepath,
    await format(JSON.stringify(schema), { ...(await resolveConfig(filepath)), filepath }),
  );
}
