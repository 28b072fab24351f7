/** A quick look at a call that ended normally, to say whether it deserves a full examination. */
import { readTrace } from '../readings.js';
import type { Entry, Trace } from '../trace.js';
import { findTurns } from '../turns.js';
import { findInNotes } from './note-rules.js';
import { findSilences } from './pairing-rules.js';
import { findSpeechFaults } from './speech-rules.js';

/** In less time than this, nobody can have gone unheard or unanswered. */
const SHORTEST_MS = 1000;

/** Parsing SIP is most of the cost, and only the answers' SDP bears on speech. */
function bearsOnSpeech(entry: Entry): boolean {
  if (entry.type !== 'packet' || entry.plane === 'floor') return true;
  return entry.data.startsWith('SIP/2.0 200') && entry.data.includes('m=audio');
}

export function looksWrong(whole: Trace): boolean {
  if ([...findInNotes(whole)].length > 0) return true;
  if ((whole.endedAt ?? Infinity) - whole.startedAt < SHORTEST_MS) return false;
  const readings = readTrace({ entries: whole.entries.filter(bearsOnSpeech) });
  const turns = findTurns(whole, readings);
  const floor = readings.filter(({ plane }) => plane === 'floor');
  return [...findSpeechFaults({ trace: whole, readings, turns }), ...findSilences(whole, floor)].length > 0;
}
