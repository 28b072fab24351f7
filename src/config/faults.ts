import { UsageError } from '../runtime/errors.js';

/** A place in a file. Lines and columns count from 1. */
export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export interface Fault extends Position {
  readonly message: string;
}

const MOST_FAULTS_SHOWN = 100;

/** Control and direction-changing characters become escapes, so that text cannot drive a terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u${(character.codePointAt(0) ?? 0).toString(16).padStart(4, '0')}`,
  );
}

export function formatFault(fault: Fault): string {
  return printable(`${fault.file}:${fault.line}:${fault.column}: ${fault.message}`);
}

/** A line for each fault. One mistake repeated for every user would otherwise bury the screen. */
export function formatFaults(faults: readonly Fault[]): string[] {
  const lines = faults.slice(0, MOST_FAULTS_SHOWN).map(formatFault);
  const next = faults[MOST_FAULTS_SHOWN];
  if (next)
    lines.push(formatFault({ ...next, message: `and ${faults.length - lines.length} more from here on` }));
  return lines;
}

/** What is wrong with the operator's files. */
export class FileFaults extends UsageError {
  override readonly name = 'FileFaults';

  constructor(readonly faults: readonly Fault[]) {
    super(formatFaults(faults).join('\n'));
  }
}

export function faultInFile(file: string, message: string, line = 1, column = 1): FileFaults {
  return new FileFaults([{ file, line, column, message }]);
}
