/** What a roster's headings mean. They are compared without case, spaces or punctuation. */
import { ACTIONS, type Action } from '../question.js';

export const plain = (text: string): string => text.toLowerCase().replace(/[^\p{L}\d]/gu, '');

const words = (text: string): string[] => text.split(/\s+/);

const HEADINGS = {
  id: words('mcpttid mcpttuserid mcptturi mcid id userid user uri useruri'),
  name: words('name displayname fullname'),
  sip: words('sip sipuri sipid sipaddress publicidentity publicuseridentity impu'),
  agency: words('agency organisation organization'),
  roles: words('roles role participanttype'),
  'answer-mode': words('answermode'),
  'max-affiliations': words('maxaffiliations maxaffiliationsn2 n2'),
  'implicit-affiliations': words('implicitaffiliations'),
  groups: words('groups group groupid groupids mcpttgroupid talkgroups talkgroup talkgroupid'),
  rights: words(`rights right actions permissions permission privileges privilege access accesslevel
    accessrights allowedactions entitlements`),
  /** Says whether the user may use the service. */
  status: words('status accountstatus userstatus active isactive enabled isenabled'),
  /** Says the opposite: "yes" shuts the user out. */
  disabled: words('disabled isdisabled inactive deactivated suspended blocked barred locked revoked deleted'),
} as const;

export type Field = keyof typeof HEADINGS;
export const FIELDS = Object.keys(HEADINGS) as Field[];

/** `listen-only` is not an action but a limit on the others. */
export type Right = Action | 'listen-only';

/** A heading names a field, or one right, with "yes" or "no" under it. */
export type Column = Field | { readonly right: Right };

const RIGHTS = new Map<string, Right>([
  ...ACTIONS.flatMap((action) => [[plain(action), action] as const, [`${plain(action)}s`, action] as const]),
  ...words('listenonly receiveonly monitoronly rxonly listen monitor').map(
    (word) => [word, 'listen-only'] as const,
  ),
  ['emergencycall', 'emergency'],
  ['emergencycalls', 'emergency'],
]);

export const rightNamed = (text: string): Right | undefined => RIGHTS.get(plain(text));

/** Columns that describe a person or a radio, and are left out without asking. */
const DESCRIPTIVE = new Set(
  words(`firstname givenname lastname surname familyname title jobtitle rank callsign alias badge badgenumber
    badgeno employeeid employeenumber staffnumber email emailaddress phone phonenumber telephone mobile extension
    department dept division unit station team radio radioid device model serial serialnumber imei row index
    created modified updated lastmodified lastupdated note notes comment comments remark remarks description`),
);

export const isDescriptive = (heading: string): boolean => heading === '#' || DESCRIPTIVE.has(plain(heading));

export function columnOf(heading: string): Column | undefined {
  const word = plain(heading);
  const field = FIELDS.find((key) => HEADINGS[key].includes(word));
  if (field) return field;
  const right = rightNamed(word.replace(/^(can|may|allow)|allowed$/, ''));
  // Under "Listen", a "no" would take away more than a limit, so that heading is left unknown.
  return right && (right !== 'listen-only' || word.endsWith('only')) ? { right } : undefined;
}

/** How many fields a row's cells name, or 0 if the ID is not among them. */
export function headerScore(cells: readonly string[]): number {
  const fields = new Set(cells.map(columnOf).filter((column) => typeof column === 'string'));
  return fields.has('id') ? fields.size : 0;
}
