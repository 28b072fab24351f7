/** What is kept back from bodies on their way across. */
import type { OtherPart, OutgoingBodies } from '../mcptt/bodies.js';
import { asciiOf } from '../mcptt/classify.js';
import { TYPED_ELEMENTS } from '../mcptt/info-elements.js';
import { MEDIA_TYPES } from '../mcptt/media-types.js';

export interface Withheld {
  readonly stripLocation: boolean;
  /** Only toward the user. */
  readonly hideTalker?: boolean;
}

/** Finds these elements under any prefix, in text that need not be XML. */
function anyElement(names: readonly string[]): RegExp {
  return new RegExp(`<(?:[^\\s<>:]+:)?(?:${names.join('|')})[\\s/>]`, 'i');
}

const LOCATION_NAMES = ['location-info', 'geopriv'];
const LOCATION = anyElement(LOCATION_NAMES);
/** TS 24.379 13.2.5: beside another request, only a location's report may cross. */
const LOCATION_COMMAND = anyElement(['Request', 'Configuration']);
const PARTICIPANTS = anyElement(['conference-info']);
const JUDGED = anyElement([
  'mcpttinfo',
  'mcptt-Params',
  'resource-lists',
  ...[...TYPED_ELEMENTS.keys()].filter((name) => /^mcptt-|-ind$/.test(name)),
]);
const NAMING = [
  'mcptt-calling-user-id',
  'originated-by',
  'functional-alias-URI',
  'mcptt-client-id',
  'partner-mcptt-id',
  'primary-mcptt-id',
];

/**
 * Whether the next hop might act on this part, though the policy never saw it. It starts another procedure, such as an
 * affiliation command or a regroup, or it hides a judged element from all but a receiver that searches the whole body.
 */
export function escapesJudgement(part: OtherPart): boolean {
  const text = asciiOf(part);
  const isProcedure = part.type.startsWith('application/vnd.3gpp.mc') && part.type !== MEDIA_TYPES.location;
  return isProcedure || JUDGED.test(text) || (LOCATION.test(text) && LOCATION_COMMAND.test(text));
}

/** Applies `strip-location` and `hide-talker`. A position would give a talker away as surely as a name. */
export function withhold<T extends OutgoingBodies>(bodies: T, limits: Withheld): T {
  const { stripLocation, hideTalker = false } = limits;
  if (!stripLocation && !hideTalker) return bodies;
  const mayCross = (part: OtherPart): boolean => {
    const text = asciiOf(part);
    if (part.type === MEDIA_TYPES.location || LOCATION.test(text)) return false;
    return !hideTalker || !(part.type === MEDIA_TYPES.conference || PARTICIPANTS.test(text));
  };
  const info = bodies.info?.withoutHoldersOf(LOCATION_NAMES);
  return {
    ...bodies,
    info: hideTalker ? info?.without(...NAMING) : info,
    others: bodies.others?.filter(mayCross),
  };
}
