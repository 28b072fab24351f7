/** A table of text, whether it came from a CSV file or a workbook. */

export interface Row {
  readonly cells: readonly string[];
  /** The line of a CSV file on which the row starts, or the row's number in a workbook. */
  readonly line: number;
  /** Formatting that people use to mean "this no longer counts". */
  readonly formatting?: 'hidden' | 'struck through';
}

/** The header may stand below a title of up to this many rows. */
export const MOST_TITLE_ROWS = 50;

/** Removes what cannot be seen in a spreadsheet, and so cannot be meant. */
export const tidy = (cell: string): string =>
  cell
    .replace(/[\u200B\uFEFF]/g, '')
    .replaceAll('\u00A0', ' ')
    .trim()
    .normalize();

export const hasText = ({ cells }: Row): boolean => cells.some((cell) => cell !== '');
