/** The one place where the bytes of an operator's file become text. */
import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { describeError, UsageError } from '../runtime/errors.js';
import { faultInFile, type FileFaults } from './faults.js';

export interface TextOptions {
  /** The code page of a file that is not Unicode, such as `windows-1252`. It is never guessed. */
  readonly encoding?: string;
  /** What else to try when the file is not Unicode, to follow "save it as UTF-8". */
  readonly otherRemedy?: string;
}

const READ_ERRORS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'permission to read it is denied',
  EISDIR: 'expected a file, found a folder',
};

/** A failure of the file system, as a fault in the file. */
export function unreadable(file: string, error: unknown): FileFaults {
  const { code = '' } = error as NodeJS.ErrnoException;
  return faultInFile(file, READ_ERRORS[code] ?? `cannot be read: ${describeError(error)}`);
}

export async function readBytes(file: string): Promise<Buffer> {
  try {
    return await readFile(file);
  } catch (error) {
    throw unreadable(file, error);
  }
}

export async function readTextFile(file: string, options?: TextOptions): Promise<string> {
  return decodeText(await readBytes(file), file, options);
}

/** Gives text with no byte-order mark, and `\n` at the end of each line. */
export function decodeText(bytes: Buffer, file: string, options: TextOptions = {}): string {
  const text = decode(bytes, file, options)
    .replace(/^\uFEFF+/, '')
    .replace(/\r{1,2}\n|\r/g, '\n');
  const nul = text.indexOf('\0');
  if (nul !== -1) throw faultAt(file, text, nul, 'expected text, found a NUL byte; save the file as UTF-8');
  // DOS tools end a file with Ctrl-Z.
  return text.endsWith('\x1a') ? text.slice(0, -1) : text;
}

function decode(bytes: Buffer, file: string, options: TextOptions): string {
  const start = bytes.toString('hex', 0, 4);
  if (start === '504b0304' || start === 'd0cf11e0') {
    throw faultInFile(file, 'expected text, found a workbook, document or archive; export it as UTF-8 text');
  }
  if (start === 'fffe0000' || start === '0000feff') {
    throw faultInFile(file, 'the file is in UTF-32; save it as UTF-8');
  }
  // Without a mark, UTF-16 shows in the zero halves of its first characters (YAML 1.2 section 5.2).
  if (/^(fffe|..00..00)/.test(start)) return decodeUtf16(bytes, file, 'utf-16le');
  if (/^(feff|00..00..)/.test(start)) return decodeUtf16(bytes, file, 'utf-16be');
  if (isUtf8(bytes)) return bytes.toString('utf8');
  if (options.encoding !== undefined) return decodeCodePage(bytes, options.encoding);

  const text = bytes.toString('utf8');
  const remedy = options.otherRemedy === undefined ? '' : `, or ${options.otherRemedy}`;
  const cause = 'this character is not UTF-8: the encoding may be a Windows code page';
  throw faultAt(file, text, text.indexOf('\uFFFD'), `${cause}; save the file as UTF-8${remedy}`);
}

function decodeUtf16(bytes: Buffer, file: string, encoding: string): string {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const text = new TextDecoder(encoding).decode(bytes);
    throw faultAt(file, text, text.indexOf('\uFFFD'), 'the UTF-16 text is damaged or cut short here');
  }
}

function decodeCodePage(bytes: Buffer, encoding: string): string {
  try {
    // Streaming avoids a shortcut in some Node releases that reads windows-1252 as Latin-1.
    const decoder = new TextDecoder(encoding);
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw new UsageError(`unknown encoding ${JSON.stringify(encoding)}; expected one such as windows-1252`);
  }
}

function faultAt(file: string, text: string, offset: number, message: string): FileFaults {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return faultInFile(file, message, lines.length, (lines.at(-1)?.length ?? 0) + 1);
}
