/** An activity for a terminal. */
import { printable } from '../config/faults.js';
import { formatHostPort, type Endpoint } from '../runtime/address.js';
import type { Rung } from './rungs.js';
import type { View } from './view.js';

const MARGIN = 10;
/** From the first lane to the last. */
const WIDTH = 80;

function duration(ms: number): string {
  return ms < 1000 ? `${ms.toFixed(1)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

function clip(text: string, width: number): string {
  const shown = printable(text.slice(0, width + 1));
  return shown.length > width ? `${shown.slice(0, width - 1).replace(/[\ud800-\udbff]$/, '')}…` : shown;
}

function arrow(rung: Rung, width: number): string {
  const detail = rung.repeat ? 'again' : rung.detail;
  const text = ` ${clip(detail === '' ? rung.label : `${rung.label} (${detail})`, width - 6)} `;
  const stroke = rung.plane === 'floor' ? '.' : '-';
  const rightward = (rung.side === 'client') === (rung.direction === 'in');
  const shaft = (stroke.repeat(rightward ? 2 : 1) + text).padEnd(width - 1, stroke);
  return rightward ? `${shaft}>` : `<${shaft}`;
}

function rungLine(rung: Rung, view: View): string {
  const when = `${(Math.max(0, rung.at - view.startedAt) / 1000).toFixed(3)}  `.padStart(MARGIN);
  if (rung.plane === 'note') return `${when}| [${printable(`${rung.label}: ${rung.detail}`)}]`;
  const sides = view.lanes.filter((lane) => lane.id !== 'middle');
  const width = WIDTH / sides.length - 1;
  const cells = sides.map((lane) => (lane.id === rung.side ? arrow(rung, width) : ' '.repeat(width)));
  const after = [rung.findings ? '!' : '', rung.tookMs === undefined ? '' : duration(rung.tookMs)];
  return [`${when}|${cells.join('|')}|`, ...after].filter(Boolean).join(' ');
}

function laneLine(texts: readonly string[]): string {
  const [first = '', ...rest] = texts.map((text) => clip(text, 26));
  const last = rest.pop() ?? '';
  const [middle = ''] = rest;
  const start = first.padEnd(Math.ceil((WIDTH - middle.length) / 2)) + middle;
  return `${' '.repeat(MARGIN)}${start.padEnd(WIDTH + 1 - last.length)}${last}`;
}

function problemLines({ problem, cause }: View): string[] {
  if (!problem) return [];
  const { code, side, party, text, advice } = problem;
  return [
    `  problem: ${code}, ${side === 'gateway' ? 'in the middle' : `on the ${side} side`} (${party})`,
    ...[text === cause ? undefined : text, advice].flatMap((line) => (line ? `    ${line}` : [])),
  ];
}

function figures({ lost, jitterMs }: { lost?: number; jitterMs?: number }): string {
  return `${lost === undefined ? '' : `, ${lost} lost`}${jitterMs === undefined ? '' : `, jitter ${duration(jitterMs)}`}`;
}

function speechLines({ speech }: View): string[] {
  const show = (end: Endpoint | undefined): string =>
    end ? formatHostPort(end.address, end.port) : 'no address';
  const lines = (['client', 'server'] as const).flatMap((side) => {
    const leg = speech?.[side];
    if (!leg) return [];
    const where = leg.latched
      ? `latched to ${show(leg.latched)}`
      : `not latched, SDP says ${show(leg.signalled)}`;
    const drops = leg.drops.map(({ count, reason }) => `, ${count} dropped (${reason})`).join('');
    return `    ${side} side, ${where}: ${leg.received} packets in${figures(leg)}${drops}; ${leg.sent} out`;
  });
  return lines.length === 0 ? [] : ['', '  Speech', ...lines];
}

function accessLines({ access = {} }: View): string[] {
  const line = (name: string, totalMs: number | undefined, shareMs: number | undefined): string[] =>
    totalMs === undefined
      ? []
      : [
          `    ${name}: ${duration(totalMs)}${shareMs === undefined ? '' : `, of which ${duration(shareMs)} in the middle`}`,
        ];
  const lines = [
    ...line('longest access (KPI 1)', access.accessMs, access.accessGatewayMs),
    ...line('end to end (KPI 2)', access.endToEndMs, access.endToEndGatewayMs),
  ];
  return lines.length === 0 ? [] : ['', '  Access time', ...lines];
}

function heading(view: View): string[] {
  const { kind, id, user = 'unknown user', callType, startedAt, establishedAt, endedAt } = view;
  const far = view.group ?? view.other;
  const facts = [
    view.procedure,
    view.topic,
    callType?.session,
    callType?.urgency !== 'normal' && callType?.urgency,
    callType?.broadcast && 'broadcast',
    view.displayName && `from "${view.displayName}"`,
    view.session && `over session ${view.session}`,
    view.icid && `icid ${view.icid}`,
  ];
  const times = [
    `started ${new Date(startedAt).toISOString()}`,
    establishedAt !== undefined && `set up in ${duration(establishedAt - startedAt)}`,
    endedAt !== undefined && `lasted ${duration(endedAt - startedAt)}`,
  ];
  return [
    `${kind.charAt(0).toUpperCase()}${kind.slice(1)} ${id}: ${user}${far === undefined ? '' : ` ${view.origin === 'client' ? '->' : '<-'} ${far}`}`,
    `  ${facts.filter(Boolean).join(', ')}`,
    `  ${times.filter(Boolean).join(', ')}`,
    `  ${view.state}${view.cause === undefined ? '' : `: ${view.cause}`}`,
    ...(view.refusal === undefined
      ? []
      : [`  policy${view.watched ? ', in watch mode' : ''}: ${view.refusal}`]),
    ...problemLines(view),
  ];
}

function footing(view: View): string[] {
  const turns = view.turns.map(({ who, from, until, end, accessMs, speech, silent }) => {
    const length = until === undefined ? 'still talking' : `${duration(until - from)}, ${end}`;
    const access = accessMs === undefined ? '' : `, granted in ${duration(accessMs)}`;
    const heard = `${speech ? `, ${speech.packets} packets${figures(speech)}` : ''}${silent ? ', NOT HEARD' : ''}`;
    return `${((from - view.startedAt) / 1000).toFixed(3).padStart(MARGIN - 2)}  ${who}: ${length}${access}${heard}`;
  });
  const findings = view.findings.flatMap(({ code, peer, detail, clause, remedy, advice, count }) => [
    `  ! ${code} (${clause})`,
    `    ${peer}: ${detail}${count > 1 ? ` (${count} times)` : ''}`,
    ...(advice === undefined || advice === view.problem?.advice ? [] : [`    ${advice}`]),
    ...(remedy === undefined ? [] : [`    dialect: ${remedy}`]),
  ]);
  return [
    ...(turns.length === 0 ? [] : ['', '  Who held the floor', ...turns]),
    ...speechLines(view),
    ...accessLines(view),
    '',
    ...(findings.length === 0 ? ['  No findings'] : ['  Findings', ...findings]),
  ];
}

/** SIP is drawn with dashes and floor control with dots. No control character from a peer reaches the result. */
export function textLadder(view: View): string {
  const lanes = [view.lanes.map((lane) => lane.title), view.lanes.map((lane) => lane.detail)].map(laneLine);
  const lines = [
    ...heading(view).map(printable),
    '',
    ...lanes,
    ...view.rungs.map((rung) => rungLine(rung, view)),
    ...footing(view).map(printable),
  ];
  return `${lines.map((line) => line.trimEnd()).join('\n')}\n`;
}
