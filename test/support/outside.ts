import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/** A file or folder of the outside material that MCPTT_REFERENCE names, and tap's `skip` for when it is absent. */
export function outsideMaterial(name: string): { path: string; skip: string | false } {
  const folder = process.env.MCPTT_REFERENCE;
  if (!folder) return { path: '', skip: 'MCPTT_REFERENCE does not name a folder of outside material' };
  const path = resolve(folder, name);
  return { path, skip: !existsSync(path) && `${path} is absent` };
}
