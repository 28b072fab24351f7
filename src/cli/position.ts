import { Option } from 'commander';

export const POSITIONS = ['participating', 'boundary'] as const;
export type Position = (typeof POSITIONS)[number];

export function positionOption(fallback = 'participating'): Option {
  const meaning = `the gateway serves clients, or stands between two systems' servers (default: ${fallback})`;
  return new Option('--position <position>', meaning).choices(POSITIONS);
}
