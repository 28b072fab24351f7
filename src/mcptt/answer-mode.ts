export type AnswerMode = 'Auto' | 'Manual';

/** Reads Answer-Mode, Priv-Answer-Mode (RFC 5373) or the published setting. TS 24.379 spells automatic three ways. */
export function readAnswerMode(value: string | undefined): AnswerMode | undefined {
  const mode = value?.split(';', 1)[0]?.trim().toLowerCase();
  if (mode === 'auto' || mode === 'automatic' || mode === 'auto-answer') return 'Auto';
  return mode === 'manual' || mode === 'manual-answer' ? 'Manual' : undefined;
}
