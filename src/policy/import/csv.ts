/** Reads CSV as spreadsheets save it: any usual separator, a title above the header, empty rows. */
import { CsvError, parse } from 'csv-parse/sync';
import { faultInFile } from '../../config/faults.js';
import { headerScore } from './columns.js';
import { hasText, MOST_TITLE_ROWS, tidy, type Row } from './sheet.js';

const SEPARATORS = [',', ';', '\t', '|'];

/** The line and separator that give the most known headings. */
function findHeader(lines: readonly string[], file: string): { index: number; separator: string } {
  let best = { index: -1, separator: '', score: 0 };
  for (const [index, line] of lines.slice(0, MOST_TITLE_ROWS).entries()) {
    for (const separator of SEPARATORS) {
      const score = headerScore(line.split(separator));
      if (score > best.score) best = { index, separator, score };
    }
  }
  if (best.index >= 0) return best;
  throw faultInFile(
    file,
    'expected a header row with a column named "MCPTT ID", and commas, semicolons or tabs between columns',
  );
}

/** Gives the header and the rows below it. Throws FileFaults. */
export function readCsv(text: string, file: string): Row[] {
  const lines = text.split('\n');
  const { index, separator } = findHeader(lines, file);
  const rows: Row[] = [];
  let line = index + 1;
  try {
    parse(lines.slice(index).join('\n'), {
      delimiter: separator,
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
      on_record: (cells: string[], info) => {
        rows.push({ cells: cells.map(tidy), line });
        line = index + info.lines + 1;
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw faultInFile(
      file,
      'a quoted cell in this row is not closed, or has text after its closing quote',
      line,
    );
  }
  return rows.filter(hasText);
}
