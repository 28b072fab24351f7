/** Finds the roster among a workbook's sheets. */
import { faultInFile } from '../../config/faults.js';
import { describeError } from '../../runtime/errors.js';
import { headerScore } from './columns.js';
import { MOST_TITLE_ROWS, type Row } from './sheet.js';
import { readWorksheets, type Worksheet } from './xlsx.js';

/** The header and the rows below it, or nothing if the sheet has no header. */
function tableIn({ rows }: Worksheet): Row[] {
  const scores = rows.slice(0, MOST_TITLE_ROWS).map(({ cells }) => headerScore(cells));
  const best = Math.max(0, ...scores);
  return best === 0 ? [] : rows.slice(scores.indexOf(best));
}

const mentionsAnId = ({ rows }: Worksheet): boolean =>
  rows.some(({ cells }) => cells.some((cell) => cell.includes('@')));

const namesOf = (sheets: readonly Worksheet[]): string => sheets.map(({ name }) => `"${name}"`).join(', ');

function chosenSheet(sheets: readonly Worksheet[], file: string, wanted?: string): Worksheet | undefined {
  if (wanted !== undefined) {
    const named = sheets.find(({ name }) => name.toLowerCase() === wanted.toLowerCase());
    if (named) return named;
    throw faultInFile(file, `there is no sheet "${wanted}"; expected one of ${namesOf(sheets)}`);
  }
  // A second sheet of IDs could list those who have left, so it is never passed over in silence.
  const withIds = sheets.filter(mentionsAnId);
  if (withIds.length <= 1) return withIds[0] ?? sheets.find((sheet) => tableIn(sheet).length > 0);
  throw faultInFile(file, `the sheets ${namesOf(withIds)} all hold IDs; name the one to import with --sheet`);
}

/** Gives the header and the rows below it. Throws FileFaults. */
export function readWorkbook(bytes: Buffer, file: string, sheetName?: string): Row[] {
  let sheets;
  try {
    sheets = readWorksheets(bytes);
  } catch (error) {
    const remedy = 'save the roster as .xlsx or CSV';
    throw faultInFile(file, `this cannot be read as an .xlsx workbook: ${describeError(error)}; ${remedy}`);
  }
  const sheet = chosenSheet(sheets, file, sheetName);
  const table = sheet ? tableIn(sheet) : [];
  if (table.length === 0) throw faultInFile(file, 'expected a header row with a column named "MCPTT ID"');
  return table;
}
