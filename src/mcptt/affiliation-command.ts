/** `application/vnd.3gpp.mcptt-affiliation-command+xml` (TS 24.379 F.4): asks a user to join or leave groups. */
import type { LimitsConfig } from '../config/sections/limits.js';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import type { OtherPart } from './bodies.js';
import { readIdentity } from './values.js';
import { childElements, descendants, expectRoot, textOf } from './xml/element.js';

export const AFFILIATION_COMMAND = 'application/vnd.3gpp.mcptt-affiliation-command+xml';

const NAMESPACE = 'urn:3gpp:ns:affiliationCommand:1.0';

/** Every group that the commands among these parts name, to join or to leave, wherever it stands in them. */
export function groupsCommanded(parts: readonly OtherPart[], limits: LimitsConfig): string[] {
  const groups = parts
    .filter(({ type }) => type === AFFILIATION_COMMAND)
    .flatMap(({ document }) => {
      if (!document) throw new MalformedInput('the affiliation command is not well-formed XML');
      expectRoot(document, NAMESPACE, 'command-list');
      return descendants(document).filter(({ name }) => name.toLowerCase() === 'group');
    });
  if (groups.length === 0) throw new MalformedInput('the affiliation command names no group');
  if (groups.length > limits['list-entries']) throw new LimitExceeded('list-entries', limits['list-entries']);
  const ids = groups.map((group) => {
    if (childElements(group).length > 0)
      throw new MalformedInput('a group must hold its ID and nothing else');
    return readIdentity('group', textOf(group));
  });
  return [...new Set(ids)];
}
