/** Drives the call core through random orderings of all that can happen to it, and checks every step. */
import { step } from '../../../../src/proxy/calls/steps/step.js';
import { checkActions, checkNothingHeld, checkState, fingerprint } from './invariants.js';
import { MOVES } from './moves.js';
import { perform } from './responses.js';
import { Scene } from './scene.js';

const MOVES_IN_A_SCENE = 400;
const OPENINGS = ['call-refer', 'call-invite', 'server-invite'];
const FIRST_EFFECTS = ['accept-refer', 'invite-server', 'invite-client', 'accept-call'];

export interface Tally {
  steps: number;
  established: number;
  /** Those that were seen between steps, such as `call inviting`. */
  states: Set<string>;
}

function describeStep({ input, actions }) {
  const about = input.leg?.id.slice(-3) ?? input.request ?? input.name ?? input.user;
  const done = actions.map((action) => {
    const detail = action.refusal?.message ?? action.ending?.cause ?? action.reinvite?.purpose.kind;
    return [action.do, detail ?? action.leg?.id.slice(-3)].filter(Boolean).join(' ');
  });
  return `${[input.type, about, input.reply?.response.status].filter(Boolean).join(' ')}: ${done.join(', ')}`;
}

function feeder(scene: Scene, tally: Tally) {
  const feed = (input) => {
    const before = 'request' in input ? fingerprint(scene) : undefined;
    const actions = step(scene.board, scene.world, input);
    tally.steps++;
    scene.history.push({ input, actions });
    checkActions(scene, input, actions, before);
    const settled = [];
    for (const action of actions) {
      const request = scene.requests.get(action.request);
      if (action.do === 'begin') scene.note(action.owner).request = request;
      const opening = request ?? (action.call && scene.note(action.call).request);
      if (OPENINGS.includes(opening?.kind) && !opening.hadEffect) {
        if (action.do === 'refuse' && action.refusal.status !== 491) settled.push({ request, refused: true });
        else if (FIRST_EFFECTS.includes(action.do)) settled.push({ request: opening, refused: false });
        opening.hadEffect = [...FIRST_EFFECTS, 'progress', 'answer-early', 'reinvite'].includes(action.do);
      }
      if (action.do === 'established' && action.owner.subject) tally.established++;
      perform(scene, feed, action);
    }
    scene.requests.get(input.type === 'dialog-request' && input.request)?.activity.confirmDecisions();
    for (const { state } of scene.board.calls.values()) tally.states.add(`call ${state}`);
    for (const { state } of scene.board.sessions.values()) tally.states.add(`session ${state}`);
    // Two users may have to hear of one log-on.
    if (!input.more) checkState(scene, settled);
  };
  return feed;
}

function runPending(scene: Scene, chosen = scene.pick(scene.pending)) {
  const next = chosen.inOrder
    ? scene.pending.find(({ leg, inOrder }) => inOrder && leg === chosen.leg)
    : chosen;
  scene.pending.splice(scene.pending.indexOf(next), 1);
  next.run();
}

/** Whatever is still pending is late or lost meanwhile. Only a leave must arrive, as its transaction would time out. */
function runNextTimer(scene: Scene, feed) {
  const leave = scene.pending.find(({ what }) => what === 'leave');
  const [key, { owner, name, at }] = [...scene.timers].reduce((a, b) => (b[1].at < a[1].at ? b : a));
  if (leave && at > scene.now + 3000) return runPending(scene, leave);
  scene.timers.delete(key);
  scene.now = at;
  feed({ type: 'timer', owner, name });
}

function play(scene: Scene, tally: Tally) {
  const feed = feeder(scene, tally);
  const haste = scene.pick([0.5, 0.65, 0.8]);
  for (let move = 0; move < MOVES_IN_A_SCENE; move++) {
    if (scene.timers.size > 0 && scene.chance(0.03)) runNextTimer(scene, feed);
    else if (scene.pending.length > 0 && scene.chance(haste)) runPending(scene);
    else scene.pick(MOVES)(scene, feed);
  }
  if (scene.chance(0.3)) feed({ type: scene.pick(['drain', 'shut-down']) });
  for (;;) {
    const far = [...scene.fars.values()].find(({ leg }) => leg.dialog);
    if (scene.pending.length > 0) runPending(scene);
    else if (far) feed({ type: 'dialog-ended', leg: far.leg, end: { cause: 'session-expired' } });
    else if (scene.timers.size > 0) runNextTimer(scene, feed);
    else return checkNothingHeld(scene);
  }
}

/** Plays scenes from `seed` up until `steps` inputs have been handled. Throws with the seed and the last steps. */
export function runModel(seed: number, steps: number): Tally {
  const tally = { steps: 0, established: 0, states: new Set<string>() };
  for (let next = seed; tally.steps < steps; next++) {
    const scene = new Scene(next);
    try {
      play(scene, tally);
    } catch (error) {
      error.message = `${error.message}\nin the scene with seed ${next}, after:\n${scene.history.slice(-25).map(describeStep).join('\n')}`;
      throw error;
    }
  }
  return tally;
}
