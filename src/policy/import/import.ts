import type { Fault } from '../../config/faults.js';
import { decodeText, readBytes } from '../../config/text-file.js';
import { writePolicy, type Imported } from './imported.js';
import { readRoster } from './roster.js';
import { readUserProfile } from './user-profile.js';

export interface ImportOptions {
  /** Starts the name of each rule. */
  readonly prefix: string;
  /** The code page of rosters that are not Unicode. */
  readonly encoding?: string;
}

/** XML, after any byte-order mark and in any encoding. */
const XML_START = /^[\s\0\xef\xbb\xbf\xff\xfe]*</;

/** Gives one policy file for all the rosters and user profiles. Throws FileFaults. */
export async function importFiles(
  files: readonly string[],
  { prefix, encoding }: ImportOptions,
): Promise<{ yaml: string; users: number; notes: Fault[] }> {
  const all: Imported[] = [];
  for (const file of files) {
    const bytes = await readBytes(file);
    const otherRemedy = 'name its code page, as in --encoding windows-1252';
    all.push(
      XML_START.test(bytes.toString('latin1', 0, 256))
        ? readUserProfile(bytes, file)
        : readRoster(decodeText(bytes, file, { encoding, otherRemedy }), file),
    );
  }
  const users = all.flatMap((each) => each.users);
  return { yaml: writePolicy(users, prefix), users: users.length, notes: all.flatMap((each) => each.notes) };
}
