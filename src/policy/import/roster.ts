/** Turns a roster's rows into users and their rights. A user may have one row, or one for each group. */
import { faultInFile, FileFaults, type Fault } from '../../config/faults.js';
import type { Action } from '../question.js';
import { plain } from './columns.js';
import { allow, DENY_EVERYTHING, MEMBER_ACTIONS } from './imported.js';
import type { Grant, Imported, ImportedUser } from './imported.js';
import { RowReader, type Ignored, type RosterRow } from './roster-rows.js';
import type { Row } from './sheet.js';

const NEED_NO_GROUP: readonly Action[] = [
  'private-call',
  'force-auto-answer',
  'remote-private-call',
  'query-affiliation',
  'activate-alias',
  'take-over-alias',
  'query-alias',
  'call-alias',
  'report-location',
  'first-to-answer',
  'ambient-listening',
  'call-back',
];
const ALSO_IN_PRIVATE: readonly Action[] = [
  'receive-call',
  'receive-remote-call',
  'emergency',
  'imminent-peril',
];

/** Gives the grants, and the rights that come to nothing for want of a group. */
function grantsOf({ groups, rights }: RosterRow): { grants: Grant[]; idle: Action[] } {
  const actions = [...rights].filter((right) => right !== 'listen-only');
  const limits = rights.has('listen-only') ? ({ 'listen-only': true } as const) : undefined;
  const inGroups = actions.filter((action) => !NEED_NO_GROUP.includes(action));
  const inPrivate = rights.has('private-call')
    ? actions.filter((action) => ALSO_IN_PRIVATE.includes(action))
    : [];
  const grants = [
    ...allow(inGroups, { group: groups, limits }),
    ...allow(
      actions.filter((action) => NEED_NO_GROUP.includes(action)),
      { limits },
    ),
    ...allow(inPrivate, { call: { type: 'private' }, limits }),
  ];
  return { grants, idle: groups.length > 0 ? [] : inGroups.filter((action) => !inPrivate.includes(action)) };
}

/** Another name may mean that the ID is someone else's, but another spelling of it does not. */
const comparable = (key: string, value: unknown): string =>
  key === 'name' ? plain(String(value)) : JSON.stringify([value].flat().sort());

class Roster implements Imported {
  readonly users: ImportedUser[] = [];

  constructor(
    readonly notes: Fault[],
    readonly faults: Fault[],
  ) {}

  /** Takes all the rows of one user. */
  add(rows: readonly [RosterRow, ...RosterRow[]]): void {
    const [{ id, position, enabled }] = rows;
    this.#refuseRepeatedGroups(rows);
    const entry = this.#joinedEntry(rows);
    if (!enabled) this.notes.push({ ...position, message: `${id} is not active, so is denied everything` });
    const grants = enabled ? rows.flatMap((row) => this.#grants(row)) : [DENY_EVERYTHING];
    this.users.push({ id, entry, grants, position });
  }

  #grants(row: RosterRow): Grant[] {
    const { grants, idle } = grantsOf(row);
    const note = (message: string): void => void this.notes.push({ ...row.position, message });
    const asked = idle.filter((action) => !row.byDefault || !MEMBER_ACTIONS.includes(action));
    if (row.rights.size === 0) note(`${row.id} is given no rights by this row`);
    else if (asked.length > 0) note(`${row.id} has no groups, so is not given ${asked.join(', ')}`);
    return grants;
  }

  /** Of two rows for one user and group, nothing says whether the second adds to the first or replaces it. */
  #refuseRepeatedGroups(rows: readonly RosterRow[]): void {
    const lines = new Map<string | undefined, number>();
    for (const { id, groups, position } of rows) {
      for (const group of groups.length > 0 ? new Set(groups) : [undefined]) {
        const earlier = lines.get(group);
        lines.set(group, earlier ?? position.line);
        if (earlier === undefined) continue;
        const what = group === undefined ? `the user ${id}` : `${id} in ${group}`;
        this.faults.push({ ...position, message: `${what} is already given at ${position.file}:${earlier}` });
      }
    }
  }

  /** What a row says of the user, the others must repeat or leave empty. Lists of URIs add up. */
  #joinedEntry(rows: readonly RosterRow[]): RosterRow['entry'] {
    const joined = new Map<string, { value: unknown; line: number }>();
    for (const { id, entry, enabled, position } of rows) {
      for (const [key, value] of Object.entries<unknown>({ ...entry, status: enabled })) {
        const earlier = joined.get(key);
        if (!earlier) joined.set(key, { value, line: position.line });
        else if (key === 'sip' || key === 'implicit-affiliations')
          earlier.value = [...new Set([earlier.value, value].flat())];
        else if (comparable(key, earlier.value) !== comparable(key, value))
          this.faults.push({
            ...position,
            message: `the rows of ${id} disagree on ${key}: see row ${earlier.line}`,
          });
      }
    }
    joined.delete('status');
    return Object.fromEntries([...joined].map(([key, { value }]) => [key, value]));
  }
}

/** `table` is the header and the rows below it. Throws FileFaults. */
export function readRoster(table: readonly Row[], file: string, ignored: Ignored): Imported {
  const [header = { cells: [], line: 1 }, ...below] = table;
  const rows = below.filter(({ cells }) => cells.some((cell, index) => cell !== (header.cells[index] ?? '')));
  const reader = new RowReader(file, header, ignored);
  reader.checkColumns(rows);
  if (reader.faults.length > 0) throw new FileFaults(reader.faults);
  if (rows.length === 0)
    throw faultInFile(file, 'expected a row for each user below the header', header.line);

  const read = rows.flatMap((row) => reader.read(row) ?? []);
  const byUser = new Map<string, [RosterRow, ...RosterRow[]]>();
  for (const row of read) if (!byUser.get(row.id)?.push(row)) byUser.set(row.id, [row]);
  const roster = new Roster(reader.notes, reader.faults);
  for (const usersRows of byUser.values()) roster.add(usersRows);
  if (roster.faults.length > 0) throw new FileFaults(roster.faults.sort((a, b) => a.line - b.line));

  const blank = read.filter(({ byDefault, enabled, groups }) => byDefault && enabled && groups.length > 0);
  if (reader.has('rights') && blank[0]) {
    const which = blank.length === 1 ? 'this row has' : `this row and ${blank.length - 1} more have`;
    const message = `${which} an empty cell for rights, which gives ${MEMBER_ACTIONS.join(', ')}; write "none" for no rights`;
    roster.notes.push({ ...blank[0].position, message });
  }
  return roster;
}
