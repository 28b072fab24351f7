/** Calls in which several may talk at once (TS 24.380 4.1.1.2): who they are, and what a client is told of them. */
import { INDICATOR, fieldValue, messageTitle, type Field, type Message } from '../codec/index.js';
import { isBefore } from './rules.js';
import { byReceiver, decline, noteDropped, type History, type Stage } from './stage.js';

/** A server could otherwise name new talkers for ever. A list in one message holds fewer. */
const MOST_TALKERS = 128;
const ANOTHER_HAS_THE_FLOOR = 1;

function isMultiTalker(message: Message): boolean {
  const indicator = fieldValue(message, 'floorIndicator') ?? 0;
  return (indicator & INDICATOR.multiTalker) !== 0 || fieldValue(message, 'grantedUsers') !== undefined;
}

/** The other users who hold the floor once the server has sent `message`, the latest last. */
export function talkersAfter({ talkers = [], talking }: History, message: Message): readonly string[] {
  if (message.type === 'FloorIdle') return [];
  if (message.type === 'FloorReleaseMultiTalker') {
    return talkers.filter((user) => user !== fieldValue(message, 'userId'));
  }
  if (message.type !== 'FloorTaken') return talkers;
  if (!isMultiTalker(message)) return [];
  const latest = fieldValue(message, 'grantedPartyId');
  const listed = fieldValue(message, 'grantedUsers') ?? talkers;
  // While the gateway's user talks the list names that user too, whom the relay does not know by name.
  const earlier = listed.filter((user) => user !== latest && (!talking || talkers.includes(user)));
  return [...earlier, ...(latest === undefined ? [] : [latest])].slice(-MOST_TALKERS);
}

/**
 * A client from before Release 15 knows of one talker. It would take another's Floor Taken for the end of its own turn,
 * and would go on showing a talker who has stopped.
 */
export const showOneTalker: Stage = (message, crossing, notes) => {
  if (crossing.toward !== 'client' || !isBefore(crossing.to.dialect.floor, 15)) return message;
  const { history } = crossing;
  const reason = byReceiver(crossing, 'floor.release');
  if (message.type === 'FloorTaken' && history.talking && isMultiTalker(message)) {
    noteDropped(message, reason, notes);
    return undefined;
  }
  if (message.type !== 'FloorReleaseMultiTalker' || history.talking) return message;
  const left = talkersAfter(history, message).at(-1);
  if (left === undefined) return message;
  notes.changes.push({
    what: 'message',
    from: messageTitle(message.type),
    to: messageTitle('FloorTaken'),
    ...reason,
  });
  const indicators = message.fields.filter((field) => field.name === 'floorIndicator');
  const fields: Field[] = [{ name: 'grantedPartyId', value: left }, ...indicators];
  return { ...message, type: 'FloorTaken', fields };
};

/** The policy's `multi-talker`. Nobody is kept from talking in an emergency. */
export const refuseSecondTalker: Stage = (message, { rights, toward, history, callType }, notes) => {
  if (!rights.soleTalker || toward !== 'client' || message.type !== 'FloorGranted') return message;
  const joinsOthers = isMultiTalker(message) && !history.talking && (history.talkers?.length ?? 0) > 0;
  if (!joinsOthers || callType.urgency === 'emergency') return message;
  return decline(message, ANOTHER_HAS_THE_FLOOR, { dialect: 'policy', entry: 'multi-talker' }, notes);
};
