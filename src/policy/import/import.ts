import { faultInFile, type Fault } from '../../config/faults.js';
import { decodeText, readBytes } from '../../config/text-file.js';
import { readCsv } from './csv.js';
import { writePolicy, type Imported } from './imported.js';
import { readRoster } from './roster.js';
import type { Ignored } from './roster-rows.js';
import { readUserProfile } from './user-profile.js';
import { readWorkbook } from './workbook.js';

export interface ImportOptions extends Ignored {
  /** Starts the name of each rule. */
  readonly prefix: string;
  /** The code page of rosters that are not Unicode. */
  readonly encoding?: string;
  /** Which sheet of a workbook holds the roster. */
  readonly sheet?: string;
}

/** XML, after any byte-order mark and in any encoding. */
const XML_START = /^[\s\0\xef\xbb\xbf\xff\xfe]*</;

const ZIP_START = '504b0304';
/** The container of .xls files, and of any workbook that has a password. */
const COMPOUND_FILE_START = 'd0cf11e0';

/** Tells the format from the bytes, whatever the file's name. */
function readFile(bytes: Buffer, file: string, options: ImportOptions): Imported {
  const start = bytes.toString('hex', 0, 4);
  if (start === COMPOUND_FILE_START) {
    const remedy = 'save it as .xlsx or CSV, without a password';
    throw faultInFile(file, `this is an old .xls workbook, or one with a password; ${remedy}`);
  }
  if (start === ZIP_START) return readRoster(readWorkbook(bytes, file, options.sheet), file, options);
  if (XML_START.test(bytes.toString('latin1', 0, 256))) return readUserProfile(bytes, file);
  const otherRemedy = 'name its code page, as in --encoding windows-1252';
  const text = decodeText(bytes, file, { encoding: options.encoding, otherRemedy });
  return readRoster(readCsv(text, file), file, options);
}

/** Gives one policy file for all the rosters and user profiles. Throws FileFaults. */
export async function importFiles(
  files: readonly string[],
  options: ImportOptions,
): Promise<{ yaml: string; users: number; notes: Fault[] }> {
  const all: Imported[] = [];
  for (const file of files) all.push(readFile(await readBytes(file), file, options));
  const users = all.flatMap((each) => each.users);
  return {
    yaml: writePolicy(users, options.prefix),
    users: users.length,
    notes: all.flatMap((each) => each.notes),
  };
}
