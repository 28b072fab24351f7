/** The value of `a=fmtp:MCPTT` (TS 24.380 12.1.2). */
import type { FloorParameters } from './media-description.js';

export const NO_FLOOR_PARAMETERS: FloorParameters = {
  queueing: false,
  granted: false,
  implicitRequest: false,
  noFloorControl: false,
  unknown: [],
};

const HIGHEST_PRIORITY = 255;
/** The grammar separates with a colon, and its examples with a semicolon. */
const SEPARATORS = /[\s;:,]+/;
/** Some clients find a parameter by substring, and would take `x_mc_granted` for the real one. */
const LOOK_ALIKE = /mc_(queue?ing|priority|granted|implicit_request|no_floor_ctrl|ssrc|floor_ssrc)/i;

function readUint32(text: string | undefined): number | undefined {
  if (text === undefined || !/^(\d{1,10}|0x[\da-f]{1,8})$/i.test(text)) return undefined;
  return Number(text) <= 0xffffffff ? Number(text) : undefined;
}

export function parameterName(parameter: string): string {
  return (parameter.split('=', 1)[0] ?? '').toLowerCase();
}

export function parseFloorParameters(text: string): FloorParameters {
  const unknown: string[] = [];
  const found: { -readonly [K in keyof FloorParameters]: FloorParameters[K] } = {
    ...NO_FLOOR_PARAMETERS,
    unknown,
  };
  const tight = text
    .split('=')
    .map((piece) => piece.trim())
    .join('=');
  for (const parameter of tight.split(SEPARATORS)) {
    const name = parameterName(parameter);
    const value = name.length < parameter.length ? parameter.slice(name.length + 1) : undefined;
    const isOn = value !== '0' && value?.toLowerCase() !== 'false';
    if (name === 'mc_queueing' || name === 'mc_queing' || name === 'mc_queuing') found.queueing = isOn;
    else if (name === 'mc_granted') found.granted = isOn;
    else if (name === 'mc_implicit_request') found.implicitRequest = isOn;
    else if (name === 'mc_no_floor_ctrl') found.noFloorControl = isOn;
    else if (name === 'mc_ssrc') found.speechSsrc ??= readUint32(value);
    else if (name === 'mc_floor_ssrc') found.floorSsrc ??= readUint32(value);
    else if (name === 'mc_priority') {
      // 0 is outside the grammar. Those who send it mean the default priority, as an absent parameter does.
      const priority = readUint32(value) ?? 0;
      if (priority > 0) found.priority = Math.min(priority, found.priority ?? HIGHEST_PRIORITY);
      else if (value === '0') found.zeroPriority = true;
    } else if (name !== '' && !LOOK_ALIKE.test(parameter)) unknown.push(parameter);
  }
  return found;
}

/** Each parameter in its standard spelling. */
export function listFloorParameters(parameters: FloorParameters): string[] {
  const list: string[] = [];
  if (parameters.queueing) list.push('mc_queueing');
  if (parameters.priority !== undefined) list.push(`mc_priority=${parameters.priority}`);
  if (parameters.granted) list.push('mc_granted');
  if (parameters.implicitRequest) list.push('mc_implicit_request');
  if (parameters.speechSsrc !== undefined) list.push(`mc_ssrc=${parameters.speechSsrc}`);
  if (parameters.noFloorControl) list.push('mc_no_floor_ctrl');
  if (parameters.floorSsrc !== undefined) list.push(`mc_floor_ssrc=${parameters.floorSsrc}`);
  return list.concat(parameters.unknown);
}
