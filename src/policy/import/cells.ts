/** What people write in a roster's cells. */
import { plain } from './columns.js';

/** A dash or the like, where the writer means "nothing". */
export const isNothing = (cell: string): boolean =>
  /^([-–—]*|#?n\/a|n\.?a\.?|none|null|nil|\\N)$/i.test(cell);

/** What a spreadsheet shows for a formula that failed, such as `#REF!`. */
export const isFormulaError = (cell: string): boolean => /^#[A-Z/\d-]+[!?]$/.test(cell);

export function readYesOrNo(cell: string): boolean | undefined {
  if (/^(y|yes|true|1|on|allow(ed)?|[✓✔])$/i.test(cell)) return true;
  if (/^(n|no|false|0|off|den(y|ied)|[✗✘])$/i.test(cell) || isNothing(cell)) return false;
  return undefined;
}

const IN_SERVICE = /^(active|activated|enabled|current|inservice)$/;
const OUT_OF_SERVICE =
  /^(disabled|inactive|notactive|deactivated|suspended|blocked|barred|locked|revoked|terminated|retired|resigned|left|deleted|removed|archived|expired|lost|stolen|stunned|outofservice|pending)$/;

/** Whether a word such as "Active" or "Suspended" lets the user use the service. */
export function readStatus(cell: string): boolean | undefined {
  if (IN_SERVICE.test(plain(cell))) return true;
  return OUT_OF_SERVICE.test(plain(cell)) ? false : undefined;
}

/** Whether free text, such as a remark, reads as if it takes something away. */
export const soundsRestrictive = (text: string): boolean =>
  /\b(disabl|inactive|deactivat|suspen[ds]|block(ed)?\b|barred|banned|locked|revoke|terminated|retired|resigned|left\b|leaver|delete|remove|expire|lost\b|stolen|restrict|denied|only\b|until\b|no\b|not\b|never\b|don['’]t)/i.test(
    text,
  );

export const listIn = (cell: string): string[] =>
  cell
    .split(/[,;|\n]/)
    .map((word) => word.trim())
    .filter(Boolean);

const TELEPHONE_NUMBER = /^\+\d[\d ().-]*$/;

/** `name@domain` is a SIP URI, and `+15550101` a tel URI. Anything else is left for the schema to judge. */
export function withScheme(written: string): string {
  // An apostrophe in front keeps a spreadsheet from taking the plus for a sum.
  const text = written.replace(/^<(.*)>$|^'(\+.*)$/, '$1$2');
  if (TELEPHONE_NUMBER.test(text)) return `tel:${text.replace(/[^+\d]/g, '')}`;
  return /^[^:@]+@/.test(text) ? `sip:${text}` : text;
}

export function urisIn(cell: string): string[] {
  // A semicolon separates, unless it starts a URI's parameter or stands in its user part.
  const separator = /[,|\n]|;(?![\w-]+=|lr\b(?![^;\s]*@))(?<!sips?:[^@\s,;]{1,256};)/i;
  return cell
    .split(separator)
    .map((part) => part.trim())
    .flatMap((part) => (TELEPHONE_NUMBER.test(part) ? part : part.split(/\s+/)))
    .filter(Boolean)
    .map(withScheme);
}

/** 1.000 and 1,000 are left to be refused: each is one in some countries and a thousand in others. */
export const numberIn = (cell: string): number | string =>
  /^\d+([.,]00?|([.,]\d+)?e\+?\d+)?$/i.test(cell) ? Number(cell.replace(',', '.')) : cell;
